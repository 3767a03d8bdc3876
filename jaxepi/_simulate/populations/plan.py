"""A population and a disease as the rates of each channel, through time."""

import itertools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._ingredients.schedules import frozen, jumps, schedules, since
from ..._models.structured.contacts import Contacts, contacts_of, strata_of
from ..._models.structured.natural_history import Graph, NaturalHistory, history_of
from ..._numerics import safe
from ..process import MOST_SITES
from . import kernels as k
from .rules import highest_relative_rates, rules_of

# Schedules are followed in straight lines that stay this close, relative to their peak.
_TOLERANCE = 1e-4
_BATCH = 64


@eqx.filter_jit
def _arrays(network: Any, disease: Any, ts: Any) -> tuple[Contacts, NaturalHistory]:
    contacts = contacts_of(network)
    both = contacts, history_of(disease, contacts.strata)
    return jax.vmap(lambda t: frozen(both, t))(ts)


class Plan:
    """The rules of a finite population, on a clock that reads 0 at `start`."""

    def __init__(self, network: Any, disease: Any, size: int, start: float) -> None:
        self.size = size
        self.strata = strata_of(network)
        self.graph = Graph.of(disease)
        self._ingredients = since((network, disease), jnp.asarray(start))
        first = jax.tree.map(lambda x: x[0], self._at(np.zeros(1)))
        self.contacts: Contacts = first[0]
        self.history: NaturalHistory = first[1]
        if (load := self.load()) > MOST_SITES:
            raise ValueError(
                f"size={size:,} needs about {load:,.0f} binding sites; the limit is "
                f"{MOST_SITES:,}. Use a smaller size and more replicates."
            )
        self.rules, self.amounts = rules_of(self.contacts, self.graph)
        self._knots, self._rates = np.array([0.0, np.inf]), self.rates(np.zeros(2))

    def load(self) -> float:
        """What the memory of a run is in proportion to."""
        sites = self.contacts.shares @ self.strata.capacity.sum(axis=1)
        return self.size * max(float(sites), 1.0)

    def most_partners(self) -> int:
        return int(self.strata.capacity.sum(axis=1).max())

    def _at(self, ts: np.ndarray) -> tuple[Contacts, NaturalHistory]:
        padded = np.pad(ts, (0, -len(ts) % _BATCH), mode="edge").reshape(-1, _BATCH)
        parts = [_arrays(*self._ingredients, jnp.asarray(batch)) for batch in padded]
        return jax.tree.map(
            lambda *x: np.concatenate(x, dtype=float)[: len(ts)], *parts
        )

    def rates(self, ts: np.ndarray) -> np.ndarray:
        """By time: the channels' rates, the chances of notifying, and that time."""
        (contacts, history), at_risk = self._at(ts), self.graph.susceptible.index
        kinds = contacts.partnerships + contacts.encounters
        mu = contacts.mu
        most = highest_relative_rates(self.contacts)

        def rate(action: int, i: int, g: int, s: int, h: int, t: int) -> Any:
            if action == k.BIRTH:
                return mu * self.size * contacts.shares[:, g]
            if action in (k.DEATH, k.SUCCUMB):
                return mu if action == k.DEATH else history.mortality[:, g, s]
            if action == k.MOVE:
                return history.rates[i][:, g]
            if action == k.PART:
                return np.maximum(contacts.partnerships[i].ending - 2 * mu, 0.0)
            if action == k.JOIN:
                return contacts.partnerships[i].pairing[:, g, h] / (1 + (g == h))
            risk = history.susceptibility[:, g, at_risk(s)] * kinds[i].acts
            risk = risk * history.infectiousness[:, h, t]
            if action == k.TRANSMIT:
                return risk
            e = i - len(contacts.partnerships)
            return (
                risk * contacts.encounters[e].meeting[:, g, h] * most[e, g] * most[e, h]
            )

        columns = [rate(row[0], *row[k.KIND :]) for row in self.rules.channels.tolist()]
        pairs = itertools.product(
            range(len(self.graph.moves)), range(len(contacts.partnerships))
        )
        found = np.column_stack(
            [*columns, *(history.notify.get(x, 0 * mu) for x in pairs)]
        )
        # The models raise a rate of 0 to `negligible`; here it must be 0 again.
        return np.column_stack(
            [np.where(found < safe.negligible() ** 0.8, 0.0, found), ts]
        )

    def follow(self, horizon: float) -> None:
        """Lay straight lines along any schedules, up to `horizon`."""
        if not schedules(self._ingredients) or not horizon:
            return
        steps = np.array([float(t) for t in jumps(self._ingredients)])
        steps = steps[(steps > 0) & (steps <= horizon)]
        hair = 8 * safe.epsilon() * horizon
        knots = np.unique(
            [*np.linspace(0, horizon, 33), *steps, *(steps - hair).clip(0)]
        )
        while True:
            rates, widths = self.rates(knots), np.diff(knots)
            slack = _TOLERANCE * rates.max(axis=0)[None] + 1e-300
            errors = [
                abs(
                    self.rates(knots[:-1] + x * widths)
                    - rates[:-1]
                    - x * np.diff(rates, axis=0)
                )
                for x in (0.3, 0.7)
            ]
            rough = (np.maximum(*errors) > slack).any(axis=1) & (widths > 4 * hair)
            if not rough.any():
                break
            knots = np.union1d(knots, (knots[:-1] + widths / 2)[rough])
        self._knots, self._rates = knots, rates

    @property
    def first_rates(self) -> np.ndarray:
        """A window that holds the rates of time 0 for ever."""
        return self._rates[[0, 0]]

    def windows(self, start: float, end: float) -> Iterator[tuple[np.ndarray, float]]:
        """For each window in the span: the rates at its ends, and where to stop."""
        first = int(np.searchsorted(self._knots, start, "right")) - 1
        for i in range(first, int(np.searchsorted(self._knots, end))):
            yield self._rates[i : i + 2], min(float(self._knots[i + 1]), end)

    def rates_at(self, t: float) -> np.ndarray:
        """As a run has them."""
        i = min(int(np.searchsorted(self._knots, t, "right")), len(self._knots) - 1)
        low, high = self._knots[i - 1 : i + 1]
        before, after = self._rates[i - 1 : i + 1]
        return before + (after - before) * (t - low) / (high - low)
