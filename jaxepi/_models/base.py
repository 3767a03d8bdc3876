"""What a question may ask of a model."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._ingredients.chains import Chained, Staged
from .._ingredients.fields import Component, Named, check, components, is_valid
from .._ingredients.interventions import DEFAULT_NAME, Intervention
from .._ingredients.measures import DEATH, Measure, Rate, Share
from .._ingredients.names import as_parts
from .._ingredients.parameters import settable
from .._ingredients.schedules import frozen, schedules
from .._ingredients.seeding import SEED, Seed, is_endemic
from .._numerics.ode import Controls, Problem, integrate
from .._numerics.safe import concrete, nan_unless
from .results import Curves, Equilibrium, Observed, States
from .totals import BASIC, Counted, Steady, basic_values


class Model(Component):
    """One formulation of the epidemic.

    A formulation overrides the methods for the questions that it can answer. They get
    valid values, a clock that starts at 0 and, except for curves, constant rates.
    """

    _fixed: ClassVar[tuple[str, ...]] = ()
    """Parameters of the ingredients that this formulation cannot vary."""

    _widest_batch: ClassVar[int | None] = None
    """How many of its questions a core should take at once, if they are large."""

    _dense: ClassVar[bool] = False
    """Whether its state holds a full matrix. XLA's loops over one point then beat both
    scalar code and lanes."""

    _threshold: ClassVar[str] = "_r0"
    """The method by which `critical_value` searches: this, or `"_growth_rate"`."""

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _has_r0(self) -> bool:
        return True

    def _formulation(
        self, seed: Seed = None, measures: tuple[Measure, ...] = ()
    ) -> "Model":
        """The formulation that answers for this model; ask it, and not the model."""
        return self

    def _applied(self) -> "Model":
        """With any interventions turned into schedules."""
        return self

    def _with(self, plan: Intervention) -> "Model":
        return Intervened(self, {plan.name: plan})

    def _check_start(self, start: Any) -> None:
        """Raise if an intervention comes before a concrete `start`."""

    def _cannot(self, question: str, instead: str) -> ValueError:
        return ValueError(f"{self._name} cannot answer {question}. Use {instead}.")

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

    def _ode(self, seed: Array, states: bool) -> Problem | None:
        """The model as an ODE that observes `(Curves, states)`, if it is one."""
        return None

    def _label(self, observed: Any) -> States:
        """Name the axes of the states that a solve gave."""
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
        self, ts: Array, seed: Array, plan: Any
    ) -> tuple[tuple[Curves, Any], Array]:
        """If it is no ODE: the curves and states at the sorted `ts`, and a `Status`."""
        raise self._cannot("solve", "PSystem")

    # What follows adds measures and an endemic start to a model without groups.

    def _admit(self, seed: Seed, measures: tuple[Measure, ...]) -> None:
        """Raise unless the model can start from `seed` and report `measures`."""
        if isinstance(seed, Named):
            raise self._cannot(f"with {SEED} by group", "one number, or a Population")
        for measure in measures:
            if measure not in BASIC:
                known = ", ".join(map(str, BASIC))
                raise self._cannot(str(measure), f"{known}, or PairSystem")
        if is_endemic(seed) and schedules(self):
            self._require_turnover()

    def _require_turnover(self) -> None:
        mu = getattr(getattr(self, "network", self), "mu", 0.0)
        if not schedules(mu) and (host := concrete(mu)) is not None and not host.any():
            raise ValueError(
                "In a closed population this disease has no endemic level to start "
                f"from. Give {SEED} a number, or set mu above 0."
            )

    def _mortality(self) -> tuple[Array, ...]:
        """The excess mortality of each stage, if there is any."""
        staged = (x.mortality for x in components(self) if isinstance(x, Staged))
        return next(staged, None) or ()

    def _steady(
        self, states: bool, measures: tuple[Measure, ...]
    ) -> tuple[Equilibrium, list[Array]]:
        """The steady state, and the values of `measures` there."""
        found, deaths = self._equilibrium(states), None
        if measures and self._mortality():
            deaths = jnp.sum(jnp.stack(self._mortality()) * found.stages)
        return found, basic_values(measures, found, deaths)

    def _stays(self, seed: Seed, states: bool) -> bool:
        """Whether the curves are those of a steady state."""
        return is_endemic(seed) and not states and not schedules(self)

    def _problem(
        self, seed: Seed, states: bool, measures: tuple[Measure, ...]
    ) -> Problem | None:
        """The model as an ODE that gives `Observed`, if it is one."""
        if self._stays(seed, states):
            found, (deaths,) = self._steady(False, (Rate(DEATH),))
            return Steady(found, deaths, measures)
        endemic = is_endemic(seed)
        problem = self._ode(jnp.asarray(1e-3) if endemic else seed, states)
        if endemic and not hasattr(problem, "endemic_start"):
            raise self._cannot('states=True from an "endemic" start', "equilibrium")
        if problem is None:
            return None
        counts = bool(self._mortality() and set(measures) - {Share(), Rate()})
        spreads = frozen(self, 0.0)._r0() > 1 if endemic else None
        return Counted(problem, spreads, measures, counts)

    def _observe(
        self,
        ts: Array,
        seed: Seed,
        controls: Controls,
        states: bool,
        plan: Any,
        measures: tuple[Measure, ...],
    ) -> tuple[Observed, Array]:
        """The curves at the sorted times `ts`, by JAX, and a `Status`."""
        if is_endemic(seed) or self._ode(seed, states) is not None:
            source = self, seed, states, measures
            return integrate(source, ts, controls, Model._problem)  # pyright: ignore[reportArgumentType]
        (curves, variables), status = self._solve(ts, seed, plan)
        return Observed(curves, variables, basic_values(measures, curves)), status


class Intervened(Model):
    """A model with interventions, each on top of those before it."""

    baseline: Model
    plans: Named

    def __init__(self, baseline: Model, plans: Mapping[str, Intervention]) -> None:
        self.baseline, self.plans = baseline, as_parts("plans", plans, Intervention)

    def _applied(self) -> Model:
        model = self.baseline
        for plan in self.plans.entries:
            model = plan._apply(model, self.baseline)
        return model

    def _with(self, plan: Intervention) -> Model:
        name = plan.name
        if name in self.plans and name == DEFAULT_NAME:
            name = f"{name} {len(self.plans) + 1}"
        if name in self.plans:
            raise ValueError(
                f"The model has an intervention named {name!r}. Rename one."
            )
        return Intervened(self.baseline, {**self.plans, name: plan})

    def _check(self) -> None:
        parts = {x.partition(".")[0] for x in settable(self.baseline)}
        for name in parts.intersection(self.plans):
            raise ValueError(
                f"{name!r} names a part of the model. Give the intervention another "
                "name."
            )
        check(self._applied())

    def _consistent(self) -> Array:
        return is_valid(self._applied())

    def _check_start(self, start: Any) -> None:
        for name, plan in self.plans.items():
            at, first = concrete(plan.at), concrete(start)
            if at is not None and first is not None and at < first.astype(at.dtype):
                raise ValueError(
                    f"{name}.at is {at:g}, before the start, {first:g}. Pass an "
                    "earlier start, which is the time of the seeding and by default "
                    "ts[0]."
                )

    def _formulation(
        self, seed: Seed = None, measures: tuple[Measure, ...] = ()
    ) -> Model:
        return self._applied()._formulation(seed, measures)

    def _r0(self) -> Array:
        return self._formulation()._r0()

    def _adaptive(self) -> bool:
        return self.baseline._adaptive()

    def _check_times(self, elapsed: Any) -> Any:
        return self.baseline._check_times(elapsed)

    def _plan(self, horizon: float | None) -> Any:
        return self.baseline._plan(horizon)

    @property
    def _name(self) -> str:
        return self.baseline._name

    @property
    def _has_r0(self) -> bool:
        return self.baseline._has_r0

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
    arrays, rest = eqx.partition(model, eqx.is_inexact_array)
    arrays = jax.tree.map(lambda x: jnp.where(valid, x, 0.5), arrays)
    return eqx.combine(arrays, rest)
