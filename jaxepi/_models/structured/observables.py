"""The value of a measure, from the flows of a state."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._host.spelling import unknown
from ..._ingredients.measures import (
    DEATH,
    INFECTION,
    Accrued,
    Measure,
    Rate,
    Share,
    Total,
)
from ..._ingredients.population.strata import Strata
from ..._ingredients.selectors import picked
from ..._numerics import safe
from ..._numerics.axes import take
from ..results import Curves
from .equations import Equations, Flows
from .natural_history import Graph


class Selection(NamedTuple):
    """A measure as marks over groups and states."""

    event: str | None
    """`None` if the people themselves are counted."""
    counted: np.ndarray
    base: np.ndarray | None
    """The people to divide by, if any."""
    kinds: tuple[int, ...]
    infectors: np.ndarray | None


def select(measure: Measure, strata: Strata, graph: Graph) -> Selection:
    """Raise if the measure names what the model lacks."""
    measure = measure.rate if isinstance(measure, Accrued) else measure
    assert isinstance(measure, Share | Rate | Total)

    def known(role: str, name: str, names: tuple[str, ...]) -> int:
        if name not in names:
            raise ValueError(f"In {measure}: {unknown(role, name, names)}")
        return names.index(name)

    def marks(group: str | None, states: object) -> np.ndarray:
        names = states if isinstance(states, tuple) else graph.states
        rows = np.ones(len(strata.groups), bool)
        rows = rows if group is None else picked(group, strata.groups, str(measure))
        return np.outer(
            rows, graph.mask(known("state", x, graph.states) for x in names)
        )

    base = marks(measure.group, getattr(measure, "among", None))
    infected = tuple(graph.states[s] for s in graph.infected)
    if isinstance(measure, Share):
        return Selection(
            None, base & marks(None, measure.states or infected), base, (), None
        )
    events = (INFECTION, DEATH, *(move.name for move in graph.moves))
    known("event", measure.event, events + graph.states * isinstance(measure, Total))
    if measure.event not in events:
        return Selection(None, base & marks(None, (measure.event,)), None, (), None)
    kinds, infectors = tuple(range(len(strata.kinds))), None
    if measure.via is not None:
        kinds = (known("kind", measure.via, strata.kinds),)
    if measure.source is not None or measure.source_group is not None:
        infectors = marks(measure.source_group, measure.source)
        for state in measure.source or ():
            known("infected state", state, infected)
    divisor = base if isinstance(measure, Rate) else None
    return Selection(measure.event, base, divisor, kinds, infectors)


def value(measure: Measure, equations: Equations, flows: Flows) -> Array:
    """The measure now; for a total, its rate of increase."""
    graph, history, people = equations.graph, equations.history, flows.people
    event, counted, base, kinds, infectors = select(measure, equations.strata, graph)

    def total(amounts: Array, marks: np.ndarray) -> Array:
        return jnp.sum(amounts * np.array(marks, float), axis=(0, 1))

    if event is None:
        amount = total(people, counted)
    elif event == DEATH:
        amount = total(people * history.mortality, counted)
    elif event == INFECTION:
        by_kind = flows.infections(infectors)
        new = reduce(jnp.add, (by_kind[k] for k in kinds))
        amount = total(new, counted[:, graph.susceptible])
    else:
        j = [move.name for move in graph.moves].index(event)
        sources = graph.moves[j].sources
        made = history.rates[j][:, None] * take(people, sources, 1)
        amount = total(made + flows.notified.get(j, 0.0), counted[:, sources])
    if base is None:
        return amount
    most = 1.0 if event is None else jnp.inf
    divisor = total(people, base)
    # A rate of 0 is raised to `negligible`, so a state that is empty is not quite 0.
    present = divisor > safe.negligible() ** 0.75
    return jnp.where(present, safe.clip(safe.divide(amount, divisor), 0.0, most), 0.0)


def curves(equations: Equations, flows: Flows, cumulative: Array) -> Curves:
    """What every model reports."""
    graph, people = equations.graph, flows.people.sum(axis=0)
    living = people.sum(axis=0)

    def fraction(marks: np.ndarray) -> Array:
        size = jnp.sum(people * np.array(marks, float), axis=0)
        return safe.clip(safe.divide(size, living), 0.0, 1.0)

    susceptible, infected = graph.mask(graph.susceptible), graph.mask(graph.infected)
    return Curves(
        susceptible=fraction(susceptible),
        prevalence=fraction(infected),
        recovered=fraction(~susceptible & ~infected),
        incidence=safe.clip(safe.divide(flows.incidence, living), 0.0, jnp.inf),
        cumulative_incidence=cumulative,
        population=living,
    )
