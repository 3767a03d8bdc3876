"""Births, and infection at birth."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._ingredients.disease import Disease
from ..._ingredients.fields import slots
from ..._ingredients.measures import BIRTH
from ..._ingredients.population.strata import Strata
from ..._numerics import safe
from ..._numerics.axes import inner
from .equations import ByState, Equations


def check_births(network: Any, disease: Any, strata: Strata) -> None:
    """Raise unless what the disease says of births suits the population."""
    if not strata.births:
        for name in ("vertical", "fertility"):
            if getattr(disease, name, None):
                raise ValueError(
                    f"The disease's {name} needs births. Use PairSystem, or simulate, "
                    "on a Population that has fertility."
                )
        return
    names = [*strata.kinds, *(move.name for move in strata.moves)]
    if isinstance(disease, Disease):
        names += [*disease.states, *disease.transitions]
    if BIRTH in names:
        raise ValueError(
            f"With fertility, {BIRTH!r} is an event. Rename the state, transition, "
            "move or kind that has that name."
        )
    factors = getattr(disease, "fertility", None)
    taken = {slot.name for slot in slots(network)} if factors else set()
    for state in factors or ():
        if f"fertility.{state}" in taken:
            raise ValueError(
                f"fertility.{state} would name a parameter of both the population and "
                f"the disease. Rename the state {state!r}."
            )


def by_mother(equations: Equations, people: ByState) -> ByState:
    """The *births* per unit of time, by the mother's group and state."""
    fertility: Any = equations.contacts.fertility
    factor = equations.history.fertility
    return fertility[:, None] * (1.0 if factor is None else factor) * people


def _infected(equations: Equations, births: ByState) -> Float[Array, " states"]:
    """Those of the `births` that are infected, by the child's state."""
    if (chances := equations.history.vertical) is None:
        return jnp.zeros(births.shape[1])
    return inner(chances, births[:, :, None], 1).sum(axis=0)


def _newborn_shares(equations: Equations) -> Float[Array, " groups"]:
    """The share of the newborn that each group gets, which is that of the entrants."""
    contacts: Any = equations.contacts
    entering = contacts.entering
    # The shares at the start stand in while all the entrants are 0.
    entering += safe.negligible() * contacts.demography.entering
    return entering / entering.sum()


def newborn(equations: Equations, people: ByState) -> ByState:
    """The *newborn* per unit of time, by their own group and state."""
    births = by_mother(equations, people)
    infected = _infected(equations, births)
    others = (births.sum() - infected.sum()) * equations.entrants_states()
    return _newborn_shares(equations)[:, None] * (infected[None] + others)


def infections(
    equations: Equations, people: ByState, counted: np.ndarray | None
) -> list[Float[Array, "groups susceptible"]]:
    """The flux of *infection at birth*, if there is any, by the `counted` mothers.

    It is put down to the child's group, and to the first state.
    """
    graph = equations.graph
    if not graph.vertical:
        return []
    first = 1.0 * (np.array(graph.susceptible) == 0)
    if equations.contacts.fertility is None:
        return [jnp.zeros((len(people), len(first)))]
    births = by_mother(equations, people) * (1.0 if counted is None else 1.0 * counted)
    infected = _infected(equations, births).sum()
    return [jnp.outer(infected * _newborn_shares(equations), first)]
