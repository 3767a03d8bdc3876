"""Draws from the posterior, by NumPyro's No-U-Turn sampler."""

import functools
import operator
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._engine import SEED, Predictor, run_on_one_device
from .._host.progress import progress_bar
from .._ingredients.fields import as_key, substitute
from .._ingredients.parameters import find_number
from .._numerics.ode import Controls
from .._questions.arguments import elapsed_times
from .._questions.curves import solve_elapsed
from .likelihood import SPREADS, losses, observations
from .objective import safe_logit
from .record import Record

_MOST_R_HAT = 1.05


class _Whitening(NamedTuple):
    """From near standard normal coordinates to the working ones, and any log spread."""

    origin: np.ndarray
    factor: np.ndarray
    bounded: np.ndarray
    centre: np.ndarray
    radius: np.ndarray

    @classmethod
    def of(cls, fit: Record) -> "_Whitening":
        z, limits = fit._working, fit._space.limits
        precision = np.linalg.inv(fit._covariance)
        if fit.spread is not None:
            z = np.append(z, np.log(fit.spread))
            limits = np.column_stack([limits, np.log(SPREADS[fit.likelihood][1:])])
            precision = np.pad(precision, (0, 1))
            precision[-1, -1] = len(fit.data)
        bounded = np.isfinite(limits[0])
        low, high = np.where(bounded, limits, [[-1.0], [1.0]])
        centre, radius = (high + low) / 2, (high - low) / 2
        # A bound is infinitely far away once transformed, so start a little inside it.
        edge = 1 - np.minimum(0.5 / np.sqrt(np.diag(precision)) / radius, 0.2)
        inside = np.clip((z - centre) / radius, -edge, edge)
        slope = np.where(bounded, radius * (1 - inside**2), 1.0)
        # The transform's Jacobian confines what the data leave open.
        precision = precision * np.outer(slope, slope) + np.diag(1.0 * bounded)
        factor = np.linalg.inv(np.linalg.cholesky(precision)).T
        origin = np.where(bounded, np.arctanh(inside), z)
        return cls(origin, factor, bounded, centre, radius)

    def __call__(self, w: Any) -> tuple[Array, Array]:
        """The coordinates, and the log of the Jacobian up to a constant."""
        y = self.origin + jnp.dot(self.factor, w)
        z = jnp.where(self.bounded, self.centre + self.radius * jnp.tanh(y), y)
        log_slope = jax.nn.log_sigmoid(2 * y) + jax.nn.log_sigmoid(-2 * y)
        return z, jnp.where(self.bounded, log_slope, 0.0).sum()


def _values(fit: Record, whitening: _Whitening, w: Any) -> np.ndarray:
    """For each row of `w`, the free parameters' values and then any spread."""
    z, size = np.asarray(jax.vmap(whitening)(w)[0]), len(fit.free)
    return np.column_stack(
        [fit._space.apply("value", z[:, :size]), np.exp(z[:, size:])]
    )


def _predictor(fit: Record, output: str, ts: np.ndarray | None = None) -> Predictor:
    return Predictor(fit._template, fit._space.names, fit._seed, output, fit.start, ts)


def _prevalence(fit: Record) -> Callable[[Array], Array]:
    """The curve at the data's times, for values of the free parameters."""
    names = fit._space.names
    times = elapsed_times(fit.data.time, fit.start)
    controls = Controls(jnp.asarray(Predictor.rtol), None)
    plan = fit._model._plan(float(fit.data.time[-1] - fit.start))
    paths = {k: find_number(fit._template, k).path for k in names if k != SEED}

    def prevalence(x: Array) -> Array:
        values = dict(zip(names, x, strict=True))
        model, seed = fit._template, values.get(SEED, jnp.asarray(fit._seed))
        for name, path in paths.items():
            model = substitute(model, path, values[name])
        return solve_elapsed(model, times, seed, controls, False, plan).prevalence

    return prevalence


def _potential(
    fit: Record, whitening: _Whitening, prevalence: Callable[[Array], Array], w: Array
) -> Array:
    """Minus the log posterior density; infinite where the solve fails."""
    space, size = fit._space, len(fit.free)
    seen, _ = observations(fit.data, fit.likelihood)
    z, log_jacobian = whitening(w)
    eta = safe_logit(prevalence(space.apply("value", z[:size])))
    log_spread = jnp.zeros(()) if fit.spread is None else z[size]
    total = losses(fit.likelihood, eta, log_spread, seen).sum()
    total += space.apply("penalty", z[:size]).sum() - log_jacobian
    return jnp.where(jnp.isfinite(total), total, jnp.inf)


def _first_states(fit: Record, whitening: _Whitening, key: Array, chains: int) -> Any:
    """Scattered starting points, each with its potential and gradient.

    These come from the fit's own compiled program. NumPyro would compile the solver
    once more just to find them.
    """
    from numpyro.infer.util import ParamInfo

    def state(w: Array, curve: Array) -> Any:
        def tangent(x: Array) -> Array:
            return curve[0] + (x - jax.lax.stop_gradient(x)) @ curve[1:]

        potential = functools.partial(_potential, fit, whitening, tangent)
        return ParamInfo(w, *jax.value_and_grad(potential)(w))

    w = np.asarray(jax.random.normal(key, (chains, whitening.origin.size)))
    w = np.pad(w, ((0, 1), (0, 0)))
    predict = _predictor(fit, "prevalence", fit.data.time)
    curves = predict(_values(fit, whitening, w)[:, : len(fit.free)])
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
    run_on_one_device(tasks)
    return jax.tree.map(lambda *x: jnp.stack(x), *ends)


def _diagnose(arviz: Any, result: Any, names: list[str]) -> None:
    """Record the worst R-hat and the divergences, and warn of either."""
    posterior, r_hat = result.posterior, np.nan
    if posterior.sizes["chain"] > 1 and posterior.sizes["draw"] > 3:
        r_hat = float(np.max([arviz.rhat(result, var_names=[k])[k] for k in names]))
        if not r_hat <= _MOST_R_HAT:
            warnings.warn(
                f"The chains disagree (R-hat {r_hat:.2f}), so the draws are not "
                "reliable. Raise warmup and draws, or fix some parameters.",
                stacklevel=5,
            )
    divergences = int(result.sample_stats["diverging"].sum())
    if divergences:
        warnings.warn(
            f"{divergences} draws diverged or met a failed solve, so the tails may be "
            "missed. Narrow the bounds, use priors, or fix some parameters.",
            stacklevel=5,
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
        raise ImportError('sample needs ArviZ: pip install "jaxepi[arviz]".') from None
    from numpyro.infer import MCMC, NUTS

    space, size, whitening = fit._space, len(fit.free), _Whitening.of(fit)
    ts = np.unique(fit.data.time) if ts is None else np.atleast_1d(np.array(ts, float))
    outputs = {q: _predictor(fit, q) for q in fit._thresholds}
    outputs["prevalence"] = _predictor(fit, "prevalence", ts)
    scatter, key = jax.random.split(as_key(key))

    potential = functools.partial(_potential, fit, whitening, _prevalence(fit))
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
        progress_bar("Sampling", chains, progress) as advance,
    ):
        sampler.run(
            key,
            init_params=_first_states(fit, whitening, scatter, chains),
            extra_fields=("energy", "num_steps", "accept_prob"),
        )
        x = _values(fit, whitening, sampler.get_samples())

    names = list(space.names)
    names += [SPREADS[fit.likelihood][0]] if fit.spread is not None else []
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
