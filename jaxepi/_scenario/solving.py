"""Solving a scenario: its curves, thresholds and elasticities."""

import dataclasses
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import jaxepi as je

from .._evaluate import MANY_VARIABLES, side_by_side, structured_variables
from .._host.cautions import collected, warn, with_warnings
from .._host.waits import wait
from .._ingredients.networks.statistics import names_statistic
from .._ingredients.parameters import numbers
from .._questions.analysis import Analysis
from .breakdowns import solved
from .file import ScenarioFile
from .format.recipes import is_kind
from .indicators import Yearly
from .kinds import given, has_population, is_structured
from .thresholds import (
    SURVEYED_MU,
    answer,
    as_given,
    by_statistics,
    largest,
    questions,
    rates,
    summary,
)

_CALENDAR_YEARS = 1800, 2200
_UNFINISHED = "The thresholds had not yet been found when the curves were written."
_NO_R0 = (
    "With reinfection and concurrent partners, R0 has no agreed meaning. An epidemic "
    "can start where growth_rate is above 0."
)


def _warn_of_default_times(scenario: ScenarioFile, model: Any) -> None:
    """A file that holds only a model has no start, and its dates may be years."""
    if scenario.epidemic.start is not None or scenario.epidemic.times is not None:
        return
    slots, (first, last) = numbers(model), _CALENDAR_YEARS
    dates = (float(slots[name].value) for name in slots.keys() - rates(model).keys())
    if years := [date for date in dates if first <= date <= last]:
        warn(
            f"The model's rates change around {min(years):g}, but the curves run from "
            "time 0 to 100. Give the year of the seeding as --start, or as start in "
            "[epidemic]."
        )


def _omissions(
    size: int, thresholds: bool | None, elasticities: bool | None
) -> list[str]:
    """What a large model goes without, if the user has not said, and how to get it."""
    start = f"On a model of {size:,} variables"
    if thresholds is None:
        return [
            f"{start}, R0, the growth rate and the endemic level can take minutes, so "
            "they were left out. Add --thresholds for them, or --elasticities for "
            "their elasticities too; in Python, thresholds=True or elasticities=True."
        ]
    if thresholds and elasticities is None:
        return [
            f"{start}, the elasticities can take minutes, so they were left out. Add "
            "--elasticities for them; in Python, elasticities=True."
        ]
    return []


def _with_thresholds(
    scenario: ScenarioFile,
    analysis: Analysis,
    outcomes: dict[str, Any],
    sloped: list[str],
) -> Analysis:
    """`outcomes` has each question's answer or error. Those in `sloped` have slopes."""
    model: Any = analysis.model
    remarks, answers = [] if model._has_r0 else [_NO_R0], {}
    for name, outcome in outcomes.items():
        if isinstance(outcome, ValueError):  # Not every model answers every question.
            remarks.append(f"No {name}: {outcome}")
        else:
            answers[name] = outcome
    if not answers:
        return dataclasses.replace(analysis, remarks=tuple(remarks))

    slopes = {name: x for name, x in answers.items() if name in sloped}
    written = given(scenario.model_table)
    surveyed = bool(slopes) and names_statistic(written)
    if surveyed:
        slopes = by_statistics(slopes, written)
    elasticities = {k: as_given(x, list(rates(model))) for k, x in slopes.items()}
    shown = list({name: None for x in elasticities.values() for name in x.elasticity})
    if elasticities and is_structured(model):
        shown = largest(next(iter(elasticities.values())))
    if surveyed and "mu" in shown:
        remarks.append(f"In the files, this mu is {SURVEYED_MU}.")

    values = {name: float(x.value) for name, x in answers.items()}
    frame = summary(model, answers | slopes)
    by_name = frame.set_index(["question", "parameter"]).drop(columns="value")
    return dataclasses.replace(
        analysis,
        data=analysis.data.assign(values).assign(by_name.to_xarray()),
        thresholds=values,
        summary=frame,
        elasticities=elasticities,
        parameters=tuple(shown),
        remarks=tuple(remarks),
    )


def _of_curves(
    scenario: ScenarioFile,
    model: Any,
    at: float | None,
    solution: je.Solution | None,
    curves: xr.Dataset,
) -> Analysis:
    epidemic, statistics = scenario.epidemic.with_times(), None
    if has_population(model):
        statistics = model.network.statistics(epidemic.first_time)
        curves = curves.assign(statistics.drop_vars(scenario.measures, errors="ignore"))
    parameters = {k: np.asarray(x).item() for k, x in je.parameters(model).items()}
    data = curves.assign_attrs(
        model=type(model).__name__,
        parameters=json.dumps(parameters | epidemic.seeds),
        **({} if at is None else {"at": at}),
    )
    return Analysis(solution, scenario.stamped(data), model, statistics)


def _finished(analysis: Analysis, remarks: list[str], warnings: list[str]) -> Analysis:
    data = with_warnings(analysis.data, warnings)
    return dataclasses.replace(
        analysis, data=data, remarks=(*analysis.remarks, *remarks)
    )


def analyses(
    scenario: ScenarioFile, thresholds: bool | None, elasticities: bool | None
) -> Iterator[Analysis]:
    """The analysis. A large model's comes first with the curves alone, and then again.

    `thresholds` and `elasticities` are `None` to let the model's size decide.
    """
    with collected() as warnings:
        model = scenario.model()
        start = scenario.epidemic.first_time
        yearly = Yearly.of(scenario, model, start)
        size = structured_variables(model)
        large = size > MANY_VARIABLES
        remarks = _omissions(size, thresholds, elasticities) if large else []
        thresholds = not large if thresholds is None else thresholds
        elasticities = not large if elasticities is None else elasticities
        has_curves = not isinstance(model, je.Branching)
        if not has_curves and not thresholds:
            raise ValueError("A branching process has no curves. Drop --no-thresholds.")
        if not has_curves and scenario.measures:
            remarks.append("No measures: a branching process has no curves.")

        _warn_of_default_times(scenario, model)
        at = scenario.epidemic.with_times().moment(model)
        asked = questions(model, at) if thresholds else []
        sloped = (asked[:1] if is_structured(model) else asked) if elasticities else []
        tasks: dict[str, Any] = {
            x: partial(answer, model, at, x, x in sloped) for x in asked
        }
        first = {"curves": partial(solved, scenario, model)} if has_curves else {}
        with wait("Solving"):
            outcomes = side_by_side(
                first if large else first | tasks, "Compiling and solving"
            )
        solution, curves = outcomes.pop("curves", (None, xr.Dataset()))
        analysis = _of_curves(scenario, model, at, solution, curves)
        if yearly is not None:
            indicators = yearly.of_model(model, start)
            analysis = dataclasses.replace(analysis, indicators=indicators)

    if large and asked:
        yield _finished(analysis, [_UNFINISHED], warnings)
        doing = "Finding the thresholds"
        with collected() as later, wait(doing):
            outcomes = side_by_side(tasks, doing)
        warnings += later
    if asked:
        analysis = _with_thresholds(scenario, analysis, outcomes, sloped)
    yield _finished(analysis, remarks, warnings)


def solution(
    scenario: ScenarioFile, thresholds: bool | None, elasticities: bool | None
) -> je.Solution:
    """The solution, which carries the analysis."""
    if is_kind(scenario.model_table, "Branching"):
        raise ValueError(
            "A branching process has no curves. Pass the scenario's model to r0, "
            "growth_rate or extinction_probability."
        )
    *_, analysis = analyses(scenario, thresholds, elasticities)
    return analysis.attached()
