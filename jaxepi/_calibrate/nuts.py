"""Draws from the posterior, by NumPyro's No-U-Turn sampler."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.random import Generator

from .._evaluate import Advance, Builder, curves, side_by_side
from .._host.cautions import warn
from .._host.extras import install
from .._host.progress import progress_bar
from .._host.waits import wait
from .._ingredients.domains import as_key
from .._models.arguments import elapsed_times
from .._numerics.linalg import dot
from .._numerics.ode import Controls
from .._numerics.smc import Particles
from .._programs.devices import on_cpu
from . import density
from .density import Density, Whitening
from .posterior import Posterior
from .priors import lenient
from .record import Record

_MOST_R_HAT, _MOST_DIVERGENT = 1.05, 0.01
# Those of `by_nuts`. The native back end solves the chains side by side.
_CHAINS, _WARMUP = 8, 150
# NumPyro tunes the step afresh in the last tenth of any longer warm-up. Unless that is
# much longer, too little is left, and the chains go on with a step that diverges.
WARMUP_FOR_MANY = 19
_MOST_RUNS = 8
_TUNING: dict[str, Any] = {"dense_mass": True, "target_accept_prob": 0.9}
# With many parameters a warm-up is too short to improve on the whitening, so it only
# tunes the step. It first tries ten times `step_size`; a longer step would reach far
# into the tails, where a solve can take minutes. Its paths are kept short.
_TUNING_FOR_MANY: dict[str, Any] = {
    "step_size": 0.03,
    "adapt_mass_matrix": False,
    "target_accept_prob": 0.85,
    "max_tree_depth": (5, 10),
}
# From the estimate, in standard deviations by the curvature.
_FARTHEST = 100.0
# An error in a slope costs NUTS some efficiency, and no accuracy.
_RTOL = 1e-6
# What is kept of NumPyro's states, and ArviZ's name for each.
_FIELDS = {
    "z": "z",
    "diverging": "diverging",
    "energy": "energy",
    "num_steps": "n_steps",
    "accept_prob": "acceptance_rate",
}


def _potential(fit: Record, whitening: Whitening) -> Callable[[Array], Array]:
    """`Density.potential`, with the solve inside it."""
    names, (wanted, ts) = fit._space.names, fit._data_curves
    times = elapsed_times(ts, fit.start)
    controls = Controls(jnp.asarray(_RTOL), None)
    measures = {str(i): x for i, x in enumerate(wanted) if not isinstance(x, str)}
    builder, posterior = Builder(fit._template, fit._seed, ()), Density.of(fit)

    def potential(w: Array) -> Array:
        x = fit._space.apply("value", whitening(w)[0][: len(names)])
        model, seed = builder.build(dict(zip(names, x, strict=True)))
        solution = curves(model, times, seed, controls, False, measures)
        parts = [
            getattr(solution, x) if isinstance(x, str) else solution.measures[str(i)]
            for i, x in enumerate(wanted)
        ]
        return posterior.potential(whitening, w, posterior.rows(jnp.concatenate(parts)))

    return _guarded(potential, fit, whitening) if fit._space.is_large else potential


def _guarded(
    potential: Callable[[Array], Array], fit: Record, whitening: Whitening
) -> Callable[[Array], Array]:
    """`potential`; but infinite, and not solved, where a path has plainly diverged.

    There a model can be so stiff that one solve takes minutes.
    """
    posterior = Posterior(fit)
    most_penalty = posterior.most_penalty

    def guarded(w: Array) -> Array:
        near = jnp.sum(w**2) < _FARTHEST**2
        near &= posterior.density.penalty(whitening(w)[0]) < most_penalty
        return jnp.where(near, potential(jnp.where(near, w, 0.0)), jnp.inf)

    return guarded


def _first_states(fit: Record, whitening: Whitening, key: Array, chains: int) -> Any:
    """Scattered starting points, each with its potential and gradient.

    These come from the fit's own compiled program. NumPyro would compile the solver
    once more just to find them.
    """
    from numpyro.infer.util import ParamInfo

    posterior = Density.of(fit)

    def state(w: Array, curve: Array) -> Any:
        def potential(w: Array) -> Array:
            x = fit._space.apply("value", whitening(w)[0][: len(fit.estimates)])
            tangent = curve[0] + dot(x - jax.lax.stop_gradient(x), curve[1:])
            return posterior.potential(whitening, w, posterior.rows(tangent))

        return ParamInfo(w, *jax.value_and_grad(potential)(w))

    w = np.asarray(jax.random.normal(key, (chains, whitening.origin.size)))
    w = np.pad(w, ((0, 1), (0, 0)))
    predict = fit._predictor(*fit._data_curves)
    curves = predict(density.values(fit, whitening, w)[:, : len(fit.estimates)])
    # A chain could never leave a failed solve, so it takes the last row, the origin.
    rows = np.where(np.isfinite(curves[:-1]).all(axis=(1, 2)), np.arange(chains), -1)
    return jax.jit(jax.vmap(state))(w[rows], curves[rows])


def _run_chains(
    kernel: Any,
    keys: Array,
    starts: Any,
    steps: tuple[int, int],
    in_lanes: bool,
    advance: Advance,
) -> Iterator[dict[str, np.ndarray]]:
    """The `_FIELDS` after the warm-up, by chain and draw; and then again with more.

    Chains `in_lanes` go side by side. Otherwise each core runs one at a time, since on
    JAX they would all wait for the stiffest solve.
    """
    (warmup, draws), together = steps, jax.vmap if in_lanes else lambda f: f
    begin = jax.jit(together(lambda key, start: kernel.init(key, warmup, start)))
    step = jax.jit(together(lambda state: kernel.sample(state, (), {})))
    groups = [slice(None)] if in_lanes else range(len(keys))
    states = [begin(*jax.tree.map(lambda x, i=i: x[i], (keys, starts))) for i in groups]
    compiled = step.lower(states[0]).compile()

    visited: list[list] = [[] for _ in states]

    def run(i: int, count: int) -> list[np.ndarray]:
        for _ in range(count):
            states[i] = state = compiled(states[i])
            visited[i].append([np.asarray(getattr(state, name)) for name in _FIELDS])
            advance(len(keys) / len(groups))
        kept = zip(*visited[i][warmup:], strict=True)
        return [np.stack(x, int(in_lanes)) for x in kept]

    join = np.concatenate if in_lanes else np.stack
    for count in itertools.chain([warmup + draws], itertools.repeat(draws)):
        tasks = {i: functools.partial(run, i, count) for i in range(len(states))}
        fields = map(join, zip(*side_by_side(tasks).values(), strict=True))
        yield dict(zip(_FIELDS.values(), fields, strict=True))


def _diagnose(arviz: Any, result: Any, names: list[str]) -> None:
    """Record the worst R-hat and the divergences, and warn of either."""
    posterior, r_hat = result.posterior, np.nan
    if posterior.sizes["chain"] > 1 and posterior.sizes["draw"] > 3:
        r_hat = float(np.max([arviz.rhat(result, var_names=[k])[k] for k in names]))
        if not r_hat <= _MOST_R_HAT:
            warn(
                f"The chains disagree (R-hat {r_hat:.2f}), so the draws are not "
                "reliable. Raise warmup and draws, or fix some parameters."
            )
    divergences = int(result.sample_stats["diverging"].sum())
    if divergences:
        warn(
            f"{divergences} draws diverged or met a failed solve, so the tails may be "
            "missed. Narrow the bounds, use priors, or fix some parameters."
        )
    posterior.attrs.update(r_hat=r_hat, divergences=divergences)


def mixing(chains: np.ndarray) -> tuple[float, bool]:
    """How many draws are worth one independent one, and whether the chains agree.

    Both are for the worst coordinate. The axes are chain, draw and coordinate.
    """
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    with np.errstate(invalid="ignore", divide="ignore"):
        worth, r_hat = effective_sample_size(chains), split_gelman_rubin(chains)
    draws = chains.shape[0] * chains.shape[1]
    # The estimate is negative for draws that alternate, which are worth more, not less.
    worth = np.where(worth < 0, draws, np.nan_to_num(worth, nan=1.0))
    return float(draws / worth.clip(1, draws).min()), bool(np.all(r_hat <= _MOST_R_HAT))


@contextlib.contextmanager
def sampling(
    fit: Record,
    whitening: Whitening,
    key: Array,
    chains: int,
    steps: tuple[int, int],
    advance: Advance,
) -> Iterator[Iterator[dict[str, np.ndarray]]]:
    """`_run_chains` on a fit's posterior, for these steps of warm-up and of drawing."""
    from numpyro.infer import NUTS

    scatter, key = jax.random.split(key)
    keys = jax.random.split(key, chains) if chains > 1 else key[None]
    tuning = _TUNING_FOR_MANY if fit._space.is_large else _TUNING
    kernel = NUTS(potential_fn=_potential(fit, whitening), **tuning)
    in_lanes = fit._predictor(*fit._data_curves).is_native
    with lenient(), on_cpu() if in_lanes else contextlib.nullcontext():
        first = _first_states(fit, whitening, scatter, chains)
        yield _run_chains(kernel, keys, first, steps, in_lanes, advance)


def by_nuts(
    posterior: Posterior, count: int, rng: Generator, advance: Advance
) -> Particles:
    """The chains go on until they agree, and are worth half as many as are wanted.

    The draws have `arrived` if they do agree, and have rarely diverged.
    """
    fit, key = posterior.fit, jax.random.key(rng.integers(2**31))
    warmup = WARMUP_FOR_MANY if fit._space.is_large else _WARMUP
    whitening, steps = Whitening.of(fit), (warmup, max(-(-count // _CHAINS), 100))
    share = 1 / (_CHAINS * sum(steps))
    with sampling(
        fit, whitening, key, _CHAINS, steps, lambda x: advance(x * share)
    ) as runs:
        states, left = next(runs), _MOST_RUNS - 1
        inflation, mixed = mixing(states["z"])
        while left and not (mixed and states["energy"].size / inflation >= count / 2):
            states, left = next(runs), left - 1
            inflation, mixed = mixing(states["z"])
    posterior.evaluations += int(states["n_steps"].sum())
    arrived = mixed and bool(states["diverging"].mean() <= _MOST_DIVERGENT)
    w = states["z"].reshape(-1, len(posterior.best))
    z = whitening.each(rng.permutation(w)[:count])[0]
    inflation = 1 + (inflation - 1) * count / len(w)
    return Particles(z, np.full(count, np.nan), inflation, arrived)


def sample(
    fit: Record,
    key: Any,
    *,
    draws: int,
    warmup: int,
    chains: int,
    ts: Any,
    progress: bool | None,
) -> Any:
    """`Fit.sample`, once its sizes have been checked."""
    try:
        import arviz
    except ImportError:
        raise ImportError(f"sample needs ArviZ. {install('arviz')}") from None

    size, whitening = len(fit.estimates), Whitening.of(fit)
    ts = fit._data_curves[1] if ts is None else np.atleast_1d(np.array(ts, float))
    outputs = {q: fit._predictor([q], slopes=False) for q in fit._thresholds}
    outputs["prevalence"] = fit._predictor(["prevalence"], ts)
    steps = chains * (warmup + draws)
    with (
        wait("Sampling by NUTS", steps),
        progress_bar("Sampling", steps, progress) as advance,
        sampling(fit, whitening, as_key(key), chains, (warmup, draws), advance) as runs,
    ):
        stats = next(runs)
    x = density.values(fit, whitening, stats.pop("z").reshape(chains * draws, -1))

    names = density.names(fit)
    flat = dict(zip(names, x.T, strict=True))
    flat |= {name: predict(x[:, :size])[:, 0] for name, predict in outputs.items()}
    posterior = {k: v.reshape(chains, draws, *v.shape[1:]) for k, v in flat.items()}
    groups: Any = {"posterior": posterior, "sample_stats": stats}
    labels: Any = {"coords": {"time": ts}, "dims": {"prevalence": ["time"]}}
    if arviz.__version__.startswith("0."):
        result = arviz.from_dict(**groups, **labels)
    else:
        result = arviz.from_dict(groups, **labels)
    _diagnose(arviz, result, names)
    return result
