"""Present values of totals, which the solver integrates beside the epidemic."""

from collections.abc import Sequence
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .._ingredients.domains import as_number
from .._ingredients.fields import Named, substitute, unchecked
from .._ingredients.measures import Measure, PresentValue
from .._ingredients.schedules import Schedule, bends, jumps, sharp_changes
from .._ingredients.seeding import Seed
from .._numerics import safe
from .._numerics.ode import Extended, Problem
from .base import Intervened, Model, baseline
from .results import Observed


class DiscountFactor(Schedule):
    """1 until a time, and from then on falling at a continuous rate."""

    rate: Array
    time: Array

    def __call__(self, t: ArrayLike) -> Array:
        return jnp.exp(-self.rate * jnp.maximum(t - self.time, 0.0))

    def _peak(self) -> Array:
        return jnp.ones_like(self.rate)

    def _since(self, start: Array) -> Schedule:
        return substitute(self, ("time",), self.time - start)

    def _bends(self) -> tuple[Array, ...]:
        return (self.time,)

    def _timing(self) -> tuple[Array, ...]:
        return (self.time,)


class Valuation(eqx.Module):
    """What an event is worth at each time."""

    factor: DiscountFactor
    prices: tuple[Schedule, ...]

    def __call__(self, measure: PresentValue, t: Array) -> Array:
        weight = self.factor(t) if measure.discounted else jnp.ones_like(t)
        if measure.price is None:
            return weight
        # As a share of its peak, so that the solver's tolerances suit any currency.
        price = self.prices[measure.price]
        return weight * safe.divide(price(t), price._peak())


def undiscounted(measures: tuple[Measure, ...]) -> tuple[Measure, ...]:
    """With its plain total in the place of each present value."""
    return tuple(x.total if isinstance(x, PresentValue) else x for x in measures)


class Discounted(Intervened):
    """A model that can also report a `PresentValue`."""

    factor: DiscountFactor
    prices: tuple[Schedule, ...]

    @classmethod
    def of(
        cls, model: Model, rate: float, time: float, prices: Sequence[Schedule] = ()
    ) -> "Discounted":
        plans = model.plans if isinstance(model, Intervened) else Named((), ())
        factor = DiscountFactor(as_number("discount", rate), as_number("ts", time))
        return unchecked(
            cls,
            baseline=baseline(model),
            plans=plans,
            factor=factor,
            prices=tuple(prices),
        )

    def _formulation(
        self, seed: Seed = None, measures: tuple[Measure, ...] = ()
    ) -> Model:
        model = Intervened._formulation(self, seed, undiscounted(measures))
        valuation = Valuation(self.factor, self.prices)
        return unchecked(DiscountedFormulation, model=model, valuation=valuation)


class DiscountedFormulation(Model):
    """The formulation of a `Discounted` model, with its factor and prices."""

    model: Model
    valuation: Valuation

    @property
    def _dense(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.model._dense

    @property
    def network(self) -> Any:
        return self.model.network  # pyright: ignore[reportAttributeAccessIssue]


class WithPresentValues(Extended):
    """A problem's own state, and then each present value among the `measures`.

    The problem observes the `undiscounted` measures.
    """

    problem: Problem
    valuation: Valuation
    measures: tuple[Measure, ...] = eqx.field(static=True)

    @property
    def large(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.problem.large

    @property
    def _places(self) -> list[int]:
        return [i for i, x in enumerate(self.measures) if isinstance(x, PresentValue)]

    def _present(self, place: int) -> PresentValue:
        return cast(PresentValue, self.measures[place])

    def _parts(self, y: Array) -> list[Array]:
        return jnp.split(y, [len(y) - len(self._places)])

    def initial(self) -> Array:
        return jnp.concatenate([self.problem.initial(), jnp.zeros(len(self._places))])

    def field(self, t: Array, y: Array) -> Array:
        def totals(t: Array, y: Array) -> Array:
            values = self.problem.observe(t, y).values
            return jnp.stack([values[i] for i in self._places])

        t, (state, _) = jnp.asarray(t, y.dtype), self._parts(y)
        change = self.problem.field(t, state)
        _, rates = jax.jvp(totals, (t, state), (jnp.ones_like(t), change))
        weights = [self.valuation(self._present(i), t) for i in self._places]
        return jnp.concatenate([change, jnp.stack(weights) * rates])

    def observe(self, t: Array, y: Array) -> Observed:
        state, present = self._parts(y)
        observed = self.problem.observe(t, state)
        values = dict(enumerate(observed.values))
        values |= zip(self._places, present, strict=True)
        return observed._replace(values=list(values.values()))

    def jumps(self) -> list[Array]:
        return [*self.problem.jumps(), *jumps(self.valuation)]

    def bends(self) -> list[Array]:
        return [*self.problem.bends(), *bends(self.valuation)]

    def sharp_changes(self) -> list[tuple[Array, Array]]:
        return [*self.problem.sharp_changes(), *sharp_changes(self.valuation)]
