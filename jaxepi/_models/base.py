"""What a model supplies: a problem for its curves, and a method for each question."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._host.cautions import warn
from .._ingredients.chains import Chained
from .._ingredients.domains import RATE
from .._ingredients.fields import Component, Named, check, is_known, is_valid, stacked
from .._ingredients.interventions import DEFAULT_NAME, MIGRATION, Intervention
from .._ingredients.measures import Measure
from .._ingredients.names import as_parts
from .._ingredients.parameters import settable
from .._ingredients.population.population import Population
from .._ingredients.schedules import frozen, schedules
from .._ingredients.seeding import Seed
from .._ingredients.timing import timing_traps
from .._ingredients.traps import traps
from .._numerics.ode import Problem
from .._numerics.safe import concrete, nan_unless
from .._programs.program import untraced
from .results import Curves, Equilibrium, States


class Model(Component):
    """One formulation of the epidemic.

    A formulation overrides the methods for the questions that it can answer. They get
    valid values, a clock that starts at 0 and, except for curves, constant rates.
    `answers.py` adds measures and endemic starts.
    """

    _fixed: ClassVar[tuple[str, ...]] = ()
    """Parameters of the ingredients that this formulation cannot vary."""

    _widest_batch: ClassVar[int | None] = None
    """How many of its questions a core should take at once, if they are large."""

    _dense: ClassVar[bool] = False
    """Whether its state holds a full matrix. XLA's loops over one point then beat both
    scalar code and lanes."""

    _dense_roots: ClassVar[bool] = False
    """Whether XLA finds its thresholds and steady state sooner than a tape is made."""

    _has_r0: ClassVar[bool] = True

    def _formulation(
        self, seed: Seed = None, measures: tuple[Measure, ...] = ()
    ) -> "Model":
        """The formulation that answers for this model; ask it, and not the model."""
        return self

    def _with(self, plan: Intervention, warns: bool = False) -> "Model":
        """With `plan` on top of any interventions that it has."""
        plans = dict(self.plans) if isinstance(self, Intervened) else {}
        if (name := plan.name) in plans and name == DEFAULT_NAME:
            name = f"{name} {len(plans) + 1}"
        if name in plans:
            raise ValueError(
                f"The model has an intervention named {name!r}. Rename one."
            )
        intervened = Intervened(baseline(self), plans | {name: plan})
        for message in traps(plan, baseline(self), [*plans.values()]) if warns else ():
            warn(message)
        return intervened

    def _cannot(self, question: str, instead: str) -> ValueError:
        name = getattr(self, "_known_as", type(self).__name__)
        return ValueError(f"{name} cannot answer {question}. Use {instead}.")

    def _problem(self, seed: Array, states: bool) -> Problem | None:
        """The model as an ODE that observes `(Curves, states)`, if it is one."""
        return None

    def _label(self, observed: Any) -> States:
        """Name the axes of the states that a solve gave."""
        raise self._cannot("solve with states=True", "PSystem")

    def _r0(self) -> Array:
        raise self._cannot("r0", "PSystem")

    def _growth_rate(self) -> Array:
        raise self._cannot("growth_rate", "PSystem")

    def _equilibrium(self, states: bool) -> Equilibrium:
        """The stable steady state, which `Curves.steady` makes."""
        raise self._cannot("equilibrium or endemic_prevalence", "PSystem")

    def _endemic_prevalence(self) -> Array:
        equilibrium = self._equilibrium(states=False)
        return nan_unless(equilibrium.ok, equilibrium.prevalence)

    def _final_size(self) -> Array:
        raise self._cannot("final_size", "XSystem, on a closed population")

    def _extinction_probability(self) -> Array:
        raise self._cannot("extinction_probability", "Branching")


class Stepped(Model):
    """A model that takes fixed steps of its own where it has no `_problem`."""

    @abc.abstractmethod
    def _solve(
        self, ts: Array, seed: Array, plan: Any
    ) -> tuple[tuple[Curves, Any], Array]:
        """The curves and states at the sorted `ts`, and a `Status`."""

    def _check_times(self, elapsed: Any) -> Any:
        """Raise on concrete times that cannot be served; flag traced ones as False."""
        return True

    def _plan(self, horizon: float | None) -> Any:
        """Static sizes for `_solve`, from the concrete rates, which may be a batch."""


class Intervened(Model):
    """A model with interventions, each on top of those before it."""

    baseline: Model
    plans: Named

    def __init__(self, baseline: Model, plans: Mapping[str, Intervention]) -> None:
        self.baseline, self.plans = baseline, as_parts("plans", plans, Intervention)

    def _check(self) -> None:
        slots = (
            x for x in settable(self.baseline).values() if jax.tree.leaves(x.value)
        )
        parts = {x.name.partition(".")[0] for x in slots}
        for name in parts.intersection(self.plans):
            raise ValueError(
                f"{name!r} names a part of the model. Give the intervention another "
                "name."
            )
        check(applied(self))
        for name, plan in self.plans.items():
            if (rate := plan._misplaced_net_rate(self.baseline)) is not None:
                RATE.check(f"{name}.set.{MIGRATION}", rate)

    def _consistent(self) -> Array:
        valid = is_valid(applied(self))
        for plan in self.plans.entries:
            if (rate := plan._misplaced_net_rate(self.baseline)) is not None:
                valid &= RATE.contains(rate)
        return valid

    def _formulation(
        self, seed: Seed = None, measures: tuple[Measure, ...] = ()
    ) -> Model:
        return applied(self)._formulation(seed, measures)

    @property
    def _fixed(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.baseline._fixed

    @property
    def network(self) -> Any:
        """The baseline's."""
        return self.baseline.network  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def disease(self) -> Any:
        """The baseline's."""
        return self.baseline.disease  # pyright: ignore[reportAttributeAccessIssue]


def baseline(model: Model) -> Model:
    """`model` without any interventions."""
    return model.baseline if isinstance(model, Intervened) else model


def applied(model: Model) -> Model:
    """`model` with any interventions turned into schedules."""
    changed = first = baseline(model)
    plans = model.plans.entries if isinstance(model, Intervened) else ()
    for done, plan in enumerate(plans, 1):
        changed = plan._apply(changed, first, len(plans) - done)
    return changed


def _depends_on_start(model: Model) -> bool:
    network = getattr(model, "network", None)
    return isinstance(network, Population) and bool(
        schedules((network.mu, network.moves, network.entrants))
    )


def is_valid_at(model: Model, start: Array) -> Array:
    """`is_valid`, with a population's stationary network at the rates of `start`."""
    model = stacked(model)
    changed: Any = applied(model)
    timed = _depends_on_start(changed)
    return is_valid(model) & (not timed or is_valid(frozen(changed.network, start)))


def check_start(model: Model, start: Any) -> None:
    """Raise if an intervention comes before a concrete `start`, or if the population
    is impossible at the rates of that time. Warn of series that do not suit it."""
    if (time := concrete(start)) is not None and schedules(model):
        with untraced():
            messages = list(timing_traps(baseline(model), float(time)))
        for message in messages:
            warn(message)
    if concrete(start) is not None and is_known(model) and _depends_on_start(model):
        try:
            with untraced():
                check(frozen(baseline(model).network, start))  # pyright: ignore[reportAttributeAccessIssue]
        except ValueError as error:
            raise ValueError(
                f"At the rates of time {float(start):g}: {error}"
            ) from None
    for name, plan in model.plans.items() if isinstance(model, Intervened) else ():
        at, first = concrete(plan.at), concrete(start)
        if at is not None and first is not None and at < first.astype(at.dtype):
            raise ValueError(
                f"{name}.at is {at:g}, before the start, {first:g}. Pass an earlier "
                "start, which is the time of the seeding and by default ts[0]."
            )


def require(name: str, value: Any, model: Model, *kinds: type, hint: str = "") -> None:
    """Raise unless an ingredient is of a kind that `model` takes."""
    if not isinstance(value, kinds):
        chains = "SI, SIR or Staged"
        names = " or ".join(chains if x is Chained else x.__name__ for x in kinds)
        raise ValueError(
            f"The {name} of {type(model).__name__} must be a {names}, but is of type "
            f"{type(value).__name__}. {hint}".strip()
        )


def benign(model: Any, valid: Array) -> Any:
    """`model` with harmless numbers unless `valid`, so that it cannot stall a batch."""
    arrays, rest = eqx.partition(stacked(model), eqx.is_inexact_array)
    arrays = jax.tree.map(lambda x: jnp.where(valid, x, 0.5), arrays)
    return eqx.combine(arrays, rest)
