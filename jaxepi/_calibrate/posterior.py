"""Draws from the posterior, by NumPyro's No-U-Turn sampler."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._evaluate import Builder, Predictor, curves, side_by_side
from .._host.cautions import warn
from .._host.extras import install
from .._host.progress import progress_bar
from .._host.waits import wait
from .._ingredients.domains import as_key
from .._models.arguments import elapsed_times
from .._numerics.linalg import dot
from .._numerics.ode import Controls
from . import density
from .density import Whitening
from .record import Record

_MOST_R_HAT = 1.05


def _potential(fit: Record, whitening: Whitening) -> Callable[[Array], Array]:
    """`density.potential`, with the solve inside it."""
    names, (wanted, ts) = fit._space.names, fit._data_curves
    times = elapsed_times(ts, fit.start)
    controls = Controls(jnp.asarray(Predictor.rtol), None)
    measures = {str(i): x for i, x in enumerate(wanted) if not isinstance(x, str)}
    builder = Builder(fit._template, fit._seed, ())

    def potential(w: Array) -> Array:
        x = fit._space.apply("value", whitening(w)[0][: len(names)])
        model, seed = builder.build(dict(zip(names, x, strict=True)))
        found = curves(model, times, seed, controls, False, measures)
        parts = [
            getattr(found, x) if isinstance(x, str) else found.measures[str(i)]
            for i, x in enumerate(wanted)
        ]
        return density.potential(fit, whitening, w, jnp.concatenate(parts))

    return potential


def _first_states(fit: Record, whitening: Whitening, key: Array, chains: int) -> Any:
    """Scattered starting points, each with its potential and gradient.

    These come from the fit's own compiled program. NumPyro would compile the solver
    once more just to find them.
    """
    from numpyro.infer.util import ParamInfo

    def state(w: Array, curve: Array) -> Any:
        def potential(w: Array) -> Array:
            x = fit._space.apply("value", whitening(w)[0][: len(fit.free)])
            tangent = curve[0] + dot(x - jax.lax.stop_gradient(x), curve[1:])
            return density.potential(fit, whitening, w, tangent)

        return ParamInfo(w, *jax.value_and_grad(potential)(w))

    w = np.asarray(jax.random.normal(key, (chains, whitening.origin.size)))
    w = np.pad(w, ((0, 1), (0, 0)))
    predict = fit._predictor(*fit._data_curves)
    curves = predict(density.values(fit, whitening, w)[:, : len(fit.free)])
    # A chain could never leave a failed solve, so it takes the last row, the origin.
    rows = np.where(np.isfinite(curves[:-1]).all(axis=(1, 2)), np.arange(chains), -1)
    states = jax.jit(jax.vmap(state))(w[rows], curves[rows])
    return states if chains > 1 else jax.tree.map(lambda x: x[0], states)


def _run_chains(chain: Callable, advance: Callable[[float], None], starts: Any) -> Any:
    """`vmap(chain)(starts)`, as one compiled program that each core runs in turn.

    Vectorised chains all wait for the longest tree and the stiffest solve, and
    NumPyro's "sequential" method compiles afresh for each chain.
    """
    count = len(jax.tree.leaves(starts)[0])
    each = [jax.tree.map(operator.itemgetter(i), starts) for i in range(count)]
    program, ends = jax.jit(chain).lower(each[0]).compile(), [None] * count

    def run(i: int) -> None:
        ends[i] = jax.block_until_ready(program(each[i]))
        advance(1)

    tasks = [functools.partial(run, i) for i in range(count)]
    side_by_side(dict(enumerate(tasks)))
    return jax.tree.map(lambda *x: jnp.stack(x), *ends)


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
    from numpyro.infer import MCMC, NUTS

    size, whitening = len(fit.free), Whitening.of(fit)
    ts = fit._data_curves[1] if ts is None else np.atleast_1d(np.array(ts, float))
    outputs = {q: fit._predictor([q], slopes=False) for q in fit._thresholds}
    outputs["prevalence"] = fit._predictor(["prevalence"], ts)
    scatter, key = jax.random.split(as_key(key))

    potential = _potential(fit, whitening)
    sampler = MCMC(
        NUTS(potential_fn=potential, dense_mass=True, target_accept_prob=0.9),
        num_warmup=warmup,
        num_samples=draws,
        num_chains=chains,
        chain_method=lambda chain: functools.partial(_run_chains, chain, advance),  # pyright: ignore[reportArgumentType]
        progress_bar=False,
    )
    # NumPyro mixes integers with floats, and arrays of different ranks.
    with (
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        wait("Sampling by NUTS"),
        progress_bar("Sampling", chains, progress) as advance,
    ):
        first = _first_states(fit, whitening, scatter, chains)
        sampler.run(
            key,
            init_params=first,
            extra_fields=("energy", "num_steps", "accept_prob"),
        )
        x = density.values(fit, whitening, sampler.get_samples())
        # NumPyro runs a single chain itself.
        advance(chains == 1)

    names = density.names(fit)
    flat = dict(zip(names, x.T, strict=True))
    flat |= {name: predict(x[:, :size])[:, 0] for name, predict in outputs.items()}
    posterior = {k: v.reshape(chains, draws, *v.shape[1:]) for k, v in flat.items()}
    renamed = {"num_steps": "n_steps", "accept_prob": "acceptance_rate"}
    extras = sampler.get_extra_fields(group_by_chain=True)
    stats = {renamed.get(k, k): np.asarray(v) for k, v in extras.items()}
    groups: Any = {"posterior": posterior, "sample_stats": stats}
    labels: Any = {"coords": {"time": ts}, "dims": {"prevalence": ["time"]}}
    if arviz.__version__.startswith("0."):
        result = arviz.from_dict(**groups, **labels)
    else:
        result = arviz.from_dict(groups, **labels)
    _diagnose(arviz, result, names)
    return result
