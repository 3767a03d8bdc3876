"""What the curvature at an optimum says, in numbers and in words."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from . import survey
from .likelihood import SURVEY
from .notes import Code, Note
from .priors import Bounded
from .space import Space
from .targets import Target

LEVEL = 0.95
TAILS = (1 - LEVEL) / 2, (1 + LEVEL) / 2
_MOST_CORNERS, _MOST_NAMED = 256, 8
_WIDER = {
    "binomial": "beta_binomial",
    "logit_normal": "logit_normal_scaled",
    "poisson": "negative_binomial",
    "log_normal": "log_normal_scaled",
}
# More people than a national survey tests.
_LARGEST_SURVEY = 50_000


def _rows_with_spread(targets: Sequence[Target]) -> int:
    """The rows that sized the errors, if every series' errors were sized so."""
    return sum(len(x.data) for x in targets) * all(x.has_spread for x in targets)


def multiplier(targets: Sequence[Target], parameters: int) -> float:
    """How many standard errors an interval spans each way.

    A spread that was fitted to the same data is too small and itself uncertain, which
    Student's t allows for.
    """
    tail = (1 + LEVEL) / 2
    if not (rows := _rows_with_spread(targets)):
        return float(stats.norm.ppf(tail))
    spare = rows - parameters
    return float(stats.t.ppf(tail, spare) * np.sqrt(rows / spare))


def deviance_limit(targets: Sequence[Target], parameters: int) -> float:
    """Twice the rise in loss at which a profile leaves the interval."""
    square = multiplier(targets, parameters) ** 2
    if not _rows_with_spread(targets):
        return square
    rows = sum(len(x.data) * x.weight for x in targets)
    return float(rows * np.log1p(square / rows))


def covariance(space: Space, z: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Of the working coordinates.

    Bounds add a token precision, so that a direction of which the data say nothing
    gets an interval that spans them, and not an infinite one.
    """
    prior = np.asarray(space.precision(z))
    floor = np.maximum(1 / (2 * space.radii) ** 2 - np.diag(prior), 0)
    return np.linalg.inv(information + prior + np.diag(floor))


def intervals(
    space: Space, ends: np.ndarray, z: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """The lower and upper values, from the `ends` of the working coordinates.

    A value that depends on several coordinates has the quantiles of a normal sample.
    """
    values = np.sort(space.apply("value", np.clip(ends, *space.limits)), axis=0)
    if all(elementwise := [prior.is_elementwise for prior in space.axes]):
        return values
    sample = np.random.default_rng(0).multivariate_normal(z, covariance, 20_000)
    quantiles = np.quantile(space.apply("value", sample), TAILS, axis=0)
    return np.where(elementwise, values, quantiles)


def attainable(
    predict: Callable[[np.ndarray], np.ndarray], best: np.ndarray, box: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most of an output, over a (low, high) for each parameter.

    They lie at corners if the output is monotone in each parameter. Where the slopes
    at the corners and at `best` say otherwise, or a solve fails, they are infinite.
    """
    if 2 ** len(box) > _MOST_CORNERS or not np.isfinite(box).all():
        return np.array(-np.inf), np.array(np.inf)
    predicted = predict(np.array([best, *itertools.product(*box)]))
    values = predicted[:, 0]
    changes = np.einsum("ci...,i->ci...", predicted[:, 1:], np.ptp(box, axis=1))
    noise = 1e-6 * np.abs(predicted[:, :1])
    turns = (changes > noise).any(axis=0) & (changes < -noise).any(axis=0)
    known = np.isfinite(predicted).all(axis=(0, 1)) & ~turns.any(axis=0)
    return (
        np.where(known, values.min(axis=0), -np.inf),
        np.where(known, values.max(axis=0), np.inf),
    )


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def identifiability(
    space: Space, z: np.ndarray, information: np.ndarray, multiplier: float
) -> list[Note]:
    """Which parameters the data leave open, and which they cannot tell apart.

    A parameter with a prior may be meant to rest on it, so it is never named.
    """
    information = information + np.asarray(space.precision(z))
    scaled = information * np.outer(space.radii, space.radii)
    alone = np.diag(scaled) + 1e-6
    variances = np.diag(np.linalg.inv(scaled + 1e-6 * np.eye(len(alone))))
    # Variance inflation: how much is lost by not knowing the other parameters.
    inflation = variances * alone
    wide = multiplier * np.sqrt(variances) > np.minimum(0.5, 1.15 / space.radii)
    dated = [isinstance(x, Bounded) and not x.logarithmic for x in space.axes]
    wide = np.where(dated, multiplier * np.sqrt(variances) > 0.5, wide) & space.bounded
    # With precise data, parameters can be confounded though their intervals are narrow.
    # That needs at least two parameters.
    ridge = inflation > 1e5
    tangled = (wide & (inflation > 20)) | (ridge & (ridge.sum() > 1) & space.bounded)
    open_ = wide & ~tangled
    names, notes = np.array(space.names), []
    if tangled.any():
        others = "" if tangled.sum() > 1 else " from the other free parameters"
        notes.append(
            Note(
                f"The data cannot separate {_listed(names[tangled].tolist())}{others}: "
                "a change in one can be offset by the rest, so they are not "
                "identifiable. Fix some, or give them priors; check the intervals with "
                "profile or draws.",
                Code.NOT_IDENTIFIABLE,
            )
        )
    if open_.any():
        notes.append(
            Note(
                f"The data say little about {_listed(names[open_].tolist())}: the "
                "bounds decide much of the interval.",
                Code.LITTLE_INFORMATION,
            )
        )
    return notes


def bounds_reached(space: Space, z: np.ndarray) -> list[Note]:
    """The estimates that sit on a bound."""
    notes = []
    for side, ends in zip(("lower", "upper"), space.limits, strict=True):
        for i in np.flatnonzero(np.abs(z - ends) < 1e-3 * space.radii):
            notes.append(
                Note(
                    f"{space.names[i]} sits on its {side} bound, "
                    f"{float(space.axes[i].value(ends[i])):g}: the data favour a value "
                    "beyond it, so widen the bounds or read its interval as one-sided.",
                    Code.ON_BOUND,
                )
            )
    return notes


def too_close(target: Target, scale: Any) -> list[Note]:
    """Whether errors that the fit sized are too small to be the data's true ones."""
    if target.likelihood.endswith("scaled") and scale < 1e-3:
        return [
            Note(
                "The curve passes through the data almost exactly, as when they are "
                "constant after rounding. That says nothing of their true error, so "
                "the intervals are far too narrow. Give bounds or sample sizes.",
                Code.TOO_NARROW,
            )
        ]
    if target.likelihood != "logit_normal_scaled":
        return []
    p, deviations = target.values, scale * target.seen().size
    tested = 1 / np.mean(deviations**2 * p * (1 - p))
    if tested <= _LARGEST_SURVEY:
        return []
    return [
        Note(
            "The data lie closer to the curve than surveys would, unless each tested "
            f"{float(f'{tested:.2g}'):,.0f} people. If they are a smoothed estimate, "
            "that says nothing of their true error, so the intervals are too narrow, "
            "above all in a forecast. Give their bounds, or fit the surveys behind "
            "them.",
            Code.SMOOTHED,
        )
    ]


def too_far(spreads: Mapping[str, float]) -> list[Note]:
    """Whether the surveys' scatter or shift has absorbed a failure of the model."""
    most = -survey.PRIOR_MEAN * np.log(1e-3)  # Its prior has that share above this.
    large = [f"a {name} of {x:.2g}" for name, x in spreads.items() if x > most]
    text = (
        f"The surveys stray from the curve by {' and '.join(large)} on the logit, far "
        "more than surveys err. So the model misses the data, or some values are "
        "wrong. Check the figure, and the units of the data."
    )
    return [Note(text, Code.OTHER)] if large else []


def weigh(
    target: Target, residuals: np.ndarray, parameters: float
) -> tuple[Target, list[Note]]:
    """The series with the weight that its residuals earn, and signs of a poor fit.

    Errors with a correlation c from one row to the next say as much of a smooth curve
    as a share (1 - c) / (1 + c) of independent ones.
    """
    notes, rows = [], len(target.data)
    squares, spare = float(residuals @ residuals), rows - parameters
    stated = target.likelihood in _WIDER
    if stated and spare > 0 and stats.chi2.sf(squares, spare) < 1e-3:
        notes.append(
            Note(
                f"The data stray from the curve {np.sqrt(squares / spare):.1f} times "
                "as far as their stated uncertainty allows, so the intervals are too "
                "narrow. Try a richer model, or "
                f"likelihood={_WIDER[target.likelihood]!r}.",
                Code.TOO_NARROW,
            )
        )
    correlation = residuals[1:] @ residuals[:-1] / squares if squares else 0.0
    if rows < 8 or correlation <= 2.5 / np.sqrt(rows):
        return target, notes
    text = (
        f"Successive residuals are correlated ({correlation:.2f}), as when the data "
        "are themselves a smoothed estimate or the model misses a trend. "
    )
    if target.likelihood == SURVEY:
        # Rows of one time are meant to be, so that is no fault.
        if len(set(target.data.time)) == rows:
            text += "So the intervals are too narrow, above all in a forecast."
            notes.append(Note(text, Code.CORRELATED))
        return target, notes
    worth = max(rows * (1 - correlation) / (1 + correlation), parameters + 2)
    target = target._replace(weight=float(min(worth / rows, 1.0)))
    text += (
        f"So the {rows} values count as {rows * target.weight:.0f} independent ones, "
        "which widens the intervals. They may still be too narrow, above all in a "
        "forecast."
    )
    return target, [*notes, Note(text, Code.CORRELATED)]
