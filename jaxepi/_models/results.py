"""What questions return. All are pytrees, so they pass through `jit` and `vmap`."""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._host.spelling import unknown
from .._numerics.ode import Status

if TYPE_CHECKING:
    import xarray

_REASONS = {
    Status.OK: "",
    Status.BAD_INPUT: "A parameter, a time or the initial prevalence is out of range.",
    Status.TOO_MANY_STEPS: (
        "The solver ran out of steps. Raise max_steps, shorten the time span, or pass "
        "an implicit solver such as diffrax.Kvaerno5()."
    ),
    Status.DIVERGED: "The solution stopped being finite. Check the size of the rates.",
    Status.TOO_FAST: (
        "The fastest rate times the time span is too large for this precision. Lower "
        "the rates, or use float64."
    ),
    Status.TOO_COARSE: (
        "The model's grid is too coarse for this epidemic. Build it with more cells or "
        "steps, or shorten the time span. EdgeBased remembers at most 4,096 steps when "
        "its rates or times are traced."
    ),
    Status.NO_STEADY_STATE: (
        "No endemic level was found to start from. Give initial_prevalence a number."
    ),
    Status.VANISHED: (
        "The disease killed the whole population, so shares of the living have no "
        "value. Shorten the time span, lower initial_prevalence, or set mu above 0."
    ),
}


class States(eqx.Module):
    """The variables of one formulation, as arrays with named axes.

    `states[name]` is an array, `states.dims[name]` names its axes, and `to_xarray()`
    puts the two together.
    """

    _arrays: dict[str, Array]
    _dims: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)
    _labels: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)

    def __init__(
        self,
        variables: dict[str, tuple[tuple[str, ...], Array]],
        **labels: tuple[str, ...],
    ) -> None:
        self._arrays = {name: array for name, (_, array) in variables.items()}
        self._dims = tuple((name, dims) for name, (dims, _) in variables.items())
        self._labels = tuple(labels.items())

    @classmethod
    def _by_age(cls, observed: dict[str, Array]) -> "States":
        """From variables over time, or over time and age; `"age"` is one of those."""
        variables = {k: (("time", "age")[: x.ndim], x) for k, x in observed.items()}
        return cls(variables | {"age": (("age",), observed["age"][0])})

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The names of each variable's axes."""
        return dict(self._dims)

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            raise KeyError(*unknown("state", name, self.dims).args)
        return self._arrays[name]

    def to_xarray(self) -> "xarray.Dataset":
        """The variables with their axes and labels."""
        import xarray

        return xarray.Dataset(
            {name: (dims, np.asarray(self[name])) for name, dims in self._dims},
            coords={axis: list(labels) for axis, labels in self._labels},
        )


class Curves(NamedTuple):
    """The part of a `Solution` that every formulation computes."""

    susceptible: Array
    prevalence: Array
    recovered: Array
    incidence: Array
    cumulative_incidence: Array
    population: Array

    def steady(
        self, stages: Array, ok: Array, states: "States | None" = None
    ) -> "Equilibrium":
        """These values as a steady state, which has no cumulative incidence."""
        levels = self._asdict()
        del levels["cumulative_incidence"]
        return Equilibrium(**levels, stages=stages, ok=ok, states=states)


class Observed(NamedTuple):
    """All that is kept of an epidemic at the times that were asked for."""

    curves: Curves
    states: Any
    values: list[Array]
    """Of the measures."""


class Solution(eqx.Module):
    """An epidemic through time.

    Attributes:
        ts: The times that were asked for, in the order given.
        susceptible: The susceptible fraction of the living.
        prevalence: The fraction of the living in any stage of infection.
        recovered: The recovered fraction of the living.
        incidence: New infections per unit of time per living individual.
        cumulative_incidence: The integral of `incidence` since the seeding. With excess
            mortality it is no count of infections; `Total()` is.
        population: The number living, relative to the disease-free number.
        states: The formulation's own variables, if `states=True` was passed.
        measures: The curve of each measure that was asked for, by its name.
    """

    ts: Float[Array, " times"]
    susceptible: Float[Array, " times"]
    prevalence: Float[Array, " times"]
    recovered: Float[Array, " times"]
    incidence: Float[Array, " times"]
    cumulative_incidence: Float[Array, " times"]
    population: Float[Array, " times"]
    states: States | None
    _status: Int[Array, ""]
    measures: dict[str, Float[Array, " times"]] = eqx.field(default_factory=dict)

    @property
    def ok(self) -> Bool[Array, ""]:
        """Whether the solve succeeded. If not, every curve is NaN."""
        return self._status == Status.OK.value

    @property
    def reason(self) -> Any:
        """Why the solve failed, or `""`; an array of these for a batch."""
        reasons = np.array([_REASONS[status] for status in Status], dtype=object)
        return reasons[np.asarray(self._status)]

    def to_xarray(self) -> "xarray.Dataset":
        """The curves, and any measures and states, over a `time` coordinate."""
        import xarray

        curves = {k: ("time", np.asarray(getattr(self, k))) for k in Curves._fields}
        states = xarray.Dataset() if self.states is None else self.states.to_xarray()
        for name, values in self.measures.items():
            if name in (*curves, *states.variables, *states.dims, "time"):
                if name in curves and np.array_equal(values, curves[name][1], True):
                    continue
                raise ValueError(
                    f"The name {name!r} is taken; give the measure another."
                )
            curves[name] = "time", np.asarray(values)
        return states.assign(curves).assign_coords(time=np.asarray(self.ts))


class Equilibrium(eqx.Module):
    """A steady state.

    Attributes:
        susceptible: The susceptible fraction of the living.
        prevalence: The fraction of the living in any stage of infection.
        recovered: The recovered fraction of the living.
        incidence: New infections per unit of time per living individual.
        population: The number living, relative to the disease-free number.
        stages: The prevalence of each stage, or infected state.
        ok: Whether the steady state was found. If not, the rest is NaN.
        states: The formulation's own variables, if `states=True` was passed.
        measures: The value of each measure that was asked for, by its name.
    """

    susceptible: Array
    prevalence: Array
    recovered: Array
    incidence: Array
    population: Array
    stages: Float[Array, " stages"]
    ok: Bool[Array, ""]
    states: States | None = None
    measures: dict[str, Array] = eqx.field(default_factory=dict)
