"""The outcome and the cost of some controls, with their gradients."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._evaluate import Predictor
from .._ingredients.interventions import Intervention
from .._ingredients.measures import Total
from .prices import Price, Pricing, level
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
        outcome: Mapping[Total, Price],
        prices: Mapping[Total, Price],
    ) -> None:
        plan = Intervention(span.at, over=span.over, set=guess)
        subject.check([plan])
        model, (name,) = subject.switched([plan])
        controls = tuple(f"{name}.set.{path}" for path in guess)
        ts = np.array([span.at, span.until], float)
        names = (*subject.names, f"{name}.strength", *controls)
        pricing, terms = Pricing(span.discount, ts), [*outcome.items(), *prices.items()]
        worths = [pricing.curve(total, price) for total, price in terms]
        curves = list(dict.fromkeys([*worths, *prices]))
        self._predict = Predictor(
            pricing.able(model, curves),
            names,
            subject.seed,
            curves,
            subject.start,
            ts,
            controls,
        )
        self._worths = [curves.index(x) for x in worths]
        self._amounts = [curves.index(x) for x in prices]
        self._prices = block_diag(
            list(map(level, outcome.values())), list(map(level, prices.values()))
        )
        self.solves = 0

    def _rises(self, controls: np.ndarray, rows: np.ndarray, on: bool) -> np.ndarray:
        """Over the span, with axes (draw, the value and then each slope, curve)."""
        settings = np.tile([float(on), *controls], (len(rows), 1))
        ends = self._predict(np.column_stack([rows, settings]))
        self.solves += len(rows)
        return np.diff(ends.reshape(*ends.shape[:2], -1, 2))[..., 0]

    def __call__(
        self, controls: np.ndarray, rows: np.ndarray, on: bool = True
    ) -> np.ndarray:
        """Axes: (draw, the value and then each slope, the outcome and the cost)."""
        return self._rises(controls, rows, on)[..., self._worths] @ self._prices.T

    def by_total(
        self, controls: np.ndarray, rows: np.ndarray, on: bool = True
    ) -> np.ndarray:
        """The amount of each priced total, and then its cost: means over the draws."""
        rises = self._rises(controls, rows, on)[:, 0].mean(axis=0)
        costs = (rises[self._worths] * self._prices[1])[-len(self._amounts) :]
        return np.array([rises[self._amounts], costs])
