"""Draws from the posterior, by NumPyro's No-U-Turn sampler."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._evaluate import Advance, Builder, Predictor, curves, side_by_side
from .._host.cautions import warn
from .._host.extras import install
from .._host.progress import progress_bar
from .._host.waits import wait
from .._ingredients.domains import as_key
from .._models.arguments import elapsed_times
from .._numerics.linalg import dot
from .._numerics.ode import Controls
from .._programs.devices import on_cpu
from . import density
from .density import Density, Whitening
from .record import Record

_MOST_R_HAT = 1.05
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
    controls = Controls(jnp.asarray(Predictor.rtol), None)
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

    return potential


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
) -> dict[str, np.ndarray]:
    """The `_FIELDS` after the warm-up, with axes (chain, draw, ...).

    Chains `in_lanes` go side by side. Otherwise each core runs one at a time, since on
    JAX they would all wait for the stiffest solve.
    """
    (warmup, draws), together = steps, jax.vmap if in_lanes else lambda f: f
    begin = jax.jit(together(lambda key, start: kernel.init(key, warmup, start)))
    step = jax.jit(together(lambda state: kernel.sample(state, (), {})))
    groups = [slice(None)] if in_lanes else range(len(keys))
    states = [begin(*jax.tree.map(lambda x, i=i: x[i], (keys, starts))) for i in groups]
    compiled = step.lower(states[0]).compile()

    def run(state: Any) -> list[np.ndarray]:
        kept = []
        for _ in range(warmup + draws):
            state = compiled(state)
            kept.append([np.asarray(getattr(state, name)) for name in _FIELDS])
            advance(len(keys) / len(groups))
        return [np.stack(x, int(in_lanes)) for x in zip(*kept[warmup:], strict=True)]

    ends = side_by_side({i: functools.partial(run, x) for i, x in enumerate(states)})
    join = np.concatenate if in_lanes else np.stack
    fields = map(join, zip(*ends.values(), strict=True))
    return dict(zip(_FIELDS.values(), fields, strict=True))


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
    from numpyro.infer import NUTS

    size, whitening = len(fit.estimates), Whitening.of(fit)
    ts = fit._data_curves[1] if ts is None else np.atleast_1d(np.array(ts, float))
    outputs = {q: fit._predictor([q], slopes=False) for q in fit._thresholds}
    outputs["prevalence"] = fit._predictor(["prevalence"], ts)
    scatter, key = jax.random.split(as_key(key))

    keys = jax.random.split(key, chains) if chains > 1 else key[None]
    potential = _potential(fit, whitening)
    kernel = NUTS(potential_fn=potential, dense_mass=True, target_accept_prob=0.9)
    in_lanes, steps = outputs["prevalence"].is_native, chains * (warmup + draws)
    # NumPyro mixes integers with floats, and arrays of different ranks.
    with (
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        on_cpu() if in_lanes else contextlib.nullcontext(),
        wait("Sampling by NUTS", steps),
        progress_bar("Sampling", steps, progress) as advance,
    ):
        first = _first_states(fit, whitening, scatter, chains)
        stats = _run_chains(kernel, keys, first, (warmup, draws), in_lanes, advance)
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
