"""`jaxepi fit`."""

from pathlib import Path

from .options import Output, Overwrite


def fit(
    scenario: str,
    /,
    *,
    data: Path | None = None,
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate parameters from prevalence data, with 95% intervals.

    Example: `jaxepi example fit > my.toml`, edit it, then `jaxepi fit my.toml`

    Args:
        scenario: A TOML file with `[data]` and `[fit]` tables, or an example's name.
        data: The data file, in place of the scenario's.
    """
    from . import fit_data, fit_plan, fit_report
    from .output import folder, write
    from .scenario import load

    chosen = load(scenario, "float64")
    with chosen.computing():
        plan = fit_plan.plan(chosen)
        series = fit_data.read(chosen, data)
        names = fit_report.file_names(list(series))
        with folder(output, f"{chosen.name}-fit", names, overwrite) as where:
            write(where, fit_report.report(chosen, plan, plan.run(series)), overwrite)
