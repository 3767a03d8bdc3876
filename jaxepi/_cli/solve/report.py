"""The results and tables of `jaxepi solve`."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from rich.console import Console

import jaxepi as je

from ..._ingredients.parameters import numbers
from ..kinds import has_population, is_structured
from ..output import as_cell, say, stamped, table
from ..scenario import Scenario
from .answers import answer, differenced, questions, rates
from .curves import rows, solved
from .figure import Bars, draw
from .together import together

_MOST_ELASTICITIES = 12
_MOST_TIMES = 6
_SYMBOLS = {"r0": "R₀", "growth_rate": "r"}


def _compute(
    scenario: Scenario, model: Any, at: float | None
) -> tuple[Any, xr.Dataset, dict[str, je.Sensitivity]]:
    """The solution, its curves and the answers, whose programs compile side by side."""
    tasks: dict[str, Any] = {}
    if not isinstance(model, je.Branching):
        tasks["curves"] = partial(solved, scenario, model)
    tasks |= {name: partial(answer, model, at, name) for name in questions(model, at)}
    results, answers = together(tasks), {}
    solution, curves = results.pop("curves", (None, xr.Dataset()))
    if not model._has_r0:
        say(
            "With reinfection and concurrent partners, R0 has no agreed meaning. An "
            "epidemic can start where growth_rate is above 0."
        )
    for name, found in results.items():
        if isinstance(found, ValueError):  # Not every model answers every question.
            say(f"No {name}: {found}")
        elif is_structured(model) and name in _SYMBOLS and not answers:
            answers[name] = differenced(model, at, name, found.value)
        else:
            answers[name] = found
    if solution is None and scenario.measures:
        say("No measures: a branching process has no curves.")
    return solution, curves, answers


def _summary(model: Any, answers: dict[str, je.Sensitivity]) -> pd.DataFrame:
    relative = rates(model)
    records = [
        (
            *(question, float(found.value), name),
            float(found.derivative.get(name, np.nan)),
            float(found.elasticity.get(name, np.nan) if name in relative else np.nan),
        )
        for question, found in answers.items()
        for name in numbers(model)
    ]
    header = "question value parameter derivative elasticity"
    return pd.DataFrame(records, columns=header.split())


def _print_statistics(statistics: xr.Dataset) -> None:
    names = ["degree", "concurrent", "new_partners"]
    frame = statistics[names].to_dataframe(["kind", "group"]).reset_index()
    say("The population, after balancing:")
    table(["kind", "group", *names], frame[["kind", "group", *names]].values.tolist())


def _print_curves(curves: xr.Dataset, names: list[str]) -> None:
    count = curves.sizes["time"]
    shown = curves.isel(
        time=np.unique(np.linspace(0, count - 1, _MOST_TIMES).round().astype(int))
    )
    table(
        ["time", *(f"{time:g}" for time in shown["time"].values)],
        ([name, *(float(f"{x:.3g}") for x in shown[name].values)] for name in names),
    )


def _print_answers(
    answers: dict[str, je.Sensitivity], names: list[str], when: str
) -> None:
    lines = [[f"value{when}", *(float(a.value) for a in answers.values())]]
    for name in names:
        elasticities = (float(a.elasticity.get(name, np.nan)) for a in answers.values())
        lines.append([f"elasticity to {name}", *elasticities])
    table(["", *answers], lines)


def _largest(found: je.Sensitivity) -> list[str]:
    sizes = {name: abs(float(x)) for name, x in found.elasticity.items()}
    moving = [name for name, size in sizes.items() if size > 0]
    return sorted(moving, key=lambda name: -sizes[name])[:_MOST_ELASTICITIES]


def report(
    scenario: Scenario, model: Any
) -> tuple[xr.Dataset, pd.DataFrame | None, pd.DataFrame, Figure]:
    """Solve the model and print its tables. Return all, curves, summary and figure."""
    epidemic, structured = scenario.epidemic.with_times(), is_structured(model)
    at = epidemic.moment(model)
    when = "" if at is None else f" at time {at:g}"
    say(scenario.title, "bold")
    statistics = xr.Dataset()
    if has_population(model):
        _print_statistics(statistics := model.network.statistics())
    with Console(stderr=True).status("Compiling and solving"):
        solution, curves, answers = _compute(scenario, model, at)
    if solution is not None and (structured or scenario.measures):
        _print_curves(curves, ["prevalence", "incidence", *scenario.measures])

    lead = "growth_rate" if structured and "r0" not in answers else "r0"
    shown, bars = list(rates(model)), None
    _print_answers(answers, [] if structured else shown, when)
    if structured and (shown := _largest(answers[lead]) if lead in answers else []):
        say(f"The largest elasticities of {lead}; summary.csv has them all:")
        elasticities = answers[lead].elasticity
        table(["parameter", "elasticity"], ([k, float(elasticities[k])] for k in shown))
    if shown and lead in answers and 0 < abs(x := float(answers[lead].value)) < np.inf:
        bars = Bars(answers[lead], shown, f"{_SYMBOLS[lead]} = {x:.3g}{when}")

    summary = _summary(model, answers)
    slopes = summary.set_index(["question", "parameter"]).drop(columns="value")
    parameters = {k: np.asarray(v).item() for k, v in je.parameters(model).items()}
    data = (
        curves.assign({name: float(a.value) for name, a in answers.items()})
        .assign(slopes.to_xarray())
        .assign(statistics)
        .assign_attrs(
            model=type(model).__name__,
            parameters=json.dumps(parameters | epidemic.seeds),
            **({} if at is None else {"at": at}),
        )
    )
    return (
        stamped(data, scenario),
        None if solution is None else rows(curves),
        summary.assign(parameter=summary["parameter"].map(as_cell)),
        draw(scenario, solution, curves, bars),
    )
