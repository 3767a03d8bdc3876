"""Targets that are valid, but unlikely to do what was meant."""

from collections.abc import Iterator
from itertools import compress

import jax
import numpy as np

from ..._host.labels import number
from ..._ingredients.disease import Disease
from ..._ingredients.fields import slots
from ..._ingredients.measures import Count
from ..._ingredients.population.strata import Strata
from ..._ingredients.products import multiplied
from ..._ingredients.schedules import at_peak
from ..._ingredients.selectors import assigned
from ..._ingredients.transitions import Target
from ..._ingredients.traps import is_share_for_count
from ..._numerics.safe import concrete
from ..._programs.program import untraced
from .graph import Graph
from .selection import select


def _can_be_in(states: tuple[str, ...], disease: Disease, strata: Strata) -> np.ndarray:
    """For each group: false if only transitions for other people lead to the states."""
    graph, numbers = Graph.of(disease), set(map(disease.states.index, states))
    given = [
        np.any([wins for _, wins in assigned(x.rate, strata.groups, "")], axis=0)
        for x in disease.transitions.values()
    ]
    begun = graph.first_states | graph.new_cases(graph.infected)
    begun |= set(map(disease.states.index, disease.seeded or ()))

    def reaches(active: np.ndarray) -> bool:
        edges = tuple(compress(graph.transitions, active))
        return bool(graph._replace(transitions=edges).reached(begun) & numbers)

    return np.array([reaches(active) for active in np.transpose(given)])


def target_traps(disease: Disease, strata: Strata, size: object) -> Iterator[str]:
    """What to warn of. `size` is that of the population, if it has one."""
    for name, transition in disease.transitions.items():
        if not any(isinstance(x.value, Target) for x in slots(transition)):
            continue
        for target, moved in assigned(transition.rate, strata.groups, ""):
            if not isinstance(target, Target):
                continue
            selection = select(target.measure, strata, Graph.of(disease))
            others = moved & ~selection.counted.any(axis=1)
            if (
                others.any()
                and _can_be_in(transition.source, disease, strata)[others].any()
            ):
                group = target.measure.group
                yield (
                    f"The target of {name} is measured on {group!r}, but moves other "
                    "people just as fast, however many of them have moved. To move "
                    f"only those measured, give the rate as {{{group!r}: target}}."
                )
            known = all(concrete(x) is not None for x in jax.tree.leaves(target))
            if known and isinstance(target.measure, Count):
                with untraced():
                    peak = concrete(at_peak(multiplied(target.value)))
                if peak is not None and is_share_for_count(peak, size):
                    yield (
                        f"The target of {name} is a Count, in people, but its value is "
                        f"at most {number(float(peak))}. If that is a coverage, "
                        "measure it by a Share."
                    )
