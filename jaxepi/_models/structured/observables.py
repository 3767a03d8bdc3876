"""The value of a measure, from the flows of a state."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._ingredients.measures import (
    BIRTH,
    DEATH,
    INFECTION,
    Count,
    Measure,
    Total,
)
from ..._numerics import safe
from ..results import Curves
from . import births
from .equations import Equations, Flows
from .selection import select


def value(measure: Measure, equations: Equations, flows: Flows) -> Array:
    """The measure now, per head; for a total, its rate of increase."""
    graph, history, people = equations.graph, equations.history, flows.people
    event, counted, base, kinds, infectors = select(measure, equations.strata, graph)

    def total(amounts: Array, marks: np.ndarray) -> Array:
        return jnp.sum(amounts * np.array(marks, float), axis=(0, 1))

    if event is None:
        amount = total(people, counted)
    elif event == DEATH:
        amount = total(people * history.mortality, counted)
    elif event == BIRTH and equations.strata.births:
        amount = total(births.by_mother(equations, people), counted)
    elif event == INFECTION:
        by_kind = flows.infections(infectors)
        new = reduce(jnp.add, (by_kind[k] for k in kinds))
        amount = total(new, counted[:, graph.susceptible])
    elif event in (names := [x.name for x in graph.transitions]):
        edge = graph.transitions[j := names.index(event)]
        amount = total(
            flows.rates[j][:, None] * people, counted & graph.mask(edge.sources)
        )
        if j in flows.notified:
            amount += total(flows.notified[j], counted[:, edge.notified])
    else:
        strata, demography = equations.strata, equations.contacts.demography
        i = [x.name for x in strata.moves].index(event)
        leaves = np.isin(
            np.arange(len(people)) // strata.groups.bands, strata.moves[i].sources
        )
        rate = demography.move_rates[i]  # pyright: ignore[reportOptionalMemberAccess]
        amount = total(rate[:, None] * people, counted & leaves[:, None])
    if base is None:
        return amount
    most = 1.0 if event is None else jnp.inf
    divisor = total(people, base)
    # A rate of 0 is raised to `negligible`, so a state that is empty is not quite 0.
    present = divisor > safe.negligible() ** 0.75
    return jnp.where(present, safe.clip(safe.divide(amount, divisor), 0.0, most), 0.0)


def reported(measure: Measure, equations: Equations, per_head: Array) -> Array:
    """Totals and counts are in people."""
    counts = isinstance(measure, Total | Count)
    return equations.contacts.in_people(per_head) if counts else per_head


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
