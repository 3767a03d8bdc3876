"""`jaxepi fit`."""

from pathlib import Path

from ..options import Output, Overwrite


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
    from ..output import folder, write
    from ..runtime import computing
    from ..scenario import load
    from .plan import plan
    from .report import file_names, report
    from .series import read

    chosen = load(scenario, "float64")
    with computing(chosen.precision):
        planned = plan(chosen)
        series = read(chosen, data)
        names = file_names(list(series))
        with folder(output, f"{chosen.name}-fit", names, overwrite) as where:
            write(where, report(chosen, planned, planned.run(series)), overwrite)
