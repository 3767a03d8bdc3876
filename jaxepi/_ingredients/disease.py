"""A disease as any graph of states."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
from jaxtyping import ArrayLike

from .._host.spelling import unknown
from .._numerics.safe import concrete
from .domains import PROBABILITY, RATE, as_number
from .fields import Component, Named, as_named, fixed, omissible, parameter
from .names import as_names, as_parts, check_distinct
from .schedules import RateLike, as_rate
from .selectors import by_group
from .transitions import Transition

ByGroup = RateLike | Mapping[str, RateLike]
Shares = Mapping[str, ArrayLike | Mapping[str, ArrayLike]]

_rates, _shares = by_group(as_rate), as_named(by_group(as_number))


@jax.tree_util.register_static
class _StateName(str):
    """Among parameters, a plain string would be a leaf, which `jax.jit` refuses."""


def _as_outcome(name: str, value: Any) -> _StateName | Named:
    return _shares(name, value) if isinstance(value, Mapping) else _StateName(value)


def outcomes(outcome: str | Named) -> tuple[str, ...]:
    """The states to which one entry of `infection` leads."""
    return (outcome,) if isinstance(outcome, str) else outcome.names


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
            state to which infection leads, or with shares of several states. Shares are
            by group, and are scaled to sum to 1.
        infectiousness: A multiple of `beta` for each infected state, even if it is 0;
            by group, and timed. A state that is neither here nor a key of `infection`
            counts as recovered.
        susceptibility: A multiple of `beta` for states that can be infected, 1 by
            default; by group, and timed.
        mortality: The excess death rate of infected states; by group, and timed.
        transitions: The other moves, by name.
        infection_by: For an infector in each of these states, what takes the place of
            `infection`. So strains breed true.
        imported: A rate of infection from outside, which `susceptibility` multiplies;
            by group, and timed. By default 0.
        entering: The share of entrants in each state but the first; by group, and
            timed. The uninfected at the start are shared out likewise.
        seeded: How `initial_prevalence` is shared among the infected states; by group.
            By default all are new cases.
        vertical: For a mother in each infected state, the chance that her child is born
            in each infected state, with breastfeeding counted at birth; by her group,
            and timed. These are infections `via="birth"`.
        fertility: A factor on the fertility of a mother in each state, 1 by default; by
            her group. This and `vertical` need a `Population` with `fertility`.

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
    infection: Named = parameter(RATE, as_named(_as_outcome))
    infectiousness: Named = parameter(RATE, as_named(_rates))
    susceptibility: Named = parameter(RATE, as_named(_rates))
    mortality: Named = parameter(RATE, as_named(_rates))
    transitions: Named = fixed(static=False)
    infection_by: Named | None = omissible(RATE, as_named(as_named(_as_outcome)))
    imported: Any = omissible(RATE, _rates)
    entering: Named | None = omissible(PROBABILITY, as_named(_rates))
    seeded: Named | None = omissible(RATE, _shares)
    vertical: Named | None = omissible(PROBABILITY, as_named(as_named(_rates)))
    fertility: Named | None = omissible(RATE, _shares)

    def __init__(
        self,
        beta: ByGroup,
        states: Sequence[str],
        infection: Mapping[str, str | Shares],
        infectiousness: Mapping[str, ByGroup],
        susceptibility: Mapping[str, ByGroup] | None = None,
        mortality: Mapping[str, ByGroup] | None = None,
        transitions: Mapping[str, Transition] | None = None,
        *,
        infection_by: Mapping[str, Mapping[str, str | Shares]] | None = None,
        imported: ByGroup | None = None,
        entering: Mapping[str, ByGroup] | None = None,
        seeded: Shares | None = None,
        vertical: Mapping[str, Mapping[str, ByGroup]] | None = None,
        fertility: Shares | None = None,
    ) -> None:
        self.states = as_names("states", states)
        self._set(infection=infection, infection_by=infection_by, imported=imported)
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
            entering=entering,
            seeded=seeded,
            vertical=vertical,
            fertility=fertility,
        )

    def _infections(self) -> dict[str, Named]:
        """`infection`, and each entry of `infection_by`, by its parameters' name."""
        others = (self.infection_by or {}).items()
        return {"infection": self.infection} | {
            f"infection_by.{k}": x for k, x in others
        }

    def _shares(self) -> Iterator[tuple[str, Named]]:
        """Each set of shares that is scaled to sum to 1, with its name."""
        for name, row in self._infections().items():
            branches = (x for x in row.items() if isinstance(x[1], Named))
            yield from ((f"{name}.{state}", shares) for state, shares in branches)
        if self.seeded is not None:
            yield "seeded", self.seeded

    def _vertical(self) -> dict[str, Named]:
        """The chances of `vertical` for each mother's state, by their name."""
        return {f"vertical.{k}": x for k, x in (self.vertical or {}).items()}

    def _check(self) -> None:
        check_distinct(state=self.states, transition=self.transitions)
        places = (
            {
                name: [*row, *(x for entry in row.entries for x in outcomes(entry))]
                for name, row in self._infections().items()
            }
            | {
                "infection_by": self.infection_by or (),
                "entering": self.entering or (),
                "seeded": self.seeded or (),
                "infectiousness": self.infectiousness,
                "susceptibility": self.susceptibility,
                "mortality": self.mortality,
                "vertical": self.vertical or (),
                "fertility": self.fertility or (),
            }
            | self._vertical()
            | {
                f"the transition {name!r}": [
                    *(*move.source, move.target),
                    *(*move._notified, *move._notified.values()),
                ]
                for name, move in self.transitions.items()
            }
        )
        for place, states in places.items():
            for state in states:
                if state not in self.states:
                    raise ValueError(
                        f"In {place}: {unknown('state', state, self.states)}"
                    )
        self._check_new_cases()
        self._check_roles()
        self._check_vertical()

    def _check_vertical(self) -> None:
        infected = self.infectiousness
        for mother, children in (self.vertical or {}).items():
            if mother not in infected:
                raise ValueError(
                    f"vertical has a route from {mother!r}, but an uninfected mother "
                    f"cannot infect her child. Choose from {', '.join(infected)}."
                )
            for child in (x for x in children if x not in infected):
                raise ValueError(
                    f"vertical.{mother} leads to {child!r}, which is not an infected "
                    f"state. Choose from {', '.join(infected)}; the other children are "
                    "born as entrants are."
                )

    def _check_new_cases(self) -> None:
        infected = self.infectiousness
        for name, row in self._infections().items():
            if row.keys() != self.infection.keys():
                raise ValueError(
                    f"{name} takes the place of infection, so it needs the same keys: "
                    f"{', '.join(self.infection)}."
                )
            for target in (x for entry in row.entries for x in outcomes(entry)):
                if target not in infected:
                    raise ValueError(
                        f"Infection leads to {target!r}, so that state needs a value "
                        "in infectiousness, even if it is 0."
                    )
        for name in ("infection_by", "seeded"):
            for state in (x for x in getattr(self, name) or () if x not in infected):
                raise ValueError(
                    f"{name} is for infected states, and {state!r} is not one. Choose "
                    f"from {', '.join(infected)}."
                )
        if self.states[0] in (self.entering or ()):
            raise ValueError(
                f"The rest of the entrants are in {self.states[0]!r}, so take that "
                "state out of entering."
            )
        for name, shares in self._shares():
            known = map(concrete, jax.tree.leaves(shares))
            if all(x is not None and not x.any() for x in known):
                raise ValueError(f"The shares in {name} are all 0. Raise one of them.")

    def _check_roles(self) -> None:
        infected = self.infectiousness
        if self.states[0] not in self.infection:
            raise ValueError(
                f"People enter in the first state, {self.states[0]!r}, so it must be a "
                "key of infection. Put a state that can be infected first."
            )
        for source in self.infection:
            if source in infected:
                raise ValueError(
                    f"{source!r} is a key of both infection and infectiousness, but "
                    "the infected cannot be infected again. Take it out of one."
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
            steps = [(source, move.target) for source in move.source]
            for source, target in [*steps, *move._notified.items()]:
                if target in infected and source not in infected:
                    raise ValueError(
                        f"The transition {name!r} leads from the uninfected state "
                        f"{source!r} to the infected state {target!r}. Only "
                        f"infection does that; if {source!r} is a latent state, give "
                        "it an infectiousness of 0."
                    )
