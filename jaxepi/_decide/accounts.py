"""The outcome and the cost of some controls, with their gradients."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._evaluate import Predictor
from .._ingredients.interventions import Intervention
from .._ingredients.measures import Total
from .._models.discounted import Discounted
from .discounting import priced
from .subject import Subject


class Span(NamedTuple):
    """When the controls act, and how the future is weighed."""

    at: float
    over: float
    until: float
    discount: float


class Accounts:
    """Solves for many settings of the controls and many draws at once."""

    def __init__(
        self,
        subject: Subject,
        guess: dict[str, float],
        span: Span,
        outcome: Mapping[Total, float],
        prices: Mapping[Total, float],
    ) -> None:
        plan = Intervention(span.at, over=span.over, set=guess)
        subject.check([plan])
        model, (name,) = subject.switched([plan])
        controls = tuple(f"{name}.set.{path}" for path in guess)
        if span.discount:
            model = Discounted.of(model, span.discount, span.at)
        ts = np.array([span.at, span.until], float)
        names = (*subject.names, f"{name}.strength", *controls)
        curves = [priced(total, span.discount) for total in (*outcome, *prices)]
        self._predict = Predictor(
            model, names, subject.seed, curves, subject.start, ts, controls
        )
        self._prices = block_diag([*outcome.values()], [*prices.values()])
        self.solves = 0

    def __call__(
        self, controls: np.ndarray, rows: np.ndarray, on: bool = True
    ) -> np.ndarray:
        """Axes: (draw, the value and then each slope, the outcome and the cost)."""
        settings = np.tile([float(on), *controls], (len(rows), 1))
        found = self._predict(np.column_stack([rows, settings]))
        self.solves += len(rows)
        totals = np.diff(found.reshape(*found.shape[:2], -1, 2))[..., 0]
        return totals @ self._prices.T
