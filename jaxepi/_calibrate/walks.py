"""`RandomWalk`, the prior of parameters that are each like the one before."""

import dataclasses
from typing import Any

import numpy as np

from .._ingredients.domains import POSITIVE, as_number


def is_distribution(value: Any) -> bool:
    """Whether it is one of NumPyro's, without the wait for importing NumPyro."""
    return hasattr(value, "log_prob")


def _require_positive(name: str, prior: Any, example: str) -> None:
    scalar = is_distribution(prior) and not prior.shape()
    if (
        not scalar
        or prior.support.is_discrete
        or getattr(prior.support, "lower_bound", -np.inf) < 0
    ):
        given = type(prior).__name__ if is_distribution(prior) else repr(prior)
        raise ValueError(
            f"A RandomWalk's {name} must be a NumPyro prior of one positive number, "
            f"such as {example}, but is {given}."
        )


@dataclasses.dataclass(frozen=True, init=False)
class RandomWalk:
    """A prior for several positive parameters, such as the values of a schedule.

    The logarithm of each is that of the one before, plus a normal step.

    Args:
        first: A NumPyro prior for the first of them.
        step: The standard deviation of every step, or a list with that of each. It may
            also be a NumPyro prior. The fit then estimates it from the marginal
            likelihood, and has the result in `Fit.steps`.

    Example:
        >>> from numpyro.distributions import LogNormal
        >>> free = {"beta.values": RandomWalk(first=LogNormal(-1.4, 0.6), step=0.2)}
    """

    first: Any
    step: Any

    def __init__(self, first: Any, step: Any) -> None:
        _require_positive("first", first, "LogNormal(-1, 0.5)")
        if is_distribution(step):
            _require_positive("step", step, "HalfNormal(0.3)")
        else:
            as_number("A RandomWalk's step", step)
            sizes = np.asarray(step, float)
            POSITIVE.check("A RandomWalk's step", sizes)
            if sizes.ndim > 1:
                raise ValueError(
                    "A RandomWalk's step must be a number, a list or a prior, but has "
                    f"shape {sizes.shape}."
                )
            step = tuple(sizes.tolist()) if sizes.ndim else float(sizes)
        object.__setattr__(self, "first", first)
        object.__setattr__(self, "step", step)
