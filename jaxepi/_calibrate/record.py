"""What a fit holds, which is all that saving it and sampling from it need."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.prevalence import PrevalenceData
from .._engine import SEED
from .._ingredients.parameters import replace
from .._models.base import Model
from .space import Space


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The fields of a `Fit`, which describes them."""

    data: PrevalenceData
    free: Mapping[str, Any]
    start: float
    likelihood: str
    estimates: dict[str, float]
    converged: bool
    loss: float
    spread: float | None
    notes: tuple[str, ...]
    _template: Model
    _seed: float
    _covariance: np.ndarray

    @functools.cached_property
    def _space(self) -> Space:
        return Space.of(self._template, self.free)

    @property
    def _working(self) -> np.ndarray:
        values = np.array(list(self.estimates.values()))
        return np.asarray(self._space.apply("working", values))

    @property
    def _model(self) -> Model:
        values = {k: x for k, x in self.estimates.items() if k != SEED}
        return replace(self._template, values)

    @property
    def _thresholds(self) -> tuple[str, ...]:
        return ("r0", "growth_rate") if self._template._has_r0 else ("growth_rate",)
