"""The `survey` likelihood: binomial sampling, after two normal errors on the logit.

Each value has an error of its own, whose standard deviation is the *scatter*. All the
values of one time share another, the *shift*. Both are integrated out by Laplace's
method, as in a generalised linear mixed model (Breslow and Clayton 1993).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .likelihood import Observations, losses

SPREADS = "scatter", "shift"
LIMITS = 1e-6, 10.0
PRIOR_MEAN = 0.1
"""Of each spread's exponential prior (Simpson et al. 2017), which is 95% below 0.3."""
_NEWTON_STEPS = 5


def penalty(log_spread: Array) -> Array:
    """Minus the log prior density of a spread's logarithm."""
    relative = log_spread - np.log(PRIOR_MEAN)
    return jnp.exp(relative) - relative


class Surveys(NamedTuple):
    """The rows of every series with this likelihood, and the errors' variances."""

    seen: Observations
    occasions: Int[Array, " rows"]
    """For each row, a number from 0 that it shares with the others of its time."""
    scatter_variance: Float[Array, ""]
    shift_variance: Float[Array, ""]

    @classmethod
    def of(cls, seen: Observations, occasions: Any, log_spreads: Array) -> "Surveys":
        return cls(seen, jnp.asarray(occasions), *jnp.exp(2 * log_spreads))

    def _by_time(self, rows: Array) -> Array:
        """Sums along the first axis, over the rows of each time."""
        return jax.ops.segment_sum(rows, self.occasions, len(self.occasions))

    def _information(self, logits: Array) -> Array:
        """The precision that sampling alone would give each of these logits."""
        tested = self.seen.size * self.seen.weight
        return jax.nn.sigmoid(logits) * jax.nn.sigmoid(-logits) * tested

    def _errors(self, eta: Array, logits: Array) -> tuple[Array, Array]:
        """Each row's own error and each time's, after a Newton step from `logits`."""
        seen, information = self.seen, self._information(logits)
        surplus = (seen.value - seen.size * jax.nn.sigmoid(logits)) * seen.weight
        pull = information * (logits - eta) + surplus
        kept = 1 / (1 + self.scatter_variance * information)
        shifts = self._by_time(kept * pull) / (
            1 / self.shift_variance + self._by_time(kept * information)
        )
        pull -= information * shifts[self.occasions]
        return self.scatter_variance * kept * pull, shifts

    def _step(self, eta: Array, logits: Array) -> Array:
        scatters, shifts = self._errors(eta, logits)
        return eta + scatters + shifts[self.occasions]

    def _likeliest(self, eta: Array) -> Array:
        """The logits with their likeliest errors. They have no derivatives."""
        surveys, eta = jax.lax.stop_gradient((self, eta))
        yes, no = surveys.seen.value, surveys.seen.size - surveys.seen.value
        return jax.lax.fori_loop(
            0,
            _NEWTON_STEPS,
            lambda _, logits: surveys._step(eta, logits),
            jnp.log((yes + 0.5) / (no + 0.5)),
        )

    def loss(self, eta: Float[Array, " rows"]) -> Array:
        """Minus the log likelihood of the model's logits."""
        # One more step from the solution has the solution's own first derivatives.
        scatters, shifts = self._errors(eta, self._likeliest(eta))
        logits = eta + scatters + shifts[self.occasions]
        squares = (scatters**2).sum() / self.scatter_variance
        squares += (shifts**2).sum() / self.shift_variance
        information = self._information(logits)
        widening = self.scatter_variance * information
        shared = self.shift_variance * self._by_time(information / (1 + widening))
        log_determinant = jnp.log1p(widening).sum() + jnp.log1p(shared).sum()
        sampling = losses("binomial", logits, jnp.zeros(()), self.seen).sum()
        return sampling + (squares + log_determinant) / 2

    def decorrelated(
        self, eta: Array, slopes: Float[Array, "free rows"]
    ) -> tuple[Array, Array]:
        """Slopes and weights of independent rows that hold the same information.

        Each row loses a part of the weighted mean of its time, as in the least squares
        of a model with random effects (Fuller and Battese 1973).
        """
        information = self._information(self._likeliest(eta))
        weights = information / (1 + self.scatter_variance * information)
        root = jnp.sqrt(1 + self.shift_variance * self._by_time(weights))
        share = self.shift_variance / (root * (root + 1))
        shared = share[:, None] * self._by_time(weights[:, None] * slopes.T)
        return slopes - shared[self.occasions].T, weights
