"""Importance sampling with many parameters, whose proposals come by way of an emulator.

No simple distribution is close enough to such a posterior. But the model's curves are
smooth in its parameters, so some hundreds of solves give an emulator of them, on which
NUTS is cheap. Each of its draws is then solved, and weighted by the ratio of the true
density to the emulated one. So a poor emulator costs solves, and not accuracy.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.random import Generator
from scipy import special

from .._evaluate import Advance, side_by_side
from .._numerics import importance
from .._numerics.emulator import Emulator, emulate
from .._numerics.smc import Particles
from . import nuts
from .density import Density, Whitening, in_blocks
from .posterior import Posterior
from .priors import lenient

_MOST_ROUNDS = 4
_CHAINS, _WARMUP, _THINNING = 4, 150, 8
# Proposals for each draw. With a few to spare, resampling makes hardly any copies.
_SURPLUS = 1.2
_FEWEST_PROPOSALS = 600
_SOLVES_FOR_A_PARAMETER, _MOST_TO_EMULATE = 20, 2048
# The least that the weighted proposals must be worth, as a share of their number.
_LEAST_EFFICIENCY = 0.6


class _Emulated(eqx.Module):
    """The potential in whitened coordinates, with the emulator in the model's place."""

    density: Density
    whitening: Whitening
    emulator: Emulator

    def __call__(self, w: Array) -> Array:
        ends = np.cumsum([len(term.occasions) for term in self.density.terms])
        rows = self.emulator(w[: len(self.density.space.names)])
        return self.density.potential(self.whitening, w, jnp.split(rows, ends[:-1]))


@eqx.filter_jit
def _chain(potential: _Emulated, key: Array, first: Array, draws: int) -> tuple:
    """Whitened coordinates, and the potential at each."""
    from numpyro.infer import NUTS

    kernel = NUTS(potential_fn=potential, max_tree_depth=8)

    def step(state: tuple, _: None) -> tuple:
        moved = kernel.sample(state, (), {})
        return moved, (moved.z, moved.potential_energy)

    with lenient():
        state = kernel.init(key, _WARMUP, first)
        visited = jax.lax.scan(step, state, length=_WARMUP + _THINNING * draws)[1]
    return tuple(x[_WARMUP::_THINNING] for x in visited)


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0))
def _rows(density: Density, curves: Array) -> Array:
    return jnp.concatenate(density.rows(curves))


def _solved(
    posterior: Posterior, whitening: Whitening, w: np.ndarray
) -> tuple[Particles, np.ndarray]:
    """The points with their log densities in whitened coordinates, and their rows."""
    z, log_jacobians = whitening.each(w)
    curves = posterior.curves(z)
    log_densities = posterior.given(z, curves) + log_jacobians
    rows = in_blocks(functools.partial(_rows, posterior.density), curves)
    return Particles(z, log_densities), rows


def _proposed(
    potential: _Emulated, firsts: np.ndarray, count: int, rng: Generator
) -> list[np.ndarray]:
    """`_chain`'s results from each of `firsts`, by chain and draw."""
    keys = jax.random.split(jax.random.key(rng.integers(2**31)), len(firsts))
    draws = -(-count // len(firsts))
    chain = _chain.lower(potential, keys[0], firsts[0], draws).compile()  # pyright: ignore[reportFunctionMemberAccess]

    def run(i: int) -> tuple:
        return jax.device_get(chain(potential, keys[i], firsts[i], draws))

    ends = side_by_side({i: functools.partial(run, i) for i in range(len(firsts))})
    return [np.stack(x) for x in zip(*ends.values(), strict=True)]


def sample(
    posterior: Posterior, count: int, rng: Generator, advance: Advance
) -> Particles | None:
    """While the weights are too uneven, the proposals join the emulator's data.

    It is `None` if too few points can be solved to make an emulator.
    """
    whitening, size = Whitening.of(posterior.fit), len(posterior.fit.estimates)
    proposals = max(round(_SURPLUS * count), _FEWEST_PROPOSALS)
    first = np.clip(_SOLVES_FOR_A_PARAMETER * size, _FEWEST_PROPOSALS, _MOST_TO_EMULATE)
    w = rng.standard_normal((first, len(posterior.best)))
    solved, rows = _solved(posterior, whitening, w)
    inputs, outputs, drawn, done = w[:0], rows[:0], None, 0.0
    for _ in range(_MOST_ROUNDS):
        finite = np.isfinite(solved.target)
        inputs = np.vstack([inputs, w[finite]])[-_MOST_TO_EMULATE:]
        outputs = np.vstack([outputs, rows[finite]])[-_MOST_TO_EMULATE:]
        if len(inputs) < 2 * size or finite.sum() < _CHAINS:
            break
        advance((1 - done) / 3)
        done += (1 - done) / 3
        emulator = emulate(inputs[:, :size], outputs)
        potential = _Emulated(posterior.density, whitening, emulator)
        # Any points of the better half will do to start from.
        better = np.argsort(-solved.target)[: max(finite.sum() // 2, _CHAINS)]
        firsts = w[rng.choice(better, _CHAINS, replace=False)]
        chains, potentials = _proposed(potential, firsts, proposals, rng)
        w = chains.reshape(-1, chains.shape[-1])
        solved, rows = _solved(posterior, whitening, w)
        gains = solved.target + potentials.ravel()
        if not np.isfinite(gains).any():
            break
        inflation, mixed = nuts.mixing(chains)
        weighted = solved._replace(inflation=inflation)
        drawn = importance.resample(weighted, special.softmax(gains), count, rng)
        even = importance.efficiency(gains) >= _LEAST_EFFICIENCY
        drawn = drawn._replace(arrived=drawn.arrived and even and mixed)
        if drawn.arrived:
            break
    return drawn
