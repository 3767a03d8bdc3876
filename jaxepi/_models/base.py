"""What a question may ask of a model."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._ingredients.fields import Component
from .._numerics.ode import Controls, Problem, integrate
from .._numerics.safe import nan_unless
from .results import Curves, Equilibrium, States


class Model(Component):
    """One formulation of the epidemic.

    A formulation overrides the methods for the questions that it can answer. They get
    valid values, a clock that starts at 0 and, except in `_solve`, constant rates.
    """

    _fixed: ClassVar[tuple[str, ...]] = ()
    """Parameters of the ingredients that this formulation cannot vary."""

    _widest_batch: ClassVar[int | None] = None
    """How many of its questions a core should take at once, if they are large."""

    def _cannot(self, question: str, instead: str) -> ValueError:
        return ValueError(
            f"{type(self).__name__} cannot answer {question}. Use {instead}."
        )

    @abc.abstractmethod
    def _r0(self) -> Array: ...

    def _growth_rate(self) -> Array:
        raise self._cannot("growth_rate", "PSystem")

    def _equilibrium(self, states: bool) -> Equilibrium:
        raise self._cannot("equilibrium or endemic_prevalence", "PSystem")

    def _endemic_prevalence(self) -> Array:
        found = self._equilibrium(states=False)
        return nan_unless(found.ok, found.prevalence)

    def _final_size(self) -> Array:
        raise self._cannot("final_size", "XSystem, on a closed population")

    def _extinction_probability(self) -> Array:
        raise self._cannot("extinction_probability", "Branching")

    def _problem(self, seed: Array, states: bool) -> Problem | None:
        """The model as an ODE that observes `(Curves, states)`, if it is one."""
        return None

    def _label(self, observed: Any) -> States:
        """Name the axes of the states that `_solve` gave."""
        raise self._cannot("solve with states=True", "PSystem")

    def _adaptive(self) -> bool:
        """Whether curves come from an ODE solver, whose controls then apply."""
        return True

    def _check_times(self, elapsed: Any) -> Any:
        """Raise on concrete times that cannot be served; flag traced ones as False."""
        return True

    def _plan(self, horizon: float | None) -> Any:
        """Static sizes for `_solve`, from the concrete rates, which may be a batch."""
        return None

    def _solve(
        self, ts: Array, seed: Array, controls: Controls, states: bool, plan: Any
    ) -> tuple[tuple[Curves, Any], Array]:
        """The curves and states at the sorted times `ts`, and a `Status`."""
        if self._problem(seed, states) is None:
            raise self._cannot("solve", "PSystem")
        return integrate((self, seed, states), ts, controls, type(self)._problem)  # pyright: ignore[reportArgumentType]


def require(name: str, value: Any, model: Model, *kinds: type, hint: str = "") -> None:
    """Raise unless an ingredient is of a kind that `model` takes."""
    if not isinstance(value, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(
            f"The {name} of {type(model).__name__} must be a {names}, but is of type "
            f"{type(value).__name__}. {hint}".strip()
        )


def benign(model: Any, valid: Array) -> Any:
    """`model` with harmless numbers unless `valid`, so that it cannot stall a batch."""
    arrays, rest = eqx.partition(model, eqx.is_inexact_array)
    arrays = jax.tree.map(lambda x: jnp.where(valid, x, 0.5), arrays)
    return eqx.combine(arrays, rest)
