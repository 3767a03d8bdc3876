"""From what each group reports to who is joined to whom."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._numerics import safe
from ..._numerics.axes import inner
from .strata import Sides


class Mixing(NamedTuple):
    """One kind of contact, balanced."""

    ends: Float[Array, "groups groups"]
    """Ends of partnerships, or encounters per unit of time, per head of everyone."""
    factor: Float[Array, " groups"]
    """What balancing did to each group's figure."""
    totals: Float[Array, " sides"]
    """What each side reported, per head of everyone."""
    stranded: Bool[Array, " groups"] | None = None
    """With ages: who reports partners, though none are within the age gap."""


def _like_with_like(a: Array, b: Array, alike: np.ndarray) -> Array:
    """Like groups pair with each other as far as they can; the rest mix at random."""
    rows, columns = a[:, None], b[None]
    rounding = 16 * safe.given_epsilon()
    tied = jnp.abs(rows - columns) <= rounding * rows
    matched = alike * jnp.where(tied, (rows + columns) / 2, jnp.minimum(rows, columns))
    a_left, b_left = a - matched.sum(axis=1), b - matched.sum(axis=0)
    left, p, q = a_left.sum(), a / a.sum(), b / b.sum()
    # If like has paired with like in full, nothing is `left`, and `rest` would be 0 /
    # 0. `linear` is then used. It is 0 too, but its slope keeps each group's total
    # right. With two groups a side, that slope is the mean of the two one-sided ones.
    corner = left <= rounding * a.sum()
    linear = jnp.outer(a_left - left * p, q) + jnp.outer(p, b_left)
    rest = jnp.outer(a_left, b_left / jnp.where(corner, 1.0, left))
    return jnp.where(corner, linear, rest) + matched


def mix(sides: Sides, shares: Array, means: Array, assortativity: Array) -> Mixing:
    """*Balancing* and *mixing* of the degrees, or rates, that the groups report."""
    size = len(shares)
    totals = jnp.stack([(shares * means)[side].sum() for side in sides.members])
    reported = shares * (means + safe.negligible())
    if len(sides.members) == 1:
        random = jnp.outer(reported, reported / reported.sum())
        ends = (1 - assortativity) * random + assortativity * jnp.diag(reported)
        return Mixing(ends, jnp.ones(size), totals)
    first, second = sides.members
    ratio = jnp.sqrt(reported[second].sum() / reported[first].sum())
    a, b = reported[first] * ratio, reported[second] / ratio
    block = (1 - assortativity) * jnp.outer(a, b / b.sum())
    block += assortativity * _like_with_like(a, b, sides.alike)
    ends = jnp.zeros((size, size)).at[np.ix_(first, second)].set(block)
    factor = jnp.zeros(size).at[first].set(ratio).at[second].set(1 / ratio)
    return Mixing(ends + ends.T, factor, totals)


def mix_by_age(
    sides: Sides, shares: Array, means: Array, assortativity: Array, kernel: Array
) -> Mixing:
    """*Mixing by age*: bands meet by their preference, and within them groups mix."""
    bands, both = sides.bands, (sides.members[0], sides.members[-1])

    def by_side(means: Array) -> list[Array]:
        return [(shares * means)[side].reshape(-1, bands.bands).T for side in both]

    def within_reach(a: Array, b: Array) -> tuple[Array, Array]:
        return inner(kernel, b.sum(1)[None], 1), inner(kernel, a.sum(1)[:, None], 0)

    def groups(p: Array, q: Array) -> Array:
        like = _like_with_like(p, q, sides.alike)
        return (1 - assortativity) * jnp.outer(p, q) + assortativity * like

    reported, (i, j) = by_side(means + safe.negligible()), bands.pairs.T
    first, second = (
        safe.ratio(x.sum(axis=1), jnp.sqrt(reach + safe.negligible() ** 2))
        for x, reach in zip(reported, within_reach(*reported), strict=True)
    )
    p, q = (x / x.sum(axis=1, keepdims=True) for x in reported)
    total = (kernel * jnp.outer(first, second))[i, j]
    blocks = total[:, None, None] * jax.vmap(groups)(p[i], q[j])
    own, other = bands.classes(*both)
    ends = jnp.zeros((len(shares),) * 2)
    ends = ends.at[own[:, None], other].set(blocks.reshape(other.shape))
    given, stranded = by_side(means), jnp.zeros(len(shares), bool)
    for side, x, reach in zip(both, given, within_reach(*given), strict=True):
        stranded = stranded.at[side].set(((x > 0) & (reach <= 0)[:, None]).T.ravel())
    ends = ends if len(sides.members) == 1 else ends + ends.T
    totals = jnp.stack([x.sum() for x in given])
    return Mixing(ends, jnp.ones_like(shares), totals, stranded)
