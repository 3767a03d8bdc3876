"""Prices and weights of totals: numbers, schedules and distributions."""

import json
import sys
import zlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._host.cautions import warn
from .._host.labels import number
from .._ingredients.chains import Chained
from .._ingredients.disease import Disease
from .._ingredients.domains import RATE, REAL, as_key
from .._ingredients.fields import require_scalars
from .._ingredients.measures import Measure, PresentValue, Total
from .._ingredients.rounding import with_jumps_as_written
from .._ingredients.schedules import Schedule, as_rate
from .._models.arguments import within
from .._models.base import Model
from .._models.discounted import Discounted
from .._models.structured.graph import as_graph
from .timed import in_words, peak

Price = Any
"""A number, a schedule, or a NumPyro distribution."""

# For the mean of a distribution that has no formula for it.
_SAMPLE = 100_000


def is_uncertain(price: Price) -> bool:
    # No distribution can exist before NumPyro is imported, which takes a while.
    module = sys.modules.get("numpyro.distributions")
    return isinstance(price, getattr(module, "Distribution", ()))


def _mean(distribution: Any) -> float:
    try:
        return float(distribution.mean)
    except NotImplementedError:
        sample = distribution.sample(jax.random.key(0), (_SAMPLE,))
        return float(np.mean(np.asarray(sample, float)))


def _as_price(name: str, given: Any) -> Price:
    if is_uncertain(given):
        if given.shape():
            raise ValueError(
                f"{name} must be the distribution of one number, but has shape "
                f"{given.shape()}."
            )
        if not np.isfinite(_mean(given)):
            raise ValueError(
                f"{name} is a {type(given).__name__} with no finite mean, and options "
                "are ranked by their means. Use a Gamma or a LogNormal."
            )
        return given
    try:
        price = as_rate(name, given)
    except ValueError as error:
        if "must be a number" not in str(error):
            raise
        raise ValueError(
            f"{name} must be a number, a schedule or a NumPyro distribution, but is "
            f"{given!r}."
        ) from None
    if not isinstance(price, Schedule):
        return within(REAL, name, given)
    require_scalars(price)
    RATE.check(f"{name}, at each time,", np.array(getattr(price, "values", ())))
    return price


def as_prices(name: str, given: Any) -> dict[Total, Price]:
    """The user's weight for each total, checked."""
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            f'{name} must map totals to prices, as in {{Total("treated"): 250}}.'
        )
    for total in given:
        if not isinstance(total, Total):
            raise ValueError(
                f"A key of {name} must be a Total of an event or a state, such as "
                f'Total("treated"), but is {total!r}.'
            )
    return {k: _as_price(f"The price of {k}", x) for k, x in given.items()}


def level(price: Price) -> float:
    """What multiplies a price's curve: the number, the mean, or a schedule's peak."""
    if is_uncertain(price):
        return _mean(price)
    return peak(price) if isinstance(price, Schedule) else price


def drawn(price: Any, name: str, key: Any, count: int) -> np.ndarray:
    """Draws of an uncertain price, which depend on its `name` and on no other price."""
    stream = jax.random.fold_in(as_key(key), zlib.crc32(name.encode()))
    values = np.asarray(price.sample(stream, (count,)), float)
    if not np.isfinite(values).all():
        raise ValueError(f"Some draws of {name} are not finite. Check its parameters.")
    return values


def described(price: Price) -> float | str:
    """The number, or else words."""
    if is_uncertain(price):
        return f"{number(_mean(price))} on average ({type(price).__name__})"
    return in_words(price) if isinstance(price, Schedule) else price


def as_json(prices: Mapping[Total, Price], names: Mapping[Any, str]) -> str:
    """For an attribute. A total without one of these `names` is put in words."""
    return json.dumps(
        {names.get(k, k._words()): described(x) for k, x in prices.items()}
    )


def states_of(model: Model) -> tuple[str, ...]:
    """Those whose `Total` is the time spent in them."""
    disease = getattr(model, "disease", None)
    return as_graph(disease).states if isinstance(disease, Disease | Chained) else ()


def warn_of_health_as_burden(
    name: str, weights: Mapping[Total, Price], model: Model
) -> None:
    """Of weights that reward good health, as for QALYs, where less is better."""
    states = states_of(model)
    by_state = {k.event: level(x) for k, x in weights.items() if k.event in states}
    if states and by_state.get(states[0], 0) >= max([0.5, *by_state.values()]):
        warn(
            f"{name} weighs time in {states[0]!r} most, as QALYs do, but less of it "
            "counts as better, so a gain in health is ranked as harm. Make each weight "
            "negative, or give disability weights."
        )


class Pricing:
    """Chooses the curves to solve for priced totals, and collects their schedules."""

    def __init__(self, discount: float, ts: np.ndarray) -> None:
        self.discount, self._ts = discount, ts
        self._given: list[Schedule] = []

    @property
    def schedules(self) -> list[Schedule]:
        """The timed prices, by `PresentValue.price`."""
        return with_jumps_as_written(self._given, self._ts)

    def curve(self, total: Total, price: Price, discounted: bool = True) -> Measure:
        """The one that gives the total's worth, when it is multiplied by `level`."""
        discounted = discounted and self.discount > 0
        if not isinstance(price, Schedule):
            return PresentValue(total) if discounted else total
        if not any(price is x for x in self._given):
            self._given.append(price)
        place = next(i for i, x in enumerate(self._given) if x is price)
        return PresentValue(total, place, discounted)

    def able(self, model: Model, curves: list[Measure]) -> Model:
        """The model, in a form that can give these curves."""
        if not any(isinstance(x, PresentValue) for x in curves):
            return model
        return Discounted.of(model, self.discount, self._ts.min(), self.schedules)
