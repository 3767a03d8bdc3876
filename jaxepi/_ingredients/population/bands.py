"""The pairs of age bands that can hold partnerships, and how those pairs age."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._numerics.axes import spread, take
from .kinds import AgeGap

Pairs = Float[Array, "own states other states"]
"""A row for each pair of bands and own group; then each member's state, and between
those the partner's group."""

# The open band counts as this many bands, for the gap in age.
_OPEN = 3


def _gaps(ages: Sequence[int], gap: AgeGap) -> tuple[np.ndarray, np.ndarray]:
    """The gap between each two bands, and whether it is within the limits."""
    edges = np.arange(len(ages) + _OPEN - 1.0) * (ages[1] - ages[0])
    gaps = edges[None] - edges[:, None]
    return gaps, (gap.limits[0] <= gaps) & (gaps <= gap.limits[1])


def _with_open_band(table: Any) -> Any:
    """A table over the bands of `_gaps`, averaged over those of the open band."""
    size = len(table) - _OPEN + 1
    mean = np.eye(size)[np.minimum(np.arange(len(table)), size - 1)]
    mean /= mean.sum(axis=0)
    rows = (table[:, None] * mean[:, :, None]).sum(axis=0)
    return (rows[:, :, None] * mean[None]).sum(axis=1)


def kernel(ages: Sequence[int], gap: AgeGap | None) -> Float[Array, "bands bands"]:
    """K, the *preference* of each band of the first side for each of the second."""
    if gap is None:
        return jnp.ones((len(ages), len(ages)))
    gaps, within = _gaps(ages, gap)
    variance = gap.sd**2 + (ages[1] - ages[0]) ** 2 / 6
    return _with_open_band(
        jnp.exp(-((gaps - gap.mean) ** 2) / (2 * variance)) * (1.0 * within)
    )


class BandPairs(NamedTuple):
    """The pairs of bands that are stored. Without ages there is one."""

    pairs: np.ndarray
    """Rows of the own band and the partner's."""
    bands: int
    mirror: np.ndarray
    """For each row of the view from the other side, the row here."""

    @classmethod
    def of(
        cls, ages: Sequence[int], gap: AgeGap | None, sides: int, debut: int = 0
    ) -> "BandPairs":
        """Those that `gap` reaches from band `debut` on, and those they age into."""
        size = max(len(ages), 1)
        stored = np.ones((size, size), bool)
        if gap is not None:
            stored = _with_open_band(1.0 * _gaps(ages, gap)[1]) > 0
        stored[:debut] = stored[:, :debut] = False
        for _ in ages:
            stored[*np.minimum(np.argwhere(stored) + 1, size - 1).T] = True
        pairs = np.argwhere(stored)
        mirror = np.lexsort(pairs.T) if sides == 1 else np.arange(len(pairs))
        return cls(pairs, size, mirror)

    @property
    def opposite(self) -> "BandPairs":
        """The view from the other side."""
        return self._replace(pairs=self.pairs[self.mirror, ::-1])

    def classes(
        self, own: np.ndarray, other: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From each side's classes, that of each row of `Pairs` and of its partners."""
        own, other = (
            x.reshape(-1, self.bands).T[band]
            for x, band in zip((own, other), self.pairs.T, strict=True)
        )
        return own.ravel(), other.repeat(own.shape[1] if self.bands > 1 else 1, axis=0)

    def blocks(self, pairs: Any) -> Any:
        """`Pairs`, with an axis for the pair of bands and one for the own group."""
        return pairs.reshape(len(self.pairs), -1, *pairs.shape[1:])

    def turned(self, pairs: Any) -> Any:
        """The same pairs, seen from the other side."""
        mirrored = self.blocks(pairs).transpose(0, 3, 4, 1, 2)
        mirrored = (
            mirrored[self.mirror] if (np.diff(self.mirror) < 0).any() else mirrored
        )
        return mirrored.reshape(-1, *mirrored.shape[2:])

    def ageing(self, own: Array, other: Array) -> Pairs:
        """The rate at which pairs move up, from that of each member.

        *Both members age together*, at the mean of their rates, which keeps their gap.
        Beside a member of the open band, whose rate is 0, the other moves alone.
        """
        alone = (self.pairs == self.bands - 1).any(axis=1)
        weight = np.where(alone, 1.0, 0.5).repeat(len(own) // len(alone))
        return own * weight[:, None, None, None] + other * weight[:, None, None, None]

    def arriving(self, flux: Pairs) -> Pairs:
        """Where pairs that leave by ageing arrive."""
        number = np.zeros((self.bands, self.bands), int)
        number[*self.pairs.T] = np.arange(len(self.pairs))
        rows = np.flatnonzero((self.pairs < self.bands - 1).any(axis=1))
        older = number[*np.minimum(self.pairs[rows] + 1, self.bands - 1).T]
        moved = spread([take(self.blocks(flux), rows)], [older], len(self.pairs))
        return moved.reshape(flux.shape)
