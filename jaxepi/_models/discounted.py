"""Present values of totals, which the solver integrates beside the epidemic."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .._ingredients.domains import as_number
from .._ingredients.fields import Named, substitute, unchecked
from .._ingredients.measures import Measure, PresentValue
from .._ingredients.schedules import Schedule
from .._ingredients.seeding import Seed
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


def undiscounted(measures: tuple[Measure, ...]) -> tuple[Measure, ...]:
    """With its plain total in the place of each present value."""
    return tuple(x.total if isinstance(x, PresentValue) else x for x in measures)


class Discounted(Intervened):
    """A model that can also report a `PresentValue`."""

    factor: DiscountFactor

    @classmethod
    def of(cls, model: Model, rate: float, time: float) -> "Discounted":
        plans = model.plans if isinstance(model, Intervened) else Named((), ())
        factor = DiscountFactor(as_number("discount", rate), as_number("ts", time))
        return unchecked(cls, baseline=baseline(model), plans=plans, factor=factor)

    def _formulation(
        self, seed: Seed = None, measures: tuple[Measure, ...] = ()
    ) -> Model:
        model = Intervened._formulation(self, seed, undiscounted(measures))
        return unchecked(DiscountedFormulation, model=model, factor=self.factor)


class DiscountedFormulation(Model):
    """The formulation of a `Discounted` model, with its factor."""

    model: Model
    factor: DiscountFactor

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
    factor: DiscountFactor
    measures: tuple[Measure, ...] = eqx.field(static=True)

    @property
    def large(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.problem.large

    @property
    def _places(self) -> list[int]:
        return [i for i, x in enumerate(self.measures) if isinstance(x, PresentValue)]

    def _parts(self, y: Array) -> list[Array]:
        return jnp.split(y, [len(y) - len(self._places)])

    def initial(self) -> Array:
        return jnp.concatenate([self.problem.initial(), jnp.zeros(len(self._places))])

    def field(self, t: Array, y: Array) -> Array:
        def totals(t: Array, y: Array) -> Array:
            values = self.problem.observe(t, y).values
            return jnp.stack([values[i] for i in self._places])

        t, (own, _) = jnp.asarray(t, y.dtype), self._parts(y)
        change = self.problem.field(t, own)
        _, rates = jax.jvp(totals, (t, own), (jnp.ones_like(t), change))
        return jnp.concatenate([change, self.factor(t) * rates])

    def observe(self, t: Array, y: Array) -> Observed:
        own, present = self._parts(y)
        observed = self.problem.observe(t, own)
        values = dict(enumerate(observed.values))
        values |= zip(self._places, present, strict=True)
        return observed._replace(values=list(values.values()))

    def bends(self) -> list[Array]:
        return [*self.problem.bends(), *self.factor._bends()]
