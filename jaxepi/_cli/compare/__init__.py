"""`jaxepi compare`."""

from pathlib import Path

from ..._scenario.file import load
from ..._scenario.format import sections
from ..folder import folder
from ..options import DataFolder, Device, Figures, Output, Overwrite
from .files import FILES


def compare(
    scenario: str,
    /,
    *,
    fit: Path | None = None,
    device: Device = None,
    data: DataFolder = None,
    output: Output = None,
    overwrite: Overwrite = False,
    figures: Figures = "png",
) -> None:
    """Say what interventions avert, and find the best use of a budget.

    Example: `jaxepi compare prevention`

    Args:
        scenario: A TOML file with `[interventions.NAME]` tables or an `[optimize]`
            table, or the name of an example.
        fit: A `fit.json` to use in place of the scenario's model and seeding. Its
            draws give 95% intervals.
    """
    chosen = load(scenario, "float64", needs_model=fit is None, data=data)
    if fit is None:
        sections.model(chosen.tables)
    elif not fit.expanduser().is_file():
        raise ValueError(
            f"There is no file {fit}. Give --fit the fit.json that `jaxepi fit` wrote."
        )
    sections.decisions(chosen.tables)
    with folder(output, f"{chosen.name}-compare", FILES, overwrite, figures) as where:
        from ..._scenario.comparing import plan
        from ..output import write
        from ..runtime import computing
        from .report import report

        with computing(chosen.precision, device, sections.labels(chosen.tables)):
            write(where, report(chosen, plan(chosen, fit)), overwrite, figures)
