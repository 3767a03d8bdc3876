"""The rates of a population's channels through time, as straight lines."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._ingredients.measures import Count
from ..._ingredients.schedules import (
    breakpoints,
    frozen,
    schedules,
    sharp_changes,
    since,
)
from ..._models.structured.contacts import Contacts, contacts_of
from ..._models.structured.natural_history import NaturalHistory, history_of
from ..._numerics import safe
from . import tables as tb
from .ages import adult_share
from .births import birth_rate
from .lines import Lines
from .rules import highest_relative_rates

_BATCH = 64


@eqx.filter_jit
def _arrays(network: Any, disease: Any, ts: Any) -> tuple[Contacts, NaturalHistory]:
    contacts = contacts_of(network)
    both = contacts, history_of(disease, contacts.strata)
    return jax.vmap(lambda t: frozen(both, t))(ts)


def without(rates: np.ndarray, channels: np.ndarray, *actions: int) -> np.ndarray:
    """A copy of these rows of rates, with 0 for the channels of these actions."""
    rates = rates.copy()
    rates[:, np.flatnonzero(np.isin(channels[:, tb.ACTION], actions))] = 0
    return rates


class Timeline:
    """Those of one model up to `horizon`, on a clock that reads 0 at `start`."""

    def __init__(self, model: Any, start: float, horizon: float) -> None:
        self._ingredients = since((model.network, model.disease), jnp.asarray(start))
        self._horizon, self._migration = horizon, None
        self.first: tuple[Contacts, NaturalHistory] = jax.tree.map(
            lambda x: x[0], self._at(np.zeros(1))
        )
        if self.first[0].migration is not None:
            self._migration = self._lines(
                lambda ts: np.asarray(self._at(ts)[0].migration)[:, None]
            )

    def _at(self, ts: np.ndarray) -> tuple[Contacts, NaturalHistory]:
        padded = np.pad(ts, (0, -len(ts) % _BATCH), mode="edge").reshape(-1, _BATCH)
        parts = [_arrays(*self._ingredients, jnp.asarray(batch)) for batch in padded]
        return jax.tree.map(
            lambda *x: np.concatenate(x, dtype=float)[: len(ts)], *parts
        )

    def _lines(
        self,
        functions: Callable[[np.ndarray], np.ndarray],
        pointwise: Sequence[int] = (),
    ) -> Lines:
        """Straight lines along functions of the model's rates."""
        network, horizon = self._ingredients[0], self._horizon
        trends = (getattr(network, x, None) for x in ("growth", "migration"))
        grows = any(x is not None for x in trends)
        if not (schedules(self._ingredients) or grows) or not horizon:
            return Lines.constant(functions)
        steps = np.hstack([np.zeros(0), *breakpoints(self._ingredients)])
        steps = steps[(steps > 0) & (steps <= horizon)]
        margin = 8 * safe.epsilon() * horizon
        middles = [float(t) for t, _ in sharp_changes(self._ingredients)]
        known = *steps, *(steps - margin), *middles
        knots = np.union1d(np.linspace(0, horizon, 33), np.clip(known, 0, horizon))
        return Lines.along(functions, knots, 4 * margin, pointwise)

    def fertile(self) -> np.ndarray:
        """Which groups give birth at some time."""
        if not (strata := self.first[0].strata).births:
            return np.zeros(len(strata.groups), bool)
        fertility = self._lines(lambda ts: np.asarray(self._at(ts)[0].fertility))
        return fertility.values.max(axis=0) > 0

    def weight(self, t: float) -> float:
        """The factor by which migration has multiplied everyone since time 0."""
        if self._migration is None:
            return 1.0
        return float(np.exp(self._migration.integral(t).item()))

    def _rates(self, ts: np.ndarray, channels: np.ndarray, scale: float) -> np.ndarray:
        """A row of rates for each time, with both entrants and births."""
        contacts, history = self._at(ts)
        kinds, mu = contacts.partnerships + contacts.encounters, contacts.mu
        demography: Any = contacts.demography
        graph, most = history.graph, highest_relative_rates(self.first[0])
        network, bands = self._ingredients[0], contacts.strata.groups.bands
        weights = np.array([self.weight(t) for t in ts])
        # Contacts are divided by the adults living, and not by everyone. This factor
        # keeps their rates at the start as the survey has them.
        adults = adult_share(self.first[0].shares, contacts.strata)

        def move(i: int, g: int, h: int) -> Any:
            back, i = divmod(i, len(network.moves))
            if not back:
                return demography.move_rates[i][:, g]
            shares = network.groups.entries
            ratio = float(shares[h // bands]) / float(shares[g // bands])
            return (
                demography.move_rates[i][:, h]
                * ratio
                * network.moves.entries[i].balanced
            )

        def rate(action: int, i: int, g: int, s: int, h: int, t: int, aim: int) -> Any:
            if action == tb.ENTER:
                share = 1.0 if history.entering is None else history.entering[:, g, s]
                return scale * contacts.entering[:, g] * share / weights
            if action in tb.BIRTHS:
                return birth_rate(contacts, history, action, (g, s), (h, t))
            if action == tb.DEATH:
                return mu if demography is None else demography.leaving[:, g]
            if action == tb.SUCCUMB:
                return history.mortality[:, g, s]
            if action == tb.TRANSITION:
                return (
                    history.rates[i][:, g]
                    if aim < 0
                    else 1 / history.targets[aim].within
                )
            if action == tb.MOVE:
                return move(i, g, h)
            if action == tb.PART:
                return np.maximum(contacts.partnerships[i].ending - 2 * mu, 0.0)
            if action == tb.JOIN:
                pairing = contacts.partnerships[i].pairing[:, g, h]
                return adults * pairing / (1 + (g == h))
            if action == tb.IMPORT:
                return np.asarray(history.imported)[:, g, graph.susceptible.index(s)]
            risk = history.susceptibility[:, g, graph.susceptible.index(s)]
            risk = risk * kinds[i].acts * history.infectiousness[:, h, t]
            if action == tb.TRANSMIT:
                return risk
            e = i - len(contacts.partnerships)
            meeting = adults * contacts.encounters[e].meeting[:, g, h]
            return risk * meeting * most[e, g] * most[e, h]

        columns = [rate(row[0], *row[tb.KIND :]) for row in channels.tolist()]
        pairs = itertools.product(
            range(len(graph.transitions)), range(len(contacts.partnerships))
        )
        columns += [history.notify.get(x, 0 * mu) for x in pairs]
        columns += [
            x.value / weights if isinstance(x.measure, Count) else x.value
            for x in history.targets
        ]
        rates = np.column_stack(columns)
        # The models raise a rate of 0 to `negligible`; here it must be 0 again.
        rates = np.where(rates < safe.negligible() ** 0.8, 0.0, rates)
        return np.column_stack([rates, weights, ts])

    def before_start(self, channels: np.ndarray, scale: float) -> np.ndarray:
        """A window that holds the rates of time 0, with entrants and no births.

        `scale` turns entrants per head into those of a run.
        """
        return without(self._rates(np.zeros(2), channels, scale), channels, *tb.BIRTHS)

    def from_start(self, channels: np.ndarray, scale: float) -> Lines:
        """The rates from time 0, when any births take the place of the entrants."""
        replaced = [tb.ENTER] if self.first[0].strata.births else []
        return self._lines(
            lambda ts: without(self._rates(ts, channels, scale), channels, *replaced),
            pointwise=[tb.WEIGHT],
        )
