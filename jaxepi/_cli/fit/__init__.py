"""`jaxepi fit`."""

from pathlib import Path

from ..options import Device, Output, Overwrite


def fit(
    scenario: str,
    /,
    *,
    data: Path | None = None,
    draws: int | None = None,
    device: Device = None,
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate parameters from prevalence or rates, with 95% intervals.

    Example: `jaxepi example fit > my.toml`, edit it, then `jaxepi fit my.toml`

    Args:
        scenario: A TOML file with `[data]` and `[fit]` tables, or an example's name.
        data: The data file, in place of the scenario's; or a folder that holds the
            files that it names.
        draws: How many parameter sets to draw from the posterior, and save.
    """
    from ..output import folder, write
    from ..runtime import computing
    from ..scenario import load
    from . import joint
    from .plan import plan
    from .report import file_names, report
    from .series import read

    chosen = load(scenario, "float64")
    with computing(chosen.precision, device):
        planned, together = plan(chosen, draws), joint.read(chosen, data)
        apart = {} if together else read(chosen, data)
        names = file_names(list(apart) or [""])
        with folder(output, f"{chosen.name}-fit", names, overwrite) as where:
            fits = planned.run_jointly(together) if together else planned.run(apart)
            labels = {series.measure: series.name for series in together}
            write(where, report(chosen, planned, fits, labels), overwrite)
