"""The posterior density, over the working coordinates and any log spreads."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.linalg import block_diag

from .._numerics.linalg import dot
from . import marginal
from .likelihood import least_loss, linked
from .record import Record
from .space import Space
from .terms import Term, shared_out, spread_penalty, spreads_of, terms_of

_BLOCK = 256


def in_blocks(function: Callable[..., Any], *arrays: np.ndarray) -> Any:
    """A compiled function of rows, called so that any number share a program."""
    count = len(arrays[0])
    blocks = np.arange(count + -count % _BLOCK).clip(max=count - 1).reshape(-1, _BLOCK)
    results = [function(*(x[rows] for x in arrays)) for rows in blocks]
    return jax.tree.map(lambda *x: np.concatenate(x)[:count], *results)


def laplace(fit: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The estimate, its precision and its limits, with any log spreads at the end."""
    spreads, precisions = fit._spreads, []
    series = {target.measure: target for target in fit._targets}
    for i, (spread, estimate) in enumerate(spreads.items(), len(fit._steps)):
        if spread.measure is None:
            precisions.append(marginal.precision(fit._objective, *fit._optimum, i))
        elif np.log(estimate / spread.low) < 0.1:  # The data cannot tell it from none.
            precisions.append(0.05)
        else:
            target = series[spread.measure]
            precisions.append(len(target.data) * target.weight / 2)
    limits = np.log([(x.low, x.high) for x in spreads]).reshape(-1, 2).T
    return (
        np.append(fit._working, np.log(list(spreads.values()))),
        np.asarray(block_diag(np.linalg.inv(fit._covariance), *precisions)),
        np.hstack([fit._space.limits, limits]),
    )


class Whitening(NamedTuple):
    """From near standard normal coordinates to working ones, and any log spreads."""

    origin: np.ndarray
    factor: np.ndarray
    bounded: np.ndarray
    centre: np.ndarray
    radius: np.ndarray

    @classmethod
    def of(cls, fit: Record) -> "Whitening":
        z, precision, limits = laplace(fit)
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
        y = self.origin + dot(self.factor, w)
        z = jnp.where(self.bounded, self.centre + self.radius * jnp.tanh(y), y)
        log_slope = jax.nn.log_sigmoid(2 * y) + jax.nn.log_sigmoid(-2 * y)
        return z, jnp.where(self.bounded, log_slope, 0.0).sum()

    @jax.jit
    def _each(self, w: Any) -> tuple[Array, Array]:
        return jax.vmap(self)(w)

    def each(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, for each row of `w`."""
        return in_blocks(self._each, w)


def names(fit: Record) -> list[str]:
    """Of the free parameters, and then of any spreads."""
    spreads = (
        f"{x.name} of {x.measure}" if fit._joint and x.measure else x.name
        for x in spreads_of(fit._targets)
    )
    return [*fit.estimates, *spreads]


def as_values(fit: Record, z: np.ndarray) -> np.ndarray:
    """For each row of `z`, the values that go with `names`."""
    size = len(fit.estimates)
    x = in_blocks(lambda z: fit._space.apply("value", z), z[:, :size])
    return np.column_stack([x, np.exp(z[:, size:])])


def values(fit: Record, whitening: Whitening, w: Any) -> np.ndarray:
    return as_values(fit, whitening.each(w)[0])


class Density(eqx.Module):
    """Its methods take the working coordinates, followed by the log spreads."""

    space: Space
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, fit: Record) -> "Density":
        return cls(fit._space, terms_of(fit._targets, fit._data_curves[1]))

    def _log_spreads(self, z: Any) -> Any:
        return z[..., len(self.space.names) :]

    @eqx.filter_jit
    def penalty(self, z: Any) -> Array:
        """Minus the log prior density, within the limits."""
        of_spreads = spread_penalty(self.terms, self._log_spreads(z))
        return self.space.penalty(z[..., : len(self.space.names)]) + of_spreads

    def rows(self, curves: Any) -> list[Array]:
        """For each term, the logits or logs that its rows are compared with."""
        return [linked(x.likelihood, x.reading(curves)) for x in self.terms]

    def loss(self, z: Array, rows: list[Array]) -> Array:
        """Minus the log density, given the `rows` there; infinite if they failed."""
        log_spreads = shared_out(self.terms, self._log_spreads(z))
        total = sum(map(Term.loss, self.terms, rows, log_spreads), self.penalty(z))
        solved = jnp.isfinite(jnp.concatenate(rows)).all()
        return jnp.where(jnp.isfinite(total) & solved, total, jnp.inf)

    def potential(self, whitening: Whitening, w: Array, rows: list[Array]) -> Array:
        """`loss`, in whitened coordinates."""
        z, log_jacobian = whitening(w)
        return self.loss(z, rows) - log_jacobian

    @eqx.filter_jit
    def losses(self, z: Any, curves: Any) -> Array:
        """The `loss` at each row of `z`, given a row of curves for each."""
        return jax.vmap(lambda z, curves: self.loss(z, self.rows(curves)))(z, curves)

    def greatest_log_likelihood(self, z: np.ndarray) -> np.ndarray:
        """With each row's spreads, that of a perfect fit, which no curves can beat."""
        log_spreads = shared_out(self.terms, self._log_spreads(z))
        return -sum(
            least_loss(term.likelihood, x.sum(axis=1), term.seen)
            for term, x in zip(self.terms, log_spreads, strict=True)
        )  # pyright: ignore[reportReturnType]
