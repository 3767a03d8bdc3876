"""Any disease as arrays by group and state."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._host.spelling import unknown
from ..._ingredients.chains import Chained
from ..._ingredients.disease import Disease
from ..._ingredients.fields import Named, components
from ..._ingredients.measures import Count, Share
from ..._ingredients.population.limits import Limit
from ..._ingredients.population.strata import Strata
from ..._ingredients.products import multiplied
from ..._ingredients.schedules import breakpoints, frozen
from ..._ingredients.selectors import assigned, reached, require_all, tabulated
from ..._ingredients.tables import Term, table, timed
from ..._ingredients.transitions import Target
from ..._numerics import safe
from .graph import Graph, as_graph
from .selection import select


class TargetRate(eqx.Module):
    """A `Target`, in the groups for which it drives a transition."""

    transition: int = eqx.field(static=True)
    groups: tuple[bool, ...] = eqx.field(static=True)
    measure: Share | Count = eqx.field(static=True)
    value: Float[Array, ""]
    within: Float[Array, ""]
    alone: bool = eqx.field(static=True)
    """Whether nothing else brings people to the states that its measure counts."""
    one_sided: bool = eqx.field(default=False, static=True)
    """Whether its slopes may be one-sided, which those of a root cannot be."""


class NaturalHistory(eqx.Module):
    """A disease's rates. Each is a schedule of such arrays if it changes in time."""

    graph: Graph = eqx.field(static=True)
    susceptibility: Float[Array, "groups susceptible"]
    """With `beta` in it."""
    infectiousness: Float[Array, "groups states"]
    mortality: Float[Array, "groups states"]
    rates: tuple[Float[Array, " groups"], ...]
    """Of each transition."""
    generator: Float[Array, "groups states states"]
    """Q: transitions, from the last axis to the one before, and excess deaths."""
    notify: dict[tuple[int, int], Float[Array, ""]]
    """The chance for a transition and a kind of partnership, where one was given."""
    targets: tuple[TargetRate, ...]
    """Their rates depend on the state, and are not in `rates` or `generator`."""
    branches: tuple[Float[Array, "groups states susceptible"] | None, ...]
    """For each route that branches, the share of its new cases in each state."""
    imported: Float[Array, "groups susceptible"] | None
    entering: Float[Array, "groups states"] | None
    seeded: Float[Array, "groups states"] | None
    fertility: Float[Array, "groups states"] | None
    """The factor on a mother's."""
    vertical: Float[Array, "groups states states"] | None
    """By the mother's group and state, the chance of each infected state at birth."""


def _chances(name: str, notify: Any, strata: Strata) -> dict[int, Any]:
    partnerships = [sides.name for sides in strata.partnerships]
    if not isinstance(notify, Named):
        return {} if notify is None else dict.fromkeys(range(len(partnerships)), notify)
    for kind in notify:
        if kind not in strata.kinds:
            raise ValueError(f"In {name}.notify: {unknown('kind', kind, partnerships)}")
        if kind not in partnerships:
            raise ValueError(
                f"{name}.notify names {kind!r}, but encounters leave no current "
                "partner to notify. Take it out."
            )
    return {partnerships.index(kind): chance for kind, chance in notify.items()}


def check_history(disease: Disease | Chained, strata: Strata) -> None:
    """Raise unless the disease's selectors and kinds are those of the population."""
    disease, groups = as_graph(disease), strata.groups
    require_all(disease.beta, groups, "beta")
    reached(disease.imported, groups, "imported")
    fields = "infectiousness", "susceptibility", "mortality", "entering", "fertility"
    by_state = [(x, getattr(disease, x) or {}) for x in fields]
    by_state += [*disease._shares(), *disease._vertical().items()]
    for name, values in by_state:
        for state, value in values.items():
            reached(value, groups, f"{name}.{state}")
    graph = Graph.of(disease)
    for edge, move in zip(graph.transitions, disease.transitions.entries, strict=True):
        reached(move.rate, groups, f"{edge.name}.rate")
        _chances(edge.name, move.notify, strata)
        for target in (x for x in components(move) if isinstance(x, Target)):
            _, counted, base, *_ = select(target.measure, strata, graph)
            onward = graph.mask(graph.reached([edge.target]))
            # A share also rises if people leave those among whom it is taken.
            if not counted[:, onward].any() and (
                base is None or base[:, onward].any(axis=0).all()
            ):
                raise ValueError(
                    f"{edge.name!r} moves people to {graph.states[edge.target]!r}, "
                    f"which cannot raise {target.measure}. Give its Target a measure "
                    "that counts that state."
                )


def _is_alone(
    target: Target, j: int, groups: np.ndarray, strata: Strata, graph: Graph
) -> bool:
    """As `TargetRate.alone`, for the target of transition `j` in these groups."""
    counted = select(target.measure, strata, graph).counted
    states = np.asarray(counted.any(axis=0))
    ends = [*graph.first_states]
    ends += [x for route in graph.routes for row in route.targets for x in row]
    for i, edge in enumerate(graph.transitions):
        if i != j and not states[list(edge.sources)].all():
            ends += edge.target, *edge.notified_targets
    return not (states[ends].any() or counted[~groups].any())


def _by_state(values: Named, strata: Strata, graph: Graph) -> Any:
    """A table by group and state, or a schedule of those."""
    identity = np.eye(len(graph.states))
    terms = (
        (x, np.outer(wins, identity[graph.states.index(state)]))
        for state, value in values.items()
        for x, wins in assigned(value, strata.groups, "")
    )
    return table(np.zeros((len(strata.groups), len(identity))), terms)


def _shares(values: Named | str, strata: Strata, graph: Graph) -> Array:
    if isinstance(values, str):
        one_state = 1.0 * graph.mask([graph.states.index(values)])
        return jnp.tile(one_state, (len(strata.groups), 1))
    # As with rates, a share of 0 must leave its state not quite empty.
    named = graph.mask(map(graph.states.index, values))
    weights = _by_state(values, strata, graph) + (safe.negligible() * named)[None]
    return weights / weights.sum(axis=1, keepdims=True)


def _fertility(disease: Disease, strata: Strata, graph: Graph) -> Array | None:
    if disease.fertility is None:
        return None
    unchanged = np.ones((len(strata.groups), len(graph.states)))
    for state, value in disease.fertility.items():
        unchanged[reached(value, strata.groups, ""), graph.states.index(state)] = 0
    return _by_state(disease.fertility, strata, graph) + unchanged


def _vertical(disease: Disease, strata: Strata, graph: Graph) -> Any:
    if not graph.vertical:
        return None
    named = np.zeros((len(graph.states),) * 2)
    terms: list[Term] = []
    for mother, child in graph.vertical:
        pattern = np.outer(graph.mask([mother]), graph.mask([child]))
        value = disease.vertical[graph.states[mother]][graph.states[child]]  # pyright: ignore[reportOptionalSubscript]
        parts = assigned(value, strata.groups, "")
        terms += [(x, np.multiply.outer(wins, pattern)) for x, wins in parts]
        named += pattern
    # As with rates, a chance of 0 must leave its state not quite empty.
    return table(np.tile(safe.negligible() * named, (len(strata.groups), 1, 1)), terms)


def _at_most_one(
    what: str, name: str, chances: Named, strata: Strata, graph: Graph
) -> Limit:
    """That the chances of these states never add up to more than 1, in any group."""
    by_state = _by_state(chances, strata, graph)

    def total(t: Any) -> Array:
        if jnp.ndim(t):
            # The native back end cannot search a long table for many times at once.
            return jax.lax.map(total, t).max(axis=0)
        return frozen(by_state, t).sum(axis=1)

    ts = [-jnp.inf, *breakpoints(chances), jnp.inf]
    most = jnp.stack([total(t) for t in ts]).max(axis=0)
    message = what + " in {kind} add up to {most:.4g} for {group}; the most is 1."
    return Limit(most <= 1 + 4 * safe.given_epsilon(), message, {"most": most}, name)


def history_limits(disease: Disease | Chained, strata: Strata) -> list[Limit]:
    """The conditions on a disease's shares, in each group."""
    disease = as_graph(disease)
    graph = Graph.of(disease)
    limits = [
        Limit(
            _by_state(shares, strata, graph).sum(axis=1) > 0,
            "The shares in {kind} are all 0 for {group}. Raise one of them.",
            {},
            name,
        )
        for name, shares in disease._shares()
    ]
    if (shares := disease.entering) is not None:
        limits.append(_at_most_one("The shares", "entering", shares, strata, graph))
    for name, chances in disease._vertical().items():
        limits.append(_at_most_one("The chances", name, chances, strata, graph))
    return limits


def history_of(disease: Disease | Chained, strata: Strata) -> NaturalHistory:
    disease, groups = as_graph(disease), strata.groups
    graph = Graph.of(disease)
    identity, size = np.eye(len(graph.states)), len(groups)

    def terms(value: Any, pattern: Any) -> list[Term]:
        parts = assigned(value, groups, "")
        return [(x, np.multiply.outer(1.0 * wins, pattern)) for x, wins in parts]

    def by_state(values: Named, patterns: np.ndarray) -> list[Term]:
        pairs = ((x, patterns[graph.states.index(k)]) for k, x in values.items())
        return [term for pair in pairs for term in terms(*pair)]

    at_risk = by_state(disease.susceptibility, identity[:, list(graph.susceptible)])
    ones = np.ones((size, len(graph.susceptible)))
    multiples = table(ones - sum(pattern for _, pattern in at_risk), at_risk)
    beta = table(0 * ones, terms(disease.beta, ones[0]))

    flows = by_state(disease.mortality, -identity[:, None] * identity[..., None])
    every, rates, targets = 0, [], []
    for j, given in enumerate(disease.transitions.entries):
        shift, parts = graph.shift(j), assigned(given.rate, groups, "")
        plain = [(x, wins) for x, wins in parts if not isinstance(x, Target)]
        rates.append(table(np.zeros(size), plain))
        flows += [(x, np.multiply.outer(1.0 * wins, shift)) for x, wins in plain]
        targets += [
            TargetRate(
                j,
                tuple(wins.tolist()),
                x.measure,
                multiplied(x.value),
                x.within,
                _is_alone(x, j, wins, strata, graph),
            )
            for x, wins in parts
            if isinstance(x, Target)
        ]
        every += shift
    # Closures divide by the size of a state. So each rate is raised by a negligible
    # amount, which keeps its target from being empty and gives a rate of 0 its slope.
    trickle = np.broadcast_to(safe.negligible() * every, (size, *identity.shape))

    def branches(row: Named) -> Array | None:
        entries = [row[graph.states[s]] for s in graph.susceptible]
        if all(isinstance(x, str) for x in entries):
            return None
        return jnp.stack([_shares(x, strata, graph) for x in entries], axis=2)

    def with_rest(shares: Array) -> Array:
        rest = safe.clip(1 - shares.sum(axis=1, keepdims=True), 0.0, 1.0)
        return shares + rest * identity[:1]

    imported = entering = None
    if disease.imported is not None:
        imported = tabulated(disease.imported, groups)
        imported = timed(lambda x, each: x[:, None] * each, imported, multiples)
    if disease.entering is not None:
        entering = timed(with_rest, _by_state(disease.entering, strata, graph))
    return NaturalHistory(
        graph,
        susceptibility=timed(lambda a, b: a * b, beta, multiples),
        infectiousness=_by_state(disease.infectiousness, strata, graph),
        mortality=_by_state(disease.mortality, strata, graph),
        rates=tuple(rates),
        generator=table(trickle, flows),
        notify={
            (j, k): chance
            for j, (name, move) in enumerate(disease.transitions.items())
            for k, chance in _chances(name, move.notify, strata).items()
        },
        targets=tuple(targets),
        branches=tuple(branches(disease._infections()[x.name]) for x in graph.routes),
        imported=imported,
        entering=entering,
        fertility=_fertility(disease, strata, graph),
        vertical=_vertical(disease, strata, graph),
        seeded=_shares(disease.seeded, strata, graph) if disease.seeded else None,
    )
