"""The loss of many parameter vectors at once, with its gradient and curvature."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._evaluate import Predictor
from .._models.base import Model
from .._numerics.linalg import dot
from .likelihood import Observations, best_log_spread, linked, losses
from .space import Space
from .targets import Reading, Target, times_of


class Point(NamedTuple):
    """The local picture at each of many parameter vectors."""

    loss: Any
    gradient: Any
    curvature: Any
    """Gauss-Newton curvature in the search coordinates; never negative."""
    information: Any
    """What the data alone say of the working coordinates."""
    log_spreads: Any
    residuals: Any
    """Of the rows of each series in turn, with their padding."""
    jacobian: Any
    """Of the rows' logits or logs in the search coordinates, as (parameters, rows)."""
    weights: Any
    """The curvature of each row's loss on that scale."""


def _second(f: Any, x: Array) -> tuple[Array, Array]:
    """The gradient and curvature of a sum of functions of one element each."""
    return jax.jvp(jax.grad(lambda x: f(x).sum()), (x,), (jnp.ones_like(x),))


def _series(likelihood: str, rows: Array, seen: Observations) -> tuple[Array, ...]:
    """One series' loss and log spread, and each row's slopes, score and curvature."""
    link = functools.partial(linked, likelihood)
    eta, stretch = jax.jvp(link, (rows[0],), (jnp.ones_like(rows[0]),))
    log_spread = best_log_spread(likelihood, eta, seen)

    def loss(eta: Array) -> Array:
        return losses(likelihood, eta, log_spread, seen)

    return (
        loss(eta).sum()[None],
        log_spread[None],
        rows[1:] * stretch[None],
        *_second(loss, eta),
    )


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, None, 0, 0, 0))
def _assess(
    space: Space,
    likelihoods: tuple[str, ...],
    u: Array,
    rows: list[Array],
    seen: list[Observations],
) -> Point:
    z = space.apply("searched", u)
    parts = zip(*map(_series, likelihoods, rows, seen), strict=True)
    loss, log_spreads, slopes, score, weights = (jnp.concatenate(x, -1) for x in parts)
    jacobian = space.slopes("value", z)[:, None] * slopes
    information = dot(jacobian * jnp.maximum(weights, 0.0)[None], jacobian.T)
    pull, stiffness = _second(lambda z: space.apply("penalty", z), z)
    stretch, bend = _second(lambda u: space.apply("searched", u), u)
    gradient = dot(jacobian, score) + pull
    curvature = information + jnp.diag(jnp.abs(stiffness))
    # The curvature of the search coordinate's sine is what makes a bound a minimum. It
    # is added only near a bound, since elsewhere it would slow the search.
    bend *= (bend**2 / (bend**2 + stretch**2)) ** 8
    return Point(
        loss.sum() + space.apply("penalty", z).sum(),
        gradient * stretch,
        jnp.outer(stretch, stretch) * curvature + jnp.diag(jnp.abs(gradient * bend)),
        information,
        log_spreads,
        -score / jnp.sqrt(jnp.maximum(weights, 1e-30)),
        stretch[:, None] * jacobian,
        jnp.maximum(weights, 0.0),
    )


def _stacked(parts: Sequence[Any]) -> Any:
    return type(parts[0])(*map(np.stack, zip(*parts, strict=True)))


class Objective:
    """Minus the log posterior of several fits, which differ only in their data."""

    def __init__(
        self,
        model: Model,
        space: Space,
        seed: Any,
        start: float,
        fits: Sequence[Sequence[Target]],
    ) -> None:
        self.space, self._likelihoods = space, tuple(x.likelihood for x in fits[0])
        self._ts = times_of([target for targets in fits for target in targets])
        curves = [target.curve for target in fits[0]]
        self._predict = Predictor(model, space.names, seed, curves, start, self._ts)
        self.aim(fits)

    def aim(self, fits: Sequence[Sequence[Target]]) -> None:
        """Take the same series with other weights, without compiling again."""
        self._seen, self._readings, self.firsts = [], [], [0]
        for number, alike in enumerate(zip(*fits, strict=True)):
            rows = max(len(target.data) for target in alike)
            rows += -rows % 64
            self._seen.append(_stacked([x.seen().padded(rows) for x in alike]))
            self._readings.append(
                _stacked([Reading.of(x, number, self._ts).padded(rows) for x in alike])
            )
            self.firsts.append(self.firsts[-1] + rows)

    def _rows(self, curves: np.ndarray, fits: np.ndarray) -> list[np.ndarray]:
        """For each series, each row's value and derivatives."""
        return [
            sum(
                np.take_along_axis(curves, places[fits, i, None], 2)
                * weights[fits, i, None]
                for i in (0, 1)
            )  # pyright: ignore[reportReturnType]
            for places, weights in self._readings
        ]

    def curves(self, u: np.ndarray, wanted: np.ndarray | None = None) -> np.ndarray:
        """The curve and its Jacobian at each row of `u`; NaN for those not `wanted`."""
        x = np.asarray(self.space.apply("value", self.space.apply("searched", u)))
        wanted = np.ones(len(u), bool) if wanted is None else wanted
        predicted = self._predict(x[wanted])
        curves = np.full((len(u), *predicted.shape[1:]), np.nan)
        curves[wanted] = predicted
        return curves

    def assess(self, u: np.ndarray, curves: np.ndarray, series: np.ndarray) -> Point:
        """Each row of `u` against its fit in `series`. A failure has infinite loss."""
        live = np.flatnonzero(np.isfinite(curves).all(axis=(1, 2)))
        parts = []
        for first in range(0, max(live.size, 1), 64):
            rows = live if live.size else np.zeros(1, int)
            rows = rows.take(np.arange(first, first + 64), mode="clip")
            at = self._rows(curves[rows], series[rows])
            seen = [Observations(*(x[series[rows]] for x in one)) for one in self._seen]
            parts.append(_assess(self.space, self._likelihoods, u[rows], at, seen))
        point = Point(*(np.zeros((len(u), *x.shape[1:])) for x in parts[0]))
        for whole, *pieces in zip(point, *parts, strict=True):
            whole[live] = np.concatenate(pieces)[: live.size]
        good = np.isin(np.arange(len(u)), live) & np.isfinite(point.loss)
        good &= np.isfinite(point.curvature).all(axis=(1, 2))
        for whole in point:
            whole[~good] = 0.0
        return point._replace(loss=np.where(good, point.loss, np.inf))
