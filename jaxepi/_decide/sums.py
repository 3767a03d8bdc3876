"""A comparison's `cost`, `burden` and `spending`, from the curves of priced totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._ingredients.measures import Measure, Total
from .prices import Price, Pricing, drawn, is_uncertain, level


class Sums:
    """Weighted sums of totals. Arrays have the axes (scenario, draw, time).

    Args:
        prices: For `"cost"` and `"burden"`, if they are wanted, that of each total.
        discount: The continuous rate.
        ts: The times, from the earliest of which all sums accrue.
        size: What multiplies the totals.
    """

    def __init__(
        self,
        prices: Mapping[str, Mapping[Total, Price]],
        discount: float,
        ts: np.ndarray,
        size: float,
    ) -> None:
        self._ts, self._size, self.pricing = ts, size, Pricing(discount, ts)
        self._prices = {
            (name, total): price
            for name, by_total in prices.items()
            for total, price in by_total.items()
        }
        self._present = {
            term: self.pricing.curve(term[1], price)
            for term, price in self._prices.items()
        }
        self._spent = {
            total: self.pricing.curve(total, price, discounted=False)
            for total, price in prices.get("cost", {}).items()
        }
        self._levels: dict[tuple[str, Total], Any] = {
            term: level(price) for term, price in self._prices.items()
        }

    @property
    def curves(self) -> list[Measure]:
        """Those to solve for."""
        return list(dict.fromkeys([*self._present.values(), *self._spent.values()]))

    @property
    def uncertain(self) -> int:
        """How many prices are distributions."""
        return sum(map(is_uncertain, self._prices.values()))

    def draw(self, key: Any, count: int) -> None:
        """Put draws in the place of the mean of each uncertain price."""
        for (name, total), price in self._prices.items():
            if is_uncertain(price):
                words = f"the price of {total} in {name}"
                self._levels[name, total] = drawn(price, words, key, count)[:, None]

    def _since_first(self, curve: Any) -> np.ndarray:
        rise = curve - curve[..., self._ts.argmin(), None]
        return self._size * rise

    def total(self, name: str, solved: Mapping[Measure, np.ndarray]) -> Any:
        """The discounted `"cost"` or `"burden"` of the priced totals; 0 if none is."""
        terms = [
            self._levels[term] * solved[curve]
            for term, curve in self._present.items()
            if term[0] == name
        ]
        return self._since_first(sum(terms)) if terms else 0.0

    def spending(self, solved: Mapping[Measure, np.ndarray]) -> dict[Total, np.ndarray]:
        """The undiscounted cost of each priced total."""
        return {
            total: self._levels["cost", total] * self._since_first(solved[curve])
            for total, curve in self._spent.items()
        }
