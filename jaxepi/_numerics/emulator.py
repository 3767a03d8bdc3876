"""A cheap stand-in for a smooth function of many inputs, from some of its values.

It is a plane, plus the mean of a Gaussian process with a squared-exponential kernel for
what the plane misses. Such a function usually bends in only a few directions, its
active subspace (Constantine 2015). So the kernel's metric is taken from the slopes of a
first fit, and the fit is repeated (Radhakrishnan et al. 2024).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg

from .linalg import dot

_REPEATS = 2
# The inputs' mean square in the kernel's metric. It is small, so the fit is smooth.
_MEAN_SQUARE = 1 / 8
_NUGGET = 1e-7
# The metric follows this many principal components of the outputs.
_COMPONENTS = 12
# Padding to a multiple of this lets emulators of about the same size share a program.
_BLOCK = 128


class Emulator(NamedTuple):
    """Far from its data, it tends to its plane."""

    plane: Float[Array, "1+inputs outputs"]
    scaling: Float[Array, "inputs inputs"]
    """From inputs to the coordinates in which the kernel is round."""
    centres: Float[Array, "points inputs"]
    weights: Float[Array, "points outputs"]

    def __call__(self, x: Float[Array, " inputs"]) -> Float[Array, " outputs"]:
        scaled = dot(x, self.scaling)
        squares = (self.centres**2).sum(axis=1) + (scaled**2).sum()
        kernel = jnp.exp(dot(self.centres, scaled) - squares / 2)
        return self.plane[0] + dot(x, self.plane[1:]) + dot(kernel, self.weights)


def _interpolated(
    centres: np.ndarray, terms: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kernel's matrix and weights, and the plane's by generalised least squares."""
    squares = (centres**2).sum(axis=1)
    kernel = np.exp(centres @ centres.T - np.add.outer(squares, squares) / 2)
    factor = linalg.cho_factor(kernel + _NUGGET * np.eye(len(kernel)))
    weighted = linalg.cho_solve(factor, terms)
    plane = np.linalg.lstsq(weighted.T @ terms, weighted.T @ y, rcond=None)[0]
    return kernel, linalg.cho_solve(factor, y - terms @ plane), plane


def _active(centres: np.ndarray, kernel: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The covariance of the slopes at the centres, summed over the outputs."""
    bends = kernel @ weights
    components = np.linalg.svd(bends - bends.mean(axis=0), full_matrices=False)[2]
    covariance = np.zeros((centres.shape[1],) * 2)
    for column in components[:_COMPONENTS] @ weights.T:
        slopes = kernel @ (column[:, None] * centres)
        slopes -= (kernel @ column)[:, None] * centres
        covariance += np.atleast_2d(np.cov(slopes.T))
    return covariance


def emulate(x: np.ndarray, y: np.ndarray) -> Emulator:
    """From rows of inputs, each of which is about standard normal, and of outputs."""
    terms, scaling = np.column_stack([np.ones(len(x)), x]), np.eye(x.shape[1])
    repeats = _REPEATS
    while True:
        scaling *= np.sqrt(_MEAN_SQUARE / np.sum(scaling**2))
        kernel, weights, plane = _interpolated(centres := x @ scaling, terms, y)
        if not repeats:
            break
        covariance = scaling @ _active(centres, kernel, weights) @ scaling.T
        variances, axes = np.linalg.eigh(covariance)
        scaling, repeats = axes * variances.clip(1e-100) ** 0.25, repeats - 1
    padding = (0, -len(x) % _BLOCK), (0, 0)
    arrays = plane, scaling, np.pad(centres, padding), np.pad(weights, padding)
    return Emulator(*map(jnp.asarray, arrays))
