"""A disease's states, and the ways between them, without any rates."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._ingredients.chains import SI, SIR, Chained, Staged
from ..._ingredients.disease import Disease, outcomes
from ..._ingredients.fields import Named, by_structure, unchecked
from ..._ingredients.transitions import Transition


class Edge(NamedTuple):
    """A transition, by the numbers of its states."""

    name: str
    sources: tuple[int, ...]
    target: int
    notified: tuple[int, ...]
    """The states in which a partner who is notified moves."""
    notified_targets: tuple[int, ...]


class Route(NamedTuple):
    """Infection by those in some states, who all cause the same kinds of new case."""

    name: str
    """That of its entry in `Disease._infections`."""
    infectors: tuple[int, ...]
    targets: tuple[tuple[int, ...], ...]
    """The states to which it can take each susceptible state."""


def _routes(disease: Disease, susceptible: list[str]) -> tuple[Route, ...]:
    """The first is that of `infection`. Entries that are plainly the same share one."""
    number, rows, routes = disease.states.index, disease._infections(), {}
    for state in [None, *sorted(disease.infectiousness, key=number)]:
        by_state = f"infection_by.{state}"
        name = by_state if by_state in rows else "infection"
        row = [rows[name][x] for x in susceptible]
        key = tuple(row) if all(isinstance(x, str) for x in row) else name
        targets = tuple(tuple(map(number, outcomes(x))) for x in row)
        route = routes.setdefault(key, Route(name, (), targets))
        if state is not None:
            routes[key] = route._replace(infectors=(*route.infectors, number(state)))
    return tuple(routes.values())


class Graph(NamedTuple):
    """All that is static in a disease."""

    states: tuple[str, ...]
    susceptible: tuple[int, ...]
    routes: tuple[Route, ...]
    infected: tuple[int, ...]
    transitions: tuple[Edge, ...]
    lethal: bool
    entering: tuple[int, ...]
    """The states in which people enter."""
    imports: bool
    vertical: tuple[tuple[int, int], ...]
    """Each mother's state and child's state that infection at birth joins."""

    @staticmethod
    @by_structure
    def of(disease: Disease | Chained) -> "Graph":
        disease = as_graph(disease)
        number = disease.states.index
        susceptible = sorted(disease.infection, key=number)

        def edge(name: str, x: Transition) -> Edge:
            told = sorted((number(a), number(b)) for a, b in x._notified.items())
            sources = tuple(sorted(map(number, x.source)))
            return Edge(name, sources, number(x.target), *zip(*told, strict=True))

        return Graph(
            disease.states,
            tuple(map(number, susceptible)),
            _routes(disease, susceptible),
            tuple(sorted(map(number, disease.infectiousness))),
            tuple(edge(*x) for x in disease.transitions.items()),
            bool(disease.mortality),
            (0, *map(number, disease.entering or ())),
            disease.imported is not None,
            tuple(
                (number(mother), number(child))
                for mother, children in (disease.vertical or {}).items()
                for child in children
            ),
        )

    @property
    def first_states(self) -> set[int]:
        """Those in which people enter, or are born."""
        return {*self.entering, *(child for _, child in self.vertical)}

    def mask(self, states: Iterable[int]) -> np.ndarray:
        return np.isin(np.arange(len(self.states)), list(states))

    def pattern(self, sources: Sequence[int], targets: Sequence[int]) -> np.ndarray:
        """A column for each source: what one person's move does to each state."""
        identity = np.eye(len(self.states))
        return identity[:, list(targets)] - identity[:, list(sources)]

    def shift(self, j: int) -> np.ndarray:
        """The generator of a transition whose rate is 1."""
        edge, size = self.transitions[j], len(self.states)
        return self.pattern(range(size), [edge.target] * size) * self.mask(edge.sources)

    def reached(self, start: Iterable[int]) -> set[int]:
        """The states to which transitions lead from these, which are among them."""
        reachable = set(start)
        for x in self.transitions * len(self.states):
            told = zip(x.notified, x.notified_targets, strict=True)
            steps = [*((source, x.target) for source in x.sources), *told]
            reachable |= {after for before, after in steps if before in reachable}
        return reachable

    def at_risk(self, state: int) -> bool:
        """Whether someone in this state can be infected, now or later."""
        return bool(self.reached([state]) & set(self.susceptible))

    def new_cases(self, infectors: Iterable[int]) -> set[int]:
        """The states in which those whom these infect begin."""
        routes = (x for x in self.routes if set(x.infectors) & set(infectors))
        return {state for route in routes for row in route.targets for state in row}

    def strains(self) -> list[tuple[int, ...]]:
        """The sets of infected states that give rise to each other by infection."""
        descent = {state: {state} for state in self.infected}
        for descendants in [*descent.values()] * len(descent):
            descendants |= self.reached(
                self.new_cases(descendants) | descendants
            ) & set(self.infected)
        sets = (
            tuple(x for x in self.infected if x in descendants and state in descent[x])
            for state, descendants in descent.items()
        )
        return [x for x in dict.fromkeys(sets) if self.new_cases(x) & set(x)]

    @property
    def disease_free(self) -> np.ndarray:
        """The states that people reach without infection."""
        return self.mask(self.reached(set(self.entering) - set(self.infected)))

    @property
    def reinfects(self) -> bool:
        return any(map(self.at_risk, self.new_cases(self.infected)))

    @property
    def recurs(self) -> bool:
        """Whether everyone stays at risk, so that infection can last without births."""
        return not self.lethal and all(map(self.at_risk, range(len(self.states))))


def _named(items: dict[str, Any]) -> Named:
    return Named(tuple(items), tuple(items.values()))


def as_graph(disease: Disease | Chained) -> Disease:
    """`SI`, `SIR` or `Staged` with named states, as in the P-system's labels."""
    if isinstance(disease, Disease):
        return disease
    assert isinstance(disease, SI | SIR | Staged)
    multiples = getattr(disease, "infectiousness", (1.0,))
    stages = [f"I{i + 1}" for i in range(len(multiples))] if multiples[1:] else ["I"]
    onward = getattr(disease, "progression", ())
    rates = {f"progression.{i}": rate for i, rate in enumerate(onward)}
    recovery = getattr(disease, "gamma", getattr(disease, "recovery", None))
    rates |= {} if recovery is None else {"recovery": recovery}
    states = ("S", *stages) if recovery is None else ("S", *stages, "R")
    moves = {
        name: unchecked(
            Transition,
            source=(states[i],),
            target=states[i + 1],
            rate=x,
            **dict.fromkeys(("notify", "notified")),
        )
        for i, (name, x) in enumerate(rates.items(), 1)
    }
    deaths = getattr(disease, "mortality", None) or ()
    return unchecked(
        Disease,
        beta=disease.beta,
        states=states,
        infection=_named({"S": stages[0]}),
        infectiousness=_named(dict(zip(stages, multiples, strict=True))),
        susceptibility=_named({}),
        mortality=_named(dict(zip(stages, deaths, strict=False))),
        transitions=_named(moves),
        **dict.fromkeys(("infection_by", "imported", "entering", "seeded")),
        **dict.fromkeys(("vertical", "fertility")),
    )
