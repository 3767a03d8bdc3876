"""A disease as any graph of states."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._host.spelling import unknown
from .._numerics.safe import concrete
from .fields import (
    PROBABILITY,
    RATE,
    Component,
    Named,
    as_named,
    fixed,
    optional,
    parameter,
)
from .names import as_names, as_parts, check_distinct
from .schedules import RateLike, as_rate, at_peak
from .selectors import by_group

ByGroup = RateLike | Mapping[str, RateLike]

_rates = by_group(as_rate)


class Transition(Component):
    """A move from one state to another, other than infection or death.

    Args:
        source: The state that people leave, or a list of such states.
        target: The state that they enter.
        rate: How fast; by group, and timed.
        notify: The chance that each current partner who is in a source state makes the
            move too, or one chance for each kind of partnership; timed. A partner who
            was notified notifies nobody.
    """

    source: tuple[str, ...] = fixed()
    target: str = fixed()
    rate: Any = parameter(RATE, _rates)
    notify: Any = parameter(PROBABILITY, optional(_rates))

    def __init__(
        self,
        source: str | Sequence[str],
        target: str,
        rate: ByGroup,
        notify: RateLike | Mapping[str, RateLike] | None = None,
    ) -> None:
        if not isinstance(target, str):
            raise ValueError(f"target must be the name of a state, but is {target!r}.")
        self.source = tuple(dict.fromkeys(as_names("source", source)))
        self.target = target
        self._set(rate=rate, notify=notify)

    def _check(self) -> None:
        if self.target in self.source:
            raise ValueError(
                f"{self.target!r} is both the target of a transition and its source. "
                "Take it out of source."
            )
        if all(concrete(x) is not None for x in jax.tree.leaves(self.notify)):
            for chance in jax.tree.leaves(at_peak(self.notify)):
                PROBABILITY.check("notify", chance)

    def _consistent(self) -> Array | bool:
        chances = jax.tree.leaves(at_peak(self.notify))
        return reduce(jnp.logical_and, (chance <= 1 for chance in chances), True)


class Disease(Component):
    """States, and the ways between them: branches, cycles and reinfection included.

    One partner infects at the rate `beta * susceptibility`, both of the one at risk,
    times that partner's `infectiousness` and the partnership's `acts`. A value *by
    group* is one value or a mapping from selectors, and a *timed* one may be a
    schedule.

    Args:
        beta: The rate of transmission; by group, and timed. It must reach every group.
        states: Their names. People enter in the first.
        infection: The states that can be infected, the first among them, each with the
            state to which infection leads.
        infectiousness: A multiple of `beta` for each infected state, even if it is 0;
            by group, and timed. A state that is neither here nor a key of `infection`
            counts as recovered.
        susceptibility: A multiple of `beta` for states that can be infected, 1 by
            default; by group, and timed.
        mortality: The excess death rate of infected states; by group, and timed.
        transitions: The other moves, by name.

    Example:
        >>> import jaxepi as je
        >>> chlamydia = je.Disease(
        ...     beta=4.5,
        ...     states=["susceptible", "infected"],
        ...     infection={"susceptible": "infected"},
        ...     infectiousness={"infected": 1},
        ...     transitions={"cure": je.Transition("infected", "susceptible", 0.8)},
        ... )
        >>> print(f"{je.parameters(chlamydia)['cure.rate']:.1f}")
        0.8
    """

    beta: Any = parameter(RATE, _rates)
    states: tuple[str, ...] = fixed()
    infection: Named = fixed()
    infectiousness: Named = parameter(RATE, as_named(_rates))
    susceptibility: Named = parameter(RATE, as_named(_rates))
    mortality: Named = parameter(RATE, as_named(_rates))
    transitions: Named = fixed(static=False)

    def __init__(
        self,
        beta: ByGroup,
        states: Sequence[str],
        infection: Mapping[str, str],
        infectiousness: Mapping[str, ByGroup],
        susceptibility: Mapping[str, ByGroup] | None = None,
        mortality: Mapping[str, ByGroup] | None = None,
        transitions: Mapping[str, Transition] | None = None,
    ) -> None:
        self.states = as_names("states", states)
        self.infection = as_named(lambda _, target: target)("infection", infection)
        moves = {} if transitions is None else transitions
        self.transitions = as_parts("transitions", moves, Transition)
        given: Any = {} if susceptibility is None else susceptibility
        if isinstance(given, Mapping):
            given = dict.fromkeys(self.infection, 1.0) | dict(given)
        self._set(
            beta=beta,
            infectiousness=infectiousness,
            susceptibility=given,
            mortality={} if mortality is None else mortality,
        )

    def _check(self) -> None:
        check_distinct(state=self.states, transition=self.transitions)
        places = {
            "infection": [*self.infection, *self.infection.entries],
            "infectiousness": self.infectiousness,
            "susceptibility": self.susceptibility,
            "mortality": self.mortality,
        } | {
            f"the transition {name!r}": [*move.source, move.target]
            for name, move in self.transitions.items()
        }
        for place, states in places.items():
            for state in states:
                if state not in self.states:
                    raise ValueError(
                        f"In {place}: {unknown('state', state, self.states)}"
                    )
        self._check_roles()

    def _check_roles(self) -> None:
        infected = self.infectiousness
        if self.states[0] not in self.infection:
            raise ValueError(
                f"People enter in the first state, {self.states[0]!r}, so it must be a "
                "key of infection. Put a state that can be infected first."
            )
        for source, target in self.infection.items():
            if source in infected:
                raise ValueError(
                    f"{source!r} is a key of both infection and infectiousness, but "
                    "the infected cannot be infected again. Take it out of one."
                )
            if target not in infected:
                raise ValueError(
                    f"Infection leads to {target!r}, so that state needs a value in "
                    "infectiousness, even if it is 0."
                )
        for state in self.susceptibility:
            if state not in self.infection:
                raise ValueError(
                    f"{state!r} has a susceptibility but cannot be infected. Add it to "
                    "infection, or take it out of susceptibility."
                )
        for state in self.mortality:
            if state not in infected:
                raise ValueError(
                    f"mortality is for infected states, and {state!r} is not one. Give "
                    "it an infectiousness, even of 0, or take it out of mortality."
                )
        for name, move in self.transitions.items():
            for source in move.source:
                if move.target in infected and source not in infected:
                    raise ValueError(
                        f"The transition {name!r} leads from the uninfected state "
                        f"{source!r} to the infected state {move.target!r}. Only "
                        f"infection does that; if {source!r} is a latent state, give "
                        "it an infectiousness of 0."
                    )
