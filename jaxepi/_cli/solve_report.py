"""The numbers, table and figure of `jaxepi solve`."""

import dataclasses
import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from rich.console import Console

import jaxepi as je

from .. import plot
from .._fields import REAL
from .._parameters import numbers
from .output import say, stamped, table
from .scenario import Scenario

_QUESTIONS = ("r0", "growth_rate", "endemic_prevalence")


def _answers(model: Any, at: float | None) -> dict[str, je.Sensitivity]:
    answers = {}
    for name in _QUESTIONS:
        question = partial(getattr(je, name), at=at)
        try:
            answers[name] = je.sensitivity(question, model)
        except ValueError as error:  # Not every model answers every question.
            say(f"No {name}: {error}")
    return answers


def _figure(
    scenario: Scenario, solution: je.Solution, r0: Any, rates: list[str], when: str
) -> Figure:
    bars = r0 is not None and 0 < float(r0.value) < np.inf
    figure = Figure(figsize=(3.8 * (2 + bars), 3.5), layout="constrained")
    axes = figure.subplots(1, 2 + bars)
    shown = None if np.any(solution.recovered) else "prevalence"
    plot.solution(solution, shown, ax=axes[0], time_unit=scenario.time_unit)
    plot.solution(solution, "incidence", ax=axes[1], time_unit=scenario.time_unit)
    if r0 is not None and bars:
        plot.elasticities(r0, rates, ax=axes[2])
        axes[2].set_title(f"R₀ = {float(r0.value):.3g}{when}", fontsize="medium")
    if scenario.title:
        figure.suptitle(scenario.title, parse_math=False)
    return figure


def report(
    scenario: Scenario, model: Any
) -> tuple[xr.Dataset, pd.DataFrame, pd.DataFrame, Figure]:
    """Solve the model and print its table. Return all, curves, summary and figure."""
    epidemic = scenario.epidemic
    if epidemic.times is None:
        times = (epidemic.start or 0.0) + np.linspace(0, 100, 201)
        epidemic = dataclasses.replace(epidemic, times=times)
    at, seed = epidemic.moment(model), epidemic.initial_prevalence
    with Console(stderr=True).status("Compiling and solving"):
        solution = je.solve(model, epidemic.times, seed, start=epidemic.start)
        if not solution.ok:
            raise ValueError(f"The solve failed. {solution.reason}")
        answers = _answers(model, at)
    curves = solution.to_xarray().assign_coords(time=epidemic.times)
    # A percentage of a calendar year means nothing.
    rates = [name for name, slot in numbers(model).items() if slot.domain is not REAL]
    summary = pd.DataFrame(
        {
            "question": question,
            "value": float(answer.value),
            "parameter": name,
            "derivative": float(answer.derivative.get(name, np.nan)),
            "elasticity": float(
                answer.elasticity.get(name, np.nan) if name in rates else np.nan
            ),
        }
        for question, answer in answers.items()
        for name in numbers(model)
    )
    slopes = summary.set_index(["question", "parameter"]).drop(columns="value")
    parameters = {k: np.asarray(v).item() for k, v in je.parameters(model).items()}
    data = (
        curves.assign({name: float(a.value) for name, a in answers.items()})
        .assign(slopes.to_xarray())
        .assign_attrs(
            model=type(model).__name__,
            parameters=json.dumps(parameters | {"initial_prevalence": seed}),
            **({} if at is None else {"at": at}),
        )
    )
    when = "" if at is None else f" at time {at:g}"
    say(scenario.title, "bold")
    rows = [[f"value{when}", *(float(a.value) for a in answers.values())]]
    for name in rates:
        elasticities = (float(a.elasticity.get(name, np.nan)) for a in answers.values())
        rows.append([f"elasticity to {name}", *elasticities])
    table(["", *answers], rows)
    figure = _figure(scenario, solution, answers.get("r0"), rates, when)
    return stamped(data, scenario), curves.to_dataframe().reset_index(), summary, figure
