"""The rates of a population's channels through time, as straight lines."""

import itertools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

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
from .rules import highest_relative_rates

# Schedules are followed in straight lines that stay this close, relative to their peak.
_TOLERANCE = 1e-4
_BATCH = 64


@eqx.filter_jit
def _arrays(network: Any, disease: Any, ts: Any) -> tuple[Contacts, NaturalHistory]:
    contacts = contacts_of(network)
    both = contacts, history_of(disease, contacts.strata)
    return jax.vmap(lambda t: frozen(both, t))(ts)


class Timeline:
    """Those of one model, on a clock that reads 0 at `start`."""

    def __init__(self, model: Any, start: float) -> None:
        self._ingredients = since((model.network, model.disease), jnp.asarray(start))
        self.first: tuple[Contacts, NaturalHistory] = jax.tree.map(
            lambda x: x[0], self._at(np.zeros(1))
        )

    def _at(self, ts: np.ndarray) -> tuple[Contacts, NaturalHistory]:
        padded = np.pad(ts, (0, -len(ts) % _BATCH), mode="edge").reshape(-1, _BATCH)
        parts = [_arrays(*self._ingredients, jnp.asarray(batch)) for batch in padded]
        return jax.tree.map(
            lambda *x: np.concatenate(x, dtype=float)[: len(ts)], *parts
        )

    def _rates(self, ts: np.ndarray, channels: np.ndarray, births: float) -> np.ndarray:
        """By time: the channels' rates, the chances of notifying, the targets' values,
        and that time."""
        contacts, history = self._at(ts)
        kinds, mu = contacts.partnerships + contacts.encounters, contacts.mu
        demography: Any = contacts.demography
        graph, most = history.graph, highest_relative_rates(self.first[0])
        network, bands = self._ingredients[0], contacts.strata.groups.bands

        def move(i: int, g: int, h: int) -> Any:
            back, i = divmod(i, len(network.moves))
            if not back:
                return demography.move_rates[i][:, g]
            weights = network.groups.entries
            ratio = float(weights[h // bands]) / float(weights[g // bands])
            return (
                demography.move_rates[i][:, h]
                * ratio
                * network.moves.entries[i].balanced
            )

        def rate(action: int, i: int, g: int, s: int, h: int, t: int, aim: int) -> Any:
            if action == tb.BIRTH:
                share = 1.0 if history.entering is None else history.entering[:, g, s]
                return births * contacts.entering[:, g] * share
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
                return contacts.partnerships[i].pairing[:, g, h] / (1 + (g == h))
            if action == tb.IMPORT:
                return np.asarray(history.imported)[:, g, graph.susceptible.index(s)]
            risk = history.susceptibility[:, g, graph.susceptible.index(s)]
            risk = risk * kinds[i].acts * history.infectiousness[:, h, t]
            if action == tb.TRANSMIT:
                return risk
            e = i - len(contacts.partnerships)
            return (
                risk * contacts.encounters[e].meeting[:, g, h] * most[e, g] * most[e, h]
            )

        columns = [rate(row[0], *row[tb.KIND :]) for row in channels.tolist()]
        pairs = itertools.product(
            range(len(graph.transitions)), range(len(contacts.partnerships))
        )
        columns += [history.notify.get(x, 0 * mu) for x in pairs]
        rates = np.column_stack(columns + [x.value for x in history.targets])
        # The models raise a rate of 0 to `negligible`; here it must be 0 again.
        return np.column_stack(
            [np.where(rates < safe.negligible() ** 0.8, 0.0, rates), ts]
        )

    def follow(self, channels: np.ndarray, births: float, horizon: float) -> None:
        """Lay straight lines along any schedules, up to `horizon`.

        `births` turns entrants per head into those of a run.
        """
        grows = getattr(self._ingredients[0], "growth", None) is not None
        if not (schedules(self._ingredients) or grows) or not horizon:
            self._knots = np.array([0.0, np.inf])
            self.rates = self._rates(np.zeros(2), channels, births)
            return
        steps = np.hstack([np.zeros(0), *breakpoints(self._ingredients)])
        steps = steps[(steps > 0) & (steps <= horizon)]
        margin = 8 * safe.epsilon() * horizon
        middles = [float(t) for t, _ in sharp_changes(self._ingredients)]
        known = *steps, *(steps - margin), *middles
        knots = np.union1d(np.linspace(0, horizon, 33), np.clip(known, 0, horizon))
        while True:
            rates, widths = self._rates(knots, channels, births), np.diff(knots)
            slack, rough = _TOLERANCE * rates.max(axis=0) + 1e-300, False
            for x in (0.3, 0.7):
                inner = self._rates(knots[:-1] + x * widths, channels, births)
                errors = abs(inner - rates[:-1] - x * np.diff(rates, axis=0))
                rough |= (errors > slack).any(axis=1) & (widths > 4 * margin)
            if not np.any(rough):
                break
            knots = np.union1d(knots, (knots[:-1] + widths / 2)[rough])
        self._knots, self.rates = knots, rates

    def windows(self, start: float, end: float) -> Iterator[tuple[np.ndarray, float]]:
        """For each window in the span: the rates at its ends, and where to stop."""
        first = int(np.searchsorted(self._knots, start, "right")) - 1
        for i in range(first, int(np.searchsorted(self._knots, end))):
            yield self.rates[i : i + 2], min(float(self._knots[i + 1]), end)

    def rates_at(self, t: float) -> np.ndarray:
        """As a run has them."""
        i = min(int(np.searchsorted(self._knots, t, "right")), len(self._knots) - 1)
        low, high = self._knots[i - 1 : i + 1]
        before, after = self.rates[i - 1 : i + 1]
        return before + (after - before) * (t - low) / (high - low)
