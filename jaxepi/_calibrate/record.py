"""What a fit holds, which is all that saving it and drawing from it need."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from .._evaluate import Curve, Predictor
from .._ingredients.domains import as_count, as_number
from .._ingredients.measures import Measure
from .._ingredients.parameters import replace
from .._ingredients.seeding import SEED, names_seed
from .._models.base import Model, baseline
from . import optimisers, uncertainty
from .objective import Objective
from .space import Space
from .targets import Reading, Target, measure_of, times_of
from .terms import Spread, spreads_of

_STARTS = 4
# Beyond this many parameters each further search is costly, and priors guide the first.
_MOST_FOR_SEVERAL_STARTS = 20


class Search(NamedTuple):
    """The options of `fit` that say how it searches."""

    optimizer: str
    starts: int
    max_steps: int

    @classmethod
    def of(
        cls,
        parameters: int,
        optimizer: Any = "least_squares",
        starts: Any = None,
        max_steps: Any = None,
    ) -> "Search":
        """With the defaults filled in. The user's own optimiser is named `"optax"`."""
        if starts is None:
            starts = _STARTS if parameters <= _MOST_FOR_SEVERAL_STARTS else 1
        starts = as_count("starts", starts)
        usual = optimisers.method(optimizer).max_steps
        steps = usual if max_steps is None else as_count("max_steps", max_steps)
        name = "least_squares" if isinstance(optimizer, str) else "optax"
        return cls(name, starts, steps)


class Drawing(NamedTuple):
    """What a set of draws was made with."""

    words: tuple[int, ...]
    """Those of its random key."""
    size: int
    method: str | None
    """The one that was asked for."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The fields of a `Fit`, which describes them."""

    data: Any
    free: Mapping[Any, Any]
    start: float
    likelihood: Any
    estimates: dict[str, float]
    converged: bool
    loss: float
    spread: Any
    notes: tuple[str, ...]
    _template: Model
    _seed: Any
    _covariance: np.ndarray
    _weights: tuple[float, ...] = ()
    """Of each series; none if all are 1."""
    _drawn: dict[Drawing, Any] = dataclasses.field(default_factory=dict)
    _search: Search | None = None
    """Unknown for a fit from a file before version 4."""
    _steps: tuple[float, ...] = ()
    """Of each walk whose step has a prior."""

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached properties, which hold compiled programs."""
        return {x.name: getattr(self, x.name) for x in dataclasses.fields(self)}

    @property
    def _joint(self) -> bool:
        return isinstance(self.data, Mapping)

    @property
    def _seeded_draws(self) -> list[Drawing]:
        """The kept sets that a whole-number seed drew. It is their second word."""
        return [x for x in self._drawn if x.words[:-1] == (0,)]

    def _by_measure(self, field: Any) -> dict[Measure, Any]:
        return field if self._joint else {measure_of(self.data): field}

    @functools.cached_property
    def _targets(self) -> tuple[Target, ...]:
        series, names = self._by_measure(self.data), self._by_measure(self.likelihood)
        weights = self._weights or [1.0] * len(series)
        pairs = zip(series.items(), weights, strict=True)
        return tuple(Target(x, data, names[x], weight) for (x, data), weight in pairs)

    @functools.cached_property
    def _space(self) -> Space:
        return Space.of(self._template, self.free, self._seed).with_steps(self._steps)

    @property
    def _spreads(self) -> dict[Spread, float]:
        """The estimate of each."""
        given = self._by_measure(self.spread)
        shared = next((x for x in given.values() if isinstance(x, Mapping)), {})
        return {
            x: shared[x.name] if x.measure is None else given[x.measure]
            for x in spreads_of(self._targets)
        }

    @property
    def _best(self) -> np.ndarray:
        return np.array(list(self.estimates.values()))

    @property
    def _working(self) -> np.ndarray:
        return np.asarray(self._space.apply("working", self._best))

    @property
    def _multiplier(self) -> float:
        return uncertainty.multiplier(self._targets, self._space.degrees_of_freedom)

    @property
    def _model(self) -> Model:
        values = {k: x for k, x in self.estimates.items() if not names_seed(k)}
        # A saved fit is in float64, and its reader may not be.
        arrays, rest = eqx.partition(self._template, eqx.is_inexact_array)
        arrays = jax.tree.map(lambda x: as_number("A value", np.asarray(x)), arrays)
        return replace(eqx.combine(arrays, rest), values)

    @property
    def _seeding(self) -> Any:
        if SEED in self.estimates or not isinstance(self._seed, dict):
            return self.estimates.get(SEED, self._seed)
        return {k: self.estimates.get(f"{SEED}.{k}", x) for k, x in self._seed.items()}

    @property
    def _thresholds(self) -> tuple[str, ...]:
        return (
            ("r0", "growth_rate")
            if baseline(self._template)._has_r0
            else ("growth_rate",)
        )

    def _predictor(
        self,
        outputs: Sequence[Curve],
        ts: np.ndarray | None = None,
        slopes: bool = True,
        at: float | None = None,
    ) -> Predictor:
        start, wrt = self.start if at is None else at, None if slopes else ()
        return Predictor(
            self._template, self._space.names, self._seed, outputs, start, ts, wrt
        )

    @functools.cached_property
    def _objective(self) -> Objective:
        objective = Objective(
            self._template, self._space, self._seed, self.start, [self._targets]
        )
        objective.log_scales[0] = np.log([*self._steps, *self._spreads.values()])
        return objective

    @functools.cached_property
    def _optimum(self) -> tuple[np.ndarray, np.ndarray]:
        """The search coordinates, and the curves with their slopes, each as one row."""
        u = np.asarray(self._space.apply("search", self._working[None]))
        return u, self._objective.curves(u)

    @property
    def _data_curves(self) -> tuple[list[Curve], np.ndarray]:
        """The curves that the data are compared with, and their times."""
        return [target.curve for target in self._targets], times_of(self._targets)

    @property
    def _readings(self) -> list[Reading]:
        ts = times_of(self._targets)
        return [Reading.of(target, i, ts) for i, target in enumerate(self._targets)]
