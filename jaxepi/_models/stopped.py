"""A model in which the infections from one source can be stopped at some time."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from .._ingredients.domains import PROBABILITY, as_number
from .._ingredients.fields import Named, parameter, unchecked
from .._ingredients.measures import Measure, Total
from .._ingredients.schedules import Piecewise, bends, jumps, sharp_changes
from .._ingredients.seeding import Seed
from .base import Intervened, Model, applied, baseline
from .structured.model import Structured
from .structured.stopping import StoppedEpidemic

SWITCH = "stopped"
"""The parameter that is 0 for the whole epidemic, and 1 for that without the source."""


class Stoppable(Intervened):
    """A model on groups and states, with any interventions. It gives only curves."""

    source: Total = eqx.field(static=True)
    time: Array
    stopped: Array = parameter(PROBABILITY)

    @classmethod
    def of(cls, model: Model, source: Total, time: float) -> "Stoppable":
        return unchecked(
            cls,
            baseline=baseline(model),
            plans=model.plans if isinstance(model, Intervened) else Named((), ()),
            source=source,
            time=as_number("ts", time),
            stopped=as_number(SWITCH, 0.0),
        )

    def _timing(self) -> tuple[Array, ...]:
        return (self.time,)

    def _formulation(
        self, seed: Seed = None, measures: tuple[Measure, ...] = ()
    ) -> Model:
        values = jnp.zeros_like(self.stopped), self.stopped
        share = unchecked(Piecewise, times=(self.time,), values=values)
        return unchecked(
            StoppedFormulation, model=applied(self), source=self.source, share=share
        )


class StoppedFormulation(Structured):
    """The formulation of a `Stoppable` model."""

    model: Structured
    source: Total = eqx.field(static=True)
    share: Piecewise

    @property
    def network(self) -> Any:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.model.network

    @property
    def disease(self) -> Any:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.model.disease

    @property
    def _size(self) -> int:
        return self.model._size

    def _problem(
        self, seed: Seed, states: bool, measures: tuple[Measure, ...] = ()
    ) -> StoppedEpidemic:
        whole = self.model._problem(seed, states, measures)
        timing = jumps(self), bends(self), sharp_changes(self)
        return StoppedEpidemic(
            whole.equations,
            whole.seed,
            *timing,
            states,
            measures,
            self.source,
            self.share,
        )
