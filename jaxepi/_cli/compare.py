"""`jaxepi compare`."""

from pathlib import Path
from typing import Any

from .._scenario.file import ScenarioFile, load
from .._scenario.format import sections
from .folder import INDICATORS, REPORT, folder
from .options import DataFolder, Device, Figures, Location, Output, Overwrite

FILES = (
    *("comparison.nc", "comparison.csv", "averted.csv", "comparison.png"),
    *("cost-effectiveness.csv", "cost-effectiveness.png"),
    *("acceptability.csv", "acceptability.png"),
    *("cost-by-component.csv", "yearly-budget.csv", "reached.csv"),
    *("frontier.nc", "frontier.csv", "allocation.csv", "frontier.png", REPORT),
    *INDICATORS,
)


def _results(scenario: ScenarioFile, saved: Path | None) -> dict[str, Any]:
    """Compute and print. Return the results by file name."""
    from .._calibrate.storage import load_fit
    from .._report import decisions
    from .._report.models import Subject
    from .._report.results import part_of
    from .._results import classified
    from .._scenario import comparing
    from ..plot._overview import titled
    from .output import csv_files, page
    from .terminal import say, show

    if saved is None:
        fit = comparing.fitted_if_asked(scenario)
    else:
        fit = load_fit(saved.expanduser())
    results: dict[str, Any] = dict.fromkeys(FILES)
    parts = []
    # First, since only the search finds some of the mistakes in its table.
    if "optimize" in scenario.tables:
        frontier = results["frontier.nc"] = comparing.optimize(scenario, fit)
        parts.append(decisions.optimum(frontier, scenario.time_unit))
        results |= csv_files(frontier)
    yearly = comparing.indicators(scenario, fit)
    if scenario.tables.get("interventions"):
        compared = results["comparison.nc"] = comparing.compare(scenario, fit)
        parts.insert(0, decisions.comparison(compared, time_unit=scenario.time_unit))
        results |= csv_files(compared)
    say(scenario.title, "bold")
    for part in parts:
        show(part.lines)
        for stem, figure in decisions.figures_of(part).items():
            results[f"{stem}.png"] = titled(figure, scenario.title)
    if yearly is not None:
        parts.append(part_of(classified(yearly, "[indicators]"), scenario.time_unit))
        ((_, figure),) = parts[-1].figures
        results["indicators.png"] = titled(figure, scenario.title)
        results |= csv_files(yearly)
    if fit is not None:
        fitted = classified(fit, "--fit takes", brief=True)
        parts.append(part_of(fitted, scenario.time_unit))
    results[REPORT] = page(scenario, parts, Subject.of(fit or scenario.model()))
    return results


def compare(
    scenario: str,
    /,
    *,
    fit: Path | None = None,
    device: Device = None,
    data: DataFolder = None,
    location: Location = None,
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
    chosen = load(
        scenario, "float64", needs_model=fit is None, data=data, location=location
    )
    if fit is None:
        sections.model(chosen.tables)
    elif not fit.expanduser().is_file():
        raise ValueError(
            f"There is no file {fit}. Give --fit the fit.json that `jaxepi fit` wrote."
        )
    sections.decisions(chosen.tables)
    sections.indicators(chosen.tables)
    with folder(output, f"{chosen.name}-compare", FILES, overwrite, figures) as where:
        from .output import write
        from .runtime import computing

        with computing(chosen.precision, device, sections.labels(chosen.tables)):
            write(where, _results(chosen, fit), overwrite, figures)
