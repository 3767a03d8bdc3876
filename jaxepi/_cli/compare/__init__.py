"""`jaxepi compare`."""

from pathlib import Path

from ..options import Device, Output, Overwrite


def compare(
    scenario: str,
    /,
    *,
    fit: Path | None = None,
    device: Device = None,
    output: Output = None,
    overwrite: Overwrite = False,
) -> None:
    """Say what interventions avert, and find the best use of a budget.

    Example: `jaxepi compare prevention`

    Args:
        scenario: A TOML file with `[interventions.NAME]` tables or an `[optimize]`
            table, or the name of an example.
        fit: A `fit.json` to use in place of the scenario's model and seeding. Its
            draws give 95% intervals.
    """
    from ..output import folder, write
    from ..runtime import computing
    from ..scenario import load
    from .plan import plan
    from .report import FILES, report

    chosen = load(scenario, "float64", needs_model=fit is None)
    with computing(chosen.precision, device):
        planned = plan(chosen, fit)
        with folder(output, f"{chosen.name}-compare", FILES, overwrite) as where:
            write(where, report(chosen, planned), overwrite)
