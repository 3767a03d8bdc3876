"""The loss of many parameter vectors at once, with its gradient and curvature."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._data.prevalence import PrevalenceData
from .._models.base import Model
from .._questions import elapsed_times, moment
from .._sweep.batch import Batch, Builder
from .._sweep.job import Job
from .._sweep.kernels import Settings, problem
from .._sweep.outputs import Outputs
from .likelihood import Observations, best_log_spread, losses, observations
from .space import Space

_RTOL = 1e-8
_POINTS_PER_CHUNK = 8
_CAPACITY = 256


class Predictor:
    """One output of a model and its Jacobian, by the kernels of `sweep`.

    A fit soon comes down to a few points, too few to fill a vector unit. So where
    curves share their steps, each point takes one lane for each of its derivatives.
    """

    def __init__(
        self,
        model: Model,
        names: tuple[str, ...],
        seed: float,
        output: str,
        start: float,
        ts: np.ndarray | None = None,
    ) -> None:
        times = None
        if ts is not None:
            # Padding lets series of similar lengths share one compiled program.
            times = elapsed_times(np.pad(ts, (0, -ts.size % 64), mode="edge"), start)
            model._check_times(np.asarray(times[2]))
        settings = Settings(times, moment(model, start), np.array(_RTOL), None)
        self._output, self._size = output, None if ts is None else ts.size
        builder = Builder(model, seed, names)
        layout, values, tangents = self._template = builder.batch({}, {}, 1)
        self._rows = tangents[:, :, 0].argmax(axis=1)
        shared = ts is not None and eqx.filter_eval_shape(
            lambda values: problem(layout, values, start) is not None, values
        )
        self._lanes = len(names) if shared else 1
        self._job = Job(
            builder,
            Outputs.of(output),
            jax.tree.map(np.asarray, settings),
            {output: () if times is None else times[0].shape},
            # One width, so that every stage of a fit shares one program.
            _POINTS_PER_CHUNK * self._lanes,
        )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For rows of parameter values, the output and then its derivatives."""
        (layout, template, seeds), lanes = self._template, self._lanes
        values = np.repeat(template, len(x) * lanes, axis=1)
        values[self._rows] = np.repeat(x.T, lanes, axis=1)
        tangents = np.tile(seeds if lanes == 1 else seeds.T, len(x))
        batch = Batch(layout, values, tangents)
        found = self._job.evaluate(batch, capacity=_CAPACITY * lanes)[self._output]
        found = found[..., : self._size]
        slopes = found[:, 1:].reshape(len(x), len(seeds), *found.shape[2:])
        return np.concatenate([found[::lanes, :1], slopes], axis=1)


class Point(NamedTuple):
    """The local picture at each of many parameter vectors."""

    loss: Any
    gradient: Any
    curvature: Any
    """Gauss-Newton curvature in the search coordinates; never negative."""
    information: Any
    """What the data alone say of the working coordinates."""
    log_spread: Any
    residuals: Any
    jacobian: Any
    """Of the curve's logit in the search coordinates, as (parameters, rows)."""
    weights: Any
    """The curvature of each row's loss in that logit."""


def safe_logit(p: Array) -> Array:
    return jax.scipy.special.logit(jnp.clip(p, 1e-15, 1 - 1e-15))


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, None, 0, 0, 0))
def _assess(
    space: Space, likelihood: str, u: Array, curve: Array, seen: Observations
) -> Point:
    z = space.apply("searched", u)
    eta, per_prevalence = jax.jvp(safe_logit, (curve[0],), (jnp.ones_like(curve[0]),))
    jacobian = space.slopes("value", z)[:, None] * curve[1:] * per_prevalence[None]
    log_spread = best_log_spread(likelihood, eta, seen)

    def total(eta: Array) -> Array:
        return losses(likelihood, eta, log_spread, seen).sum()

    def second(f: Any, x: Array) -> tuple[Array, Array]:
        """The gradient and curvature of a sum of functions of one element each."""
        return jax.jvp(jax.grad(lambda x: f(x).sum()), (x,), (jnp.ones_like(x),))

    score, weights = second(total, eta)
    information = (jacobian * jnp.maximum(weights, 0.0)[None]) @ jacobian.T
    pull, stiffness = second(lambda z: space.apply("penalty", z), z)
    stretch, bend = second(lambda u: space.apply("searched", u), u)
    gradient = jacobian @ score + pull
    curvature = information + jnp.diag(jnp.abs(stiffness))
    # The sine's bend makes a bound a minimum; further in it would only slow the search.
    bend *= (bend**2 / (bend**2 + stretch**2)) ** 8
    return Point(
        total(eta) + space.apply("penalty", z).sum(),
        gradient * stretch,
        jnp.outer(stretch, stretch) * curvature + jnp.diag(jnp.abs(gradient * bend)),
        information,
        log_spread,
        -score / jnp.sqrt(jnp.maximum(weights, 1e-30)),
        stretch[:, None] * jacobian,
        jnp.maximum(weights, 0.0),
    )


class Objective:
    """Minus the log posterior of several series that share a model and a likelihood."""

    def __init__(
        self,
        model: Model,
        space: Space,
        seed: float,
        start: float,
        likelihood: str,
        series: Sequence[PrevalenceData],
    ) -> None:
        self.space, self._likelihood = space, likelihood
        ts = np.unique(np.concatenate([data.time for data in series]))
        self._predict = Predictor(model, space.names, seed, "prevalence", start, ts)
        rows = max(map(len, series))
        rows += -rows % 64
        seen = [observations(data, likelihood)[0].padded(rows) for data in series]
        self._seen = Observations(*map(np.stack, zip(*seen, strict=True)))
        times = [np.pad(x.time, (0, rows - len(x)), mode="edge") for x in series]
        self._columns = np.searchsorted(ts, times)

    def curves(self, u: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """The curve and its Jacobian at each row of `u`; NaN for those not `wanted`."""
        x = np.asarray(self.space.apply("value", self.space.apply("searched", u)))
        wanted = np.ones(len(u), bool) if wanted is None else wanted
        found = self._predict(x[wanted])
        curves = np.full((len(u), *found.shape[1:]), np.nan)
        curves[wanted] = found
        return curves

    def assess(self, u: np.ndarray, curves: np.ndarray, series: np.ndarray) -> Point:
        """Each row of `u` against its `series`. A failure has an infinite loss."""
        live = np.flatnonzero(np.isfinite(curves).all(axis=(1, 2)))
        parts = []
        for first in range(0, max(live.size, 1), 64):
            rows = live if live.size else np.zeros(1, int)
            rows = rows.take(np.arange(first, first + 64), mode="clip")
            at = np.take_along_axis(curves[rows], self._columns[series[rows], None], 2)
            seen = Observations(*(x[series[rows]] for x in self._seen))
            parts.append(_assess(self.space, self._likelihood, u[rows], at, seen))
        point = Point(*(np.zeros((len(u), *x.shape[1:])) for x in parts[0]))
        for whole, *pieces in zip(point, *parts, strict=True):
            whole[live] = np.concatenate(pieces)[: live.size]
        good = np.isin(np.arange(len(u)), live) & np.isfinite(point.loss)
        good &= np.isfinite(point.curvature).all(axis=(1, 2))
        for whole in point:
            whole[~good] = 0.0
        return point._replace(loss=np.where(good, point.loss, np.inf))
