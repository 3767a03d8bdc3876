"""`jaxepi fit`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._scenario.file import ScenarioFile, load, with_all_data
from .._scenario.format import data as data_tables
from .._scenario.format import sections
from .folder import INDICATORS, REPORT, check_names, folder, in_format
from .options import AllData, Device, Figures, Location, Output, Overwrite, Whole

if TYPE_CHECKING:
    from .._calibrate.assessment import Assessment
    from .._calibrate.result import Fit

_SHARED = (
    *("summary.txt", "estimates.csv", "curves.csv", "fit.png"),
    *("forecast.csv", "held-out.csv", *INDICATORS, REPORT),
)


def _by_location(locations: list[str]) -> list[tuple[str, str, str]]:
    """The names of each location's saved fit, draws and NUTS posterior."""
    names = []
    for i, location in enumerate(locations, 1):
        # Numbered, since different names can have the same safe spelling.
        safe = re.sub(r"[^A-Za-z0-9]+", "-", location)[:40]
        tag = f"-{i}-{safe}".rstrip("-") if len(locations) > 1 else ""
        names.append((f"fit{tag}.json", f"draws{tag}.nc", f"posterior{tag}.nc"))
    return names


def _file_names(locations: list[str]) -> list[str]:
    """Every file that a fit of these locations may write."""
    return [*_SHARED, *(name for x in _by_location(locations) for name in x)]


def _keep(where: Path, fit: "Fit") -> str:
    """Save a fit before its draws, which may be interrupted. Return the name."""
    from rich.console import Console

    names = ("fit.json", *(f"fit-before-draws-{i}.json" for i in range(1, 1000)))
    name = next(name for name in names if not (where / name).exists())
    fit.save(where / name)
    Console(stderr=True).print(
        f"Saved the fit. If it is interrupted, go on with --resume {where / name}",
        markup=False,
        soft_wrap=True,
    )
    return name


def _files(scenario: ScenarioFile, assessments: list["Assessment"]) -> dict[str, Any]:
    """Print the summary, and return the results by the names of their files."""
    from .._report.fits import summary_text
    from .output import csv_files, presented
    from .terminal import say, show

    fits = {x.location: x.attached() for x in assessments}
    part, files = presented(scenario, fits)
    say(scenario.title, "bold")
    show(part.lines)
    files = dict.fromkeys(_file_names(list(fits))) | files | csv_files(fits)
    files["summary.txt"] = summary_text(assessments)
    for x, names in zip(assessments, _by_location(list(fits)), strict=True):
        saved, drawn, sampled = names
        if x.solved:
            files[saved] = x.fit
        if x.drawn is not None:
            files[drawn] = scenario.stamped(x.drawn.values)
        if x.sampled is not None:
            files[sampled] = x.sampled.values
            x.sampled.values["posterior"].attrs.update(scenario.attributes())
    return files


def fit(
    scenario: str,
    /,
    *,
    data: Path | None = None,
    all_data: AllData = False,
    draws: Whole = None,
    resume: Path | None = None,
    device: Device = None,
    location: Location = None,
    output: Output = None,
    overwrite: Overwrite = False,
    figures: Figures = "png",
) -> None:
    """Estimate parameters from prevalence or rates, with 95% intervals.

    Example: `jaxepi example fit > my.toml`, edit it, then `jaxepi fit my.toml`

    Args:
        scenario: A TOML file with `[data]` and `[fit]` tables, or an example's name.
        data: The data file, in place of the scenario's; or a folder that holds the
            files that it names.
        draws: How many parameter sets to draw from the posterior, and save.
        resume: A fit of this scenario that was saved before its draws, to go on from.
    """
    chosen = load(scenario, "float64", data=data, location=location)
    if all_data:
        chosen = with_all_data(chosen)
    sections.model(chosen.tables)
    sections.fit(chosen.tables)
    sections.indicators(chosen.tables)
    if not data_tables.several(chosen.tables, chosen.folder, data):
        data_tables.single(chosen.tables, chosen.folder, data)
    # With several locations, their own files take the names that the data give them.
    listed = data_tables.lists_locations(chosen.tables)
    names = _SHARED if listed else _file_names([""])
    if resume is not None:  # It may lie in the folder that the results go to.
        resume = resume.expanduser()
        names = [name for name in names if name != resume.name]
    with folder(output, f"{chosen.name}-fit", names, overwrite, figures) as where:
        from .._scenario.fitting import Fitting
        from .output import write
        from .runtime import computing

        with computing(chosen.precision, device, sections.labels(chosen.tables)):
            fitting = Fitting(chosen, draws)
            if resume is None:
                names = _file_names(fitting.locations)
                check_names(where, (in_format(x, figures) for x in names), overwrite)
            fits = fitting.estimate(resume)
            replaced = set(_file_names(list(fits)) if overwrite else ())
            if resume is not None and resume.resolve().parent == where.resolve():
                replaced.add(resume.name)
            elif len(fits) == 1 and fitting.draws_follow:
                replaced.add(_keep(where, *fits.values()))
            write(where, _files(chosen, fitting.assess(fits)), replaced, figures)
