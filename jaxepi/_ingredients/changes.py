"""The schedule that an intervention makes of a value."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._numerics import safe
from .domains import as_number
from .fields import substitute
from .schedules import Schedule, at_peak, bends, frozen, jumps, since, time_of_jump

# The slope for `over` at 0 is the mean effect of all the shares of the change, from 0
# to 1. So an instant change is made in small steps through the nodes of Gauss's rule,
# each of which lasts its weight times `over`.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_SHARES = [*((_NODES + 1) / 2).tolist(), 1.0]
_BEGINNINGS = np.append(0, _WEIGHTS.cumsum() / 2).tolist()
# Interventions that begin together are moved apart by this many `negligible_time`s.
_SPACING = 0.37


class Changed(Schedule):
    """A value that blends from what it would have been to what an intervention says."""

    baseline: Any
    at: Array
    over: Array
    value: Array
    until: Array | None
    strength: Array | None
    scales: bool = eqx.field(static=True)
    rank: int = eqx.field(static=True)
    """How many interventions are applied after its own."""
    nonlinear: bool = eqx.field(static=True)
    """Whether a blend's mean effect may differ from that of its middle."""
    pause: Array | None
    """If an instant change is made in small steps, the negligible time between them."""

    def _blend(self, old: Array, share: ArrayLike) -> Array:
        share = share if self.strength is None else share * self.strength
        return old + share * (self.value * (old if self.scales else 1.0) - old)

    def _step(self) -> list[tuple[Array, float]]:
        """If `over` is 0: when the share of the change rises, and to what."""
        if self.pause is None:
            return [(self.at + self.over / 2, 1.0)]
        stairs = zip(_BEGINNINGS, _SHARES, strict=True)
        return [
            (self.at + begins * self.over - (len(_NODES) - i) * self.pause, share)
            for i, (begins, share) in enumerate(stairs)
        ]

    def __call__(self, t: ArrayLike) -> Array:
        t, end = as_number("t", t), self.at + self.over
        during = safe.divide(safe.clip(t, self.at, end) - self.at, self.over)
        stepped = jnp.zeros_like(during)
        for time, share in self._step():
            stepped = jnp.where(t >= time, share, stepped)
        share = jnp.where(self.over > 0, jnp.where(t >= end, 1.0, during), stepped)
        if self.until is not None:
            share = jnp.where(t >= self.until, 0.0, share)
        return self._blend(frozen(self.baseline, t), share)

    def _moved(self, at: Array, shift: Callable[[Array], Array]) -> "Changed":
        until = None if self.until is None else shift(self.until)
        return substitute(substitute(self, ("at",), at), ("until",), until)

    def _peak(self) -> Array:
        peak = at_peak(self.baseline)
        return jnp.maximum(peak, self._blend(peak, 1.0))

    def _since(self, start: Array) -> Schedule:
        # The first state is built on the old values, so a change at the start comes
        # just after it.
        elapsed = time_of_jump(self.at, start)
        at = elapsed + jnp.where(elapsed == 0, safe.epsilon() ** 0.6, 0.0)
        moved = self._moved(at, lambda t: time_of_jump(t, start))
        return substitute(moved, ("baseline",), since(self.baseline, start, False))

    def _jumps(self) -> tuple[Array, ...]:
        blends, times = self.over > 0, [time for time, _ in self._step()]
        changed_times = [jnp.where(blends, self.at, time) for time in times]
        changed_times.append(jnp.where(blends, self.at + self.over, times[-1]))
        return *jumps(self.baseline), *changed_times, *jax.tree.leaves(self.until)

    def _bends(self) -> tuple[Array, ...]:
        return tuple(bends(self.baseline))

    def _offsets_taken(self) -> int:
        inner = (
            self.baseline._offsets_taken() if isinstance(self.baseline, Schedule) else 0
        )
        return max(inner, 1 + int((self.rank + 1) * _SPACING))

    def _earlier(self, offset: int) -> Schedule:
        """`offset` moves the baseline's jumps, and `rank` the intervention's own.

        So an intervention changes all its values at exactly the same time.
        """

        def shift(t: Array) -> Array:
            return (
                t - self.rank * _SPACING * safe.negligible_time(t) if self.rank else t
            )

        # Never to before the start, whose state is built on the old values.
        at, least = shift(self.at), jax.lax.stop_gradient(self.at) / 2
        moved = self._moved(
            jnp.where((least > 0) & (at < least), self.at - least, at), shift
        )
        # Float32 has too few digits to tell the times of the small steps apart.
        if self.nonlinear and safe.is_double():
            duration = jnp.minimum(
                _SPACING * safe.negligible_time(self.at), abs(least) / 2
            )
            moved = substitute(moved, ("pause",), duration / len(_SHARES))
        if not isinstance(self.baseline, Schedule):
            return moved
        return substitute(moved, ("baseline",), self.baseline._earlier(offset))
