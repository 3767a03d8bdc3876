"""The loss of many parameter vectors at once, with its gradient and curvature."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._data.prevalence import PrevalenceData
from .._engine import Predictor
from .._models.base import Model
from .likelihood import Observations, best_log_spread, losses, observations
from .space import Space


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
