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
from . import survey
from .likelihood import SPREADS, SURVEY, best_log_spread, linked, losses
from .priors import lenient
from .space import Space
from .targets import Target, times_of
from .terms import Term, pooled, shared_out, spread_penalty, spreads_of, terms_of

_STEP_LIMITS = 1e-6, 1e2


class Point(NamedTuple):
    """The local picture at each of many parameter vectors."""

    loss: Any
    gradient: Any
    curvature: Any
    """Gauss-Newton curvature in the search coordinates; never negative."""
    information: Any
    """What the data alone say of the working coordinates."""
    log_scales: Any
    """Of the estimated steps of any walks, and then of the spreads."""
    scale_penalty: Any
    """Minus the log prior density of those, which is no part of `loss`."""
    residuals: Any
    """Of the rows of each term in turn, with their padding."""
    jacobian: Any
    """Of the rows' logits or logs in the search coordinates, as (parameters, rows)."""
    weights: Any
    """The curvature of each row's loss on that scale."""


def _second(f: Any, x: Array) -> tuple[Array, Array]:
    """The gradient and curvature of a sum of functions of one element each."""
    return jax.jvp(jax.grad(lambda x: f(x).sum()), (x,), (jnp.ones_like(x),))


class _Part(NamedTuple):
    """What one term gives a `Point`. Slopes are for the parameters' values."""

    loss: Array
    gradient: Array
    log_spreads: Array
    slopes: Array
    score: Array
    weights: Array


def _part(term: Term, rows: Array, log_spreads: Array, profiled: bool) -> _Part:
    """If `profiled`, a series' own spread is the one that fits its curve best."""
    name, seen = term.likelihood, term.seen
    link = functools.partial(linked, name)
    eta, stretch = jax.jvp(link, (rows[0],), (jnp.ones_like(rows[0]),))
    slopes = rows[1:] * stretch[None]
    if name == SURVEY:
        surveys = term.surveys(log_spreads)
        loss, score = jax.value_and_grad(surveys.loss)(eta)
        independent, weights = surveys.decorrelated(eta, slopes)
        return _Part(loss, dot(slopes, score), log_spreads, independent, score, weights)
    if profiled and name in SPREADS:
        log_spreads = best_log_spread(name, eta, seen)[None]

    def each(eta: Array) -> Array:
        return losses(name, eta, log_spreads.sum(), seen)

    score, weights = _second(each, eta)
    loss = each(eta).sum()
    return _Part(loss, dot(slopes, score), log_spreads, slopes, score, weights)


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0, 0, 0, 0))
def _assess(
    space: Space, u: Array, log_scales: Array, terms: list[Term], rows: list[Array]
) -> Point:
    log_steps, log_spreads = jnp.split(log_scales, [len(space.walks)])
    space, z = space.with_steps(jnp.exp(log_steps)), space.apply("searched", u)
    parts = [
        _part(*x, profiled=not space.has_joint_prior)
        for x in zip(terms, rows, shared_out(terms, log_spreads), strict=True)
    ]
    term_losses, gradients, *rest = zip(*parts, strict=True)
    log_spreads, slopes, score, weights = (jnp.concatenate(x, -1) for x in rest)
    change = space.jacobian(z).T
    jacobian = dot(change, slopes)
    information = dot(jacobian * jnp.maximum(weights, 0.0)[None], jacobian.T)
    penalty, pull = jax.value_and_grad(space.penalty)(z)
    stretch, bend = _second(lambda u: space.apply("searched", u), u)
    gradient = dot(change, sum(gradients)) + pull
    curvature = information + space.precision(z)
    # The curvature of the search coordinate's sine is what makes a bound a minimum. It
    # is added only near a bound, since elsewhere it would slow the search.
    bend *= (bend**2 / (bend**2 + stretch**2)) ** 8
    with lenient():
        step_penalties = [walk.step_penalty() for walk in space.walks.values()]
    return Point(
        sum(term_losses, penalty),
        gradient * stretch,
        jnp.outer(stretch, stretch) * curvature + jnp.diag(jnp.abs(gradient * bend)),
        information,
        jnp.concatenate([log_steps, log_spreads]),
        sum(step_penalties, jnp.zeros(()) + spread_penalty(terms, log_spreads)),
        -score / jnp.sqrt(jnp.maximum(weights, 1e-30)),
        stretch[:, None] * jacobian,
        jnp.maximum(weights, 0.0),
    )


def _rows(term: Term, curves: np.ndarray) -> np.ndarray:
    """Each row's value and derivatives. Both arguments have a first axis of points."""
    places, weights = term.reading
    first, second = (
        np.take_along_axis(curves, places[:, i, None], 2) * weights[:, i, None]
        for i in (0, 1)
    )
    return first + second


class Objective:
    """Minus the log posterior of several fits, which differ only in their data.

    Attributes:
        log_scales: For each fit, the log of each estimated step, and of each spread.
        log_limits: Their lower and upper ends.
        marginal: The places of those that come from the marginal likelihood. The rest
            are ignored, since each point has the ones that suit it best.
        firsts: Where the rows of each series begin, in `Point.residuals`.
    """

    def __init__(
        self,
        model: Model,
        space: Space,
        seed: Any,
        start: float,
        fits: Sequence[Sequence[Target]],
    ) -> None:
        self.space = space
        self._ts = times_of([target for targets in fits for target in targets])
        curves = [target.curve for target in fits[0]]
        self._predictor = functools.cache(
            lambda wrt: Predictor(
                model, space.names, seed, curves, start, self._ts, wrt
            )
        )
        spreads, walks = spreads_of(fits[0]), space.walks.values()
        first = [walk.steps[0] for walk in walks] + [survey.PRIOR_MEAN] * len(spreads)
        self.log_scales = np.tile(np.log(np.array(first, float)), (len(fits), 1))
        limits = [_STEP_LIMITS] * len(walks) + [(x.low, x.high) for x in spreads]
        self.log_limits = np.log(limits).reshape(-1, 2).T
        self.marginal = np.flatnonzero(
            [True] * len(walks)
            + [x.measure is None or space.has_joint_prior for x in spreads]
        )
        self.aim(fits)

    def aim(self, fits: Sequence[Sequence[Target]]) -> None:
        """Take the same series with other weights, without compiling again."""
        self._terms, self.firsts, first = [], [0] * len(fits[0]), 0
        by_term = zip(*(terms_of(targets, self._ts) for targets in fits), strict=True)
        for places, alike in zip(pooled(fits[0]), by_term, strict=True):
            rows = max(len(term.occasions) for term in alike)
            rows += -rows % 64
            padded = (term.padded(rows) for term in alike)
            self._terms.append(jax.tree.map(lambda *x: np.stack(x), *padded))
            lengths = [len(fits[0][i].data) for i in places]
            for i, offset in zip(places, np.cumsum([0, *lengths]), strict=False):
                self.firsts[i] = first + offset
            first += rows

    def curves(
        self, u: np.ndarray, wanted: np.ndarray | None = None, slopes: bool = True
    ) -> np.ndarray:
        """The curve and its Jacobian at each row of `u`; NaN for those not `wanted`.

        Without `slopes` the Jacobian is left as 0, which still gives the right loss.
        """
        x = np.asarray(self.space.apply("value", self.space.apply("searched", u)))
        wanted = np.ones(len(u), bool) if wanted is None else wanted
        predicted = self._predictor(None if slopes else ())(x[wanted])
        curves = np.zeros((len(u), 1 + u.shape[1], predicted.shape[2]))
        curves[~wanted] = np.nan
        curves[wanted, : predicted.shape[1]] = predicted
        return curves

    def assess(
        self,
        u: np.ndarray,
        curves: np.ndarray,
        series: np.ndarray,
        log_scales: np.ndarray | None = None,
    ) -> Point:
        """Each row of `u` against its fit in `series`. A failure has infinite loss."""
        log_scales = self.log_scales[series] if log_scales is None else log_scales
        live = np.flatnonzero(np.isfinite(curves).all(axis=(1, 2)))
        parts, block = [], self.space.block
        for first in range(0, max(live.size, 1), block):
            rows = live if live.size else np.zeros(1, int)
            rows = rows.take(np.arange(first, first + block), mode="clip")
            terms = jax.tree.map(lambda x, i=series[rows]: x[i], self._terms)
            at = [_rows(term, curves[rows]) for term in terms]
            parts.append(_assess(self.space, u[rows], log_scales[rows], terms, at))
        point = Point(*(np.zeros((len(u), *x.shape[1:])) for x in parts[0]))
        for whole, *pieces in zip(point, *parts, strict=True):
            whole[live] = np.concatenate(pieces)[: live.size]
        good = np.isin(np.arange(len(u)), live) & np.isfinite(point.loss)
        good &= np.isfinite(point.curvature).all(axis=(1, 2))
        for whole in point:
            whole[~good] = 0.0
        return point._replace(loss=np.where(good, point.loss, np.inf))
