"""The results and tables of `jaxepi solve`."""

import dataclasses
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import jaxepi as je

from ..._evaluate import MANY_VARIABLES, side_by_side, structured_variables
from ..._host.cautions import warn
from ..._host.labels import SHARES, label, number
from ..._host.waits import wait
from ..._ingredients.networks.statistics import names_statistic
from ..._ingredients.parameters import numbers
from ..._report.parts import ASSUMED, Part, Table
from ..._scenario.file import ScenarioFile
from ..._scenario.kinds import given, has_population, is_structured
from ..output import as_cell, fits_terminal, page, say, table
from .answers import (
    SURVEYED_MU,
    answer,
    as_given,
    by_statistics,
    questions,
    rates,
)
from .curves import rows, solved
from .figure import Bars, draw

_MOST_ELASTICITIES = 12
_MOST_TIMES, _FEWEST_TIMES = 6, 4
_CALENDAR_YEARS = 1800, 2200
_SYMBOLS = {"r0": "R₀", "growth_rate": "r"}
_UNFINISHED = "The thresholds had not yet been found when this page was written."


Contents = tuple[xr.Dataset, pd.DataFrame | None, pd.DataFrame | None, Figure, str]
"""Of the files: the dataset, the curves, the summary, the figure and the page."""


@dataclasses.dataclass
class _Results:
    """What has been found and printed so far."""

    solution: Any = None
    curves: xr.Dataset = dataclasses.field(default_factory=xr.Dataset)
    statistics: xr.Dataset = dataclasses.field(default_factory=xr.Dataset)
    answers: dict[str, je.Sensitivity] = dataclasses.field(default_factory=dict)
    bars: Bars | None = None
    tables: list[Table] = dataclasses.field(default_factory=list)


def _when(at: float | None) -> str:
    return "" if at is None else f" at time {at:g}"


def _answered(model: Any, outcomes: dict[str, Any]) -> dict[str, je.Sensitivity]:
    """The answers that there are. It says why there are no others."""
    if not model._has_r0:
        say(
            "With reinfection and concurrent partners, R0 has no agreed meaning. An "
            "epidemic can start where growth_rate is above 0."
        )
    for name, outcome in outcomes.items():
        if isinstance(outcome, ValueError):  # Not every model answers every question.
            say(f"No {name}: {outcome}")
    return {k: x for k, x in outcomes.items() if not isinstance(x, ValueError)}


def _summary(model: Any, answers: dict[str, je.Sensitivity]) -> pd.DataFrame:
    own = numbers(model)
    dates = own.keys() - rates(model).keys()
    names = [*own, *(name for found in answers.values() for name in found.derivative)]
    records = [
        (
            *(question, float(found.value), name),
            float(found.derivative.get(name, np.nan)),
            float(np.nan if name in dates else found.elasticity.get(name, np.nan)),
        )
        for question, found in answers.items()
        for name in dict.fromkeys(names)
    ]
    header = "question value parameter derivative elasticity"
    return pd.DataFrame(records, columns=header.split())


def _print_statistics(statistics: xr.Dataset) -> Table:
    names, dims = ["degree", "concurrent", "new_partners"], ["kind", "group"]
    figures, shares = statistics[names], statistics["share"]
    if "age" in shares.dims:
        figures = figures.weighted(shares).mean("age")
    frame = figures.to_dataframe(dims).reset_index()
    say(caption := "The population, after balancing:")
    return table(dims + names, frame[dims + names].values.tolist(), caption)


def _print_curves(curves: xr.Dataset, names: list[str]) -> Table:
    def at_times(count: int) -> tuple[list[str], list[list[Any]]]:
        places = np.linspace(0, curves.sizes["time"] - 1, count).round().astype(int)
        shown = curves.isel(time=np.unique(places))
        return (
            ["time", *(f"{time:g}" for time in shown["time"].values)],
            [[k, *(float(f"{x:.3g}") for x in shown[k].values)] for k in names],
        )

    header, lines = at_times(_MOST_TIMES)
    # A nation's head counts are too wide for six columns. A name can wrap.
    if not fits_terminal(["prevalence", *line[1:]] for line in lines):
        header, lines = at_times(_FEWEST_TIMES)
    caption = "The curves. Shares are fractions, and rates are per person."
    return table(header, lines, caption)


def _print_elasticities(answers: dict[str, je.Sensitivity], names: list[str]) -> None:
    lines = ([x, *(float(a.elasticity[x]) for a in answers.values())] for x in names)
    table(["elasticity to", *answers], lines)


def _largest(found: je.Sensitivity, names: list[str]) -> list[str]:
    sizes = {name: abs(found.elasticity[name]) for name in names}
    moving = [name for name, size in sizes.items() if size > 1e-9]
    return sorted(moving, key=lambda name: -sizes[name])[:_MOST_ELASTICITIES]


def _findings(
    scenario: ScenarioFile, curves: xr.Dataset, values: dict[str, float], when: str
) -> list[str]:
    found = []
    if "prevalence" in curves:
        percent, ts = 100 * curves["prevalence"].values, curves["time"].values
        found.append(
            f"The prevalence goes from {number(percent[0])}% at time {ts[0]:g} to "
            f"{number(percent[-1])}% at {ts[-1]:g}. It is highest, at "
            f"{number(percent.max())}%, at {ts[percent.argmax()]:g}."
        )
    for name, x in values.items():
        shown = number(100 * x if name in SHARES else x)
        found.append(f"{label(name, scenario.time_unit)}{when}: {shown}.")
    return found


def _warn_of_default_times(scenario: ScenarioFile, model: Any) -> None:
    """A file that holds only a model has no start, and its dates may be years."""
    if scenario.epidemic.start is not None or scenario.epidemic.times is not None:
        return
    own, (first, last) = numbers(model), _CALENDAR_YEARS
    dates = (float(own[name].value) for name in own.keys() - rates(model).keys())
    if years := [date for date in dates if first <= date <= last]:
        warn(
            f"The model's rates change around {min(years):g}, but the curves run from "
            "time 0 to 100. Give the year of the seeding as --start, or as start in "
            "[epidemic]."
        )


def _print_model(scenario: ScenarioFile, model: Any) -> _Results:
    epidemic = scenario.epidemic.with_times()
    say(scenario.title, "bold")
    if not has_population(model):
        say(" ".join(repr(model).split()))
        return _Results()
    start = epidemic.times[0] if epidemic.start is None else epidemic.start
    statistics = model.network.statistics(start)
    return _Results(statistics=statistics, tables=[_print_statistics(statistics)])


def _print_answers(
    scenario: ScenarioFile,
    model: Any,
    at: float | None,
    answers: dict[str, je.Sensitivity],
    sloped: list[str],
) -> tuple[dict[str, je.Sensitivity], Bars | None]:
    """Return them with any slopes for survey statistics, and the bars to draw."""
    structured, when = is_structured(model), _when(at)
    values = {name: float(found.value) for name, found in answers.items()}
    slopes = {name: found for name, found in answers.items() if name in sloped}
    table(["", *values], [[f"value{when}", *values.values()]])

    lead = "growth_rate" if structured and not model._has_r0 else "r0"
    figures = given(scenario.model_table)
    if surveyed := bool(slopes) and names_statistic(figures):
        slopes = by_statistics(slopes, figures)
    named = {k: as_given(found, list(rates(model))) for k, found in slopes.items()}
    shown, bars = list({k: None for x in named.values() for k in x.elasticity}), None
    if named and not structured:
        _print_elasticities(named, shown)
    elif named and (shown := _largest(named[lead], shown)):
        say(f"The largest elasticities of {lead}; summary.csv has them all:")
        table(
            ["parameter", "elasticity"],
            ([k, float(named[lead].elasticity[k])] for k in shown),
        )
    if surveyed and "mu" in shown:
        say(f"In the files, this mu is {SURVEYED_MU}.")
    if shown and lead in named and 0 < abs(x := values[lead]) < np.inf:
        bars = Bars(named[lead], shown, f"{_SYMBOLS[lead]} = {x:.3g}{when}")
    return answers | slopes, bars


def _contents(
    scenario: ScenarioFile,
    model: Any,
    at: float | None,
    results: _Results,
    omitted: str,
) -> Contents:
    """`omitted` is a sentence on anything that was left out."""
    solution, curves, answers = results.solution, results.curves, results.answers
    values = {name: float(found.value) for name, found in answers.items()}
    data, summary = curves.assign(values), None
    if answers:
        summary = _summary(model, answers)
        by_name = summary.set_index(["question", "parameter"]).drop(columns="value")
        data = data.assign(by_name.to_xarray())
        summary = summary.assign(parameter=summary["parameter"].map(as_cell))
    parameters = {k: np.asarray(v).item() for k, v in je.parameters(model).items()}
    data = data.assign(results.statistics.drop_vars(scenario.measures, errors="ignore"))
    data = data.assign_attrs(
        model=type(model).__name__,
        parameters=json.dumps(parameters | scenario.epidemic.seeds),
        **({} if at is None else {"at": at}),
    )
    figure = draw(scenario, model, solution, curves, results.bars)
    findings = _findings(scenario, curves, values, _when(at))
    part = Part(findings, [("The epidemic.", figure)], results.tables)
    part.limits.extend([omitted, ASSUMED] if omitted else [ASSUMED])
    return (
        scenario.stamped(data),
        None if solution is None else rows(curves),
        summary,
        figure,
        page(scenario, [part], model),
    )


def _omission(size: int, thresholds: bool | None, elasticities: bool | None) -> str:
    """What a large model goes without, if the user has not said, and how to get it."""
    start = f"On a model of {size:,} variables"
    if thresholds is None:
        return (
            f"{start}, R0, the growth rate and the endemic level can take minutes, so "
            "they were left out. Add --thresholds for them, or --elasticities for "
            "their elasticities too."
        )
    if thresholds and elasticities is None:
        return (
            f"{start}, the elasticities can take minutes, so they were left out. Add "
            "--elasticities for them."
        )
    return ""


def reports(
    scenario: ScenarioFile,
    model: Any,
    thresholds: bool | None,
    elasticities: bool | None,
) -> Iterator[Contents]:
    """Solve the model and print its tables. Yield the contents of its files.

    A large model's are yielded first with the curves alone, and again with any answers.
    `thresholds` and `elasticities` are `None` unless the user has chosen.
    """
    size = structured_variables(model)
    large, structured = size > MANY_VARIABLES, is_structured(model)
    omitted = _omission(size, thresholds, elasticities) if large else ""
    if thresholds is None:
        thresholds = not large
    if elasticities is None:
        elasticities = not large
    has_curves = not isinstance(model, je.Branching)
    if not has_curves and not thresholds:
        raise ValueError("A branching process has no curves. Drop --no-thresholds.")

    _warn_of_default_times(scenario, model)
    at = scenario.epidemic.with_times().moment(model)
    asked = questions(model, at) if thresholds else []
    sloped = (asked[:1] if structured else asked) if elasticities else []
    tasks: dict[str, Any] = {
        x: partial(answer, model, at, x, x in sloped) for x in asked
    }
    results = _print_model(scenario, model)
    first = {"curves": partial(solved, scenario, model)} if has_curves else {}
    with wait("Solving"):
        outcomes = side_by_side(
            first if large else first | tasks, "Compiling and solving"
        )
    if has_curves:
        results.solution, results.curves = outcomes.pop("curves")
        if structured or scenario.measures:
            names = ["prevalence", "incidence", *scenario.measures]
            results.tables.append(_print_curves(results.curves, names))
    elif scenario.measures:
        say("No measures: a branching process has no curves.")

    if large and asked:
        yield _contents(scenario, model, at, results, _UNFINISHED)
        with wait(doing := "Finding the thresholds"):
            outcomes = side_by_side(tasks, doing)
    if asked:
        answers = _answered(model, outcomes)
        results.answers, results.bars = _print_answers(
            scenario, model, at, answers, sloped
        )
    say(omitted)
    yield _contents(scenario, model, at, results, omitted)
