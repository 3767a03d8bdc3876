"""One output at many values of the same few parameters, again and again."""

import equinox as eqx
import numpy as np

from .._models.base import Model
from .._questions.arguments import elapsed_times, moment
from .batch import Batch, Builder
from .evaluator import Evaluator
from .kernels import Settings, problem
from .outputs import Outputs

_POINTS_PER_CHUNK = 8
_CAPACITY = 256


class Predictor:
    """One output of a model and its Jacobian.

    A fit soon comes down to a few points, too few to fill a vector unit. So where
    curves share their steps, each point takes one lane for each of its derivatives.
    """

    rtol = 1e-8

    def __init__(
        self,
        model: Model,
        names: tuple[str, ...],
        seed: float,
        output: str,
        start: float,
        ts: np.ndarray | None = None,
    ) -> None:
        times = None
        if ts is not None:
            # Padding lets series of similar lengths share one compiled program.
            times = elapsed_times(np.pad(ts, (0, -ts.size % 64), mode="edge"), start)
            model._check_times(np.asarray(times[2]))
        settings = Settings(times, moment(model, start), np.array(self.rtol), None)
        self._output, self._size = output, None if ts is None else ts.size
        builder = Builder(model, seed, names)
        layout, values, tangents = self._template = builder.batch({}, {}, 1)
        self._rows = tangents[:, :, 0].argmax(axis=1)
        shared = ts is not None and eqx.filter_eval_shape(
            lambda values: problem(layout, values, start) is not None, values
        )
        self._lanes = len(names) if shared else 1
        # One width, so that every stage of a fit shares one program.
        width = _POINTS_PER_CHUNK * self._lanes
        self._evaluator = Evaluator.of(
            self._template, Outputs.of(output), settings, width
        )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For rows of parameter values, the output and then its derivatives."""
        (layout, template, seeds), lanes = self._template, self._lanes
        values = np.repeat(template, len(x) * lanes, axis=1)
        values[self._rows] = np.repeat(x.T, lanes, axis=1)
        tangents = np.tile(seeds if lanes == 1 else seeds.T, len(x))
        batch = Batch(layout, values, tangents)
        found = self._evaluator.evaluate(batch, capacity=_CAPACITY * lanes)[
            self._output
        ]
        found = found[..., : self._size]
        slopes = found[:, 1:].reshape(len(x), len(seeds), *found.shape[2:])
        return np.concatenate([found[::lanes, :1], slopes], axis=1)
