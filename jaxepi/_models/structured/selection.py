"""A measure as marks over a model's groups, states and kinds."""

from typing import NamedTuple

import numpy as np

from ..._host.spelling import unknown
from ..._ingredients.measures import (
    BIRTH,
    DEATH,
    IMPORTED,
    INFECTION,
    Accrued,
    Count,
    Measure,
    Rate,
    Share,
    Total,
)
from ..._ingredients.population.strata import Strata
from .graph import Graph


class Selection(NamedTuple):
    """A measure as marks over groups and states."""

    event: str | None
    """`None` if the people themselves are counted."""
    counted: np.ndarray
    base: np.ndarray | None
    """The people to divide by, if any."""
    kinds: tuple[int, ...]
    """Those of contact, in the order of the strata; then imports, and then birth."""
    infectors: np.ndarray | None


def select(measure: Measure, strata: Strata, graph: Graph) -> Selection:
    """Raise if the measure names what the model lacks."""
    measure = measure.rate if isinstance(measure, Accrued) else measure
    assert isinstance(measure, Share | Count | Rate | Total)

    def known(role: str, name: str, names: tuple[str, ...]) -> int:
        if name not in names:
            raise ValueError(f"In {measure}: {unknown(role, name, names)}")
        return names.index(name)

    def marks(group: str | None, states: object) -> np.ndarray:
        names = states if isinstance(states, tuple) else graph.states
        rows = np.ones(len(strata.groups), bool)
        rows = rows if group is None else strata.groups.picked(group, str(measure))
        return np.outer(
            rows, graph.mask(known("state", x, graph.states) for x in names)
        )

    base = marks(measure.group, getattr(measure, "among", None))
    infected = tuple(graph.states[s] for s in graph.infected)
    if isinstance(measure, Share | Count):
        counted = base & marks(None, measure.states or infected)
        return Selection(
            None, counted, base if type(measure) is Share else None, (), None
        )
    events = (INFECTION, DEATH, *(x.name for x in graph.transitions + strata.moves))
    if strata.births:
        events += (BIRTH,)
    # A `Total` may also name a state, for the time that is spent in it.
    allowed = events + graph.states if isinstance(measure, Total) else events
    known("event", measure.event, allowed)
    if measure.event not in events:
        return Selection(None, base & marks(None, (measure.event,)), None, (), None)
    routes = (*strata.kinds, IMPORTED) if graph.imports else strata.kinds
    if graph.vertical:
        routes += (BIRTH,)
    kinds, infectors = tuple(range(len(routes))), None
    if measure.via == BIRTH and BIRTH not in routes:
        raise ValueError(
            f"In {measure!r}: nobody is infected at birth, as the disease has no "
            "vertical."
        )
    if measure.via is not None:
        kinds = (known("kind", measure.via, routes),)
    if measure.source is not None or measure.source_group is not None:
        infectors = marks(measure.source_group, measure.source)
        for state in measure.source or ():
            known("infected state", state, infected)
    divisor = base if isinstance(measure, Rate) else None
    return Selection(measure.event, base, divisor, kinds, infectors)
