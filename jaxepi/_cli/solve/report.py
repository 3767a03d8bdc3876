"""The numbers, table and figure of `jaxepi solve`."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from rich.console import Console

import jaxepi as je

from ... import plot
from ..._ingredients.fields import REAL
from ..._ingredients.parameters import numbers
from ..._ingredients.schedules import frozen
from ..output import say, stamped, table
from ..scenario import Scenario


def _answers(model: Any, at: float | None) -> dict[str, je.Sensitivity]:
    names = ["r0", "growth_rate"]
    mu = getattr(frozen(getattr(model, "network", model), at or 0.0), "mu", 0.0)
    if isinstance(model, je.Branching):
        names.append("extinction_probability")
    elif mu == 0 and hasattr(model, "network"):
        names.append("final_size")
    else:
        names.append("endemic_prevalence")
    answers = {}
    for name in names:
        question = partial(getattr(je, name), at=at)
        try:
            answers[name] = je.sensitivity(question, model)
        except ValueError as error:  # Not every model answers every question.
            say(f"No {name}: {error}")
    return answers


def _figure(
    scenario: Scenario, solution: Any, r0: Any, rates: list[str], when: str
) -> Figure:
    bars = r0 is not None and 0 < float(r0.value) < np.inf
    panels = max(2 * (solution is not None) + bars, 1)
    figure = Figure(figsize=(3.8 * panels, 3.5), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    if solution is not None:
        shown = None if np.any(solution.recovered) else "prevalence"
        plot.solution(solution, shown, ax=axes[0], time_unit=scenario.time_unit)
        plot.solution(solution, "incidence", ax=axes[1], time_unit=scenario.time_unit)
    if r0 is not None and bars:
        plot.elasticities(r0, rates, ax=axes[-1])
        axes[-1].set_title(f"R₀ = {float(r0.value):.3g}{when}", fontsize="medium")
    if scenario.title:
        figure.suptitle(scenario.title, parse_math=False)
    return figure


def report(
    scenario: Scenario, model: Any
) -> tuple[xr.Dataset, pd.DataFrame | None, pd.DataFrame, Figure]:
    """Solve the model and print its table. Return all, curves, summary and figure."""
    epidemic = scenario.epidemic.with_times()
    at, seed = epidemic.moment(model), epidemic.initial_prevalence
    solution, curves, rows_in_time = None, xr.Dataset(), None
    with Console(stderr=True).status("Compiling and solving"):
        if not isinstance(model, je.Branching):
            solution = je.solve(model, epidemic.times, seed, start=epidemic.start)
            if not solution.ok:
                raise ValueError(f"The solve failed. {solution.reason}")
            curves = solution.to_xarray().assign_coords(time=epidemic.times)
            rows_in_time = curves.to_dataframe().reset_index()
        answers = _answers(model, at)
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
    return stamped(data, scenario), rows_in_time, summary, figure
