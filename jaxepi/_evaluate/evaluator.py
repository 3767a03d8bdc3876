"""Evaluating a batch: which back end and kernel visit which points, and when."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._models.turnover import is_open
from .._native import JAX, NATIVE, Advance, Request, Solved, Solver, forced, left_to_jax
from .._numerics.lanes import RTOL
from .._numerics.ode import Status
from .batch import Batch
from .definitions import Wanted, ask
from .native import Mode, Native
from .native_answers import ONE_TIME, NativeAnswers
from .native_curves import NativeCurves
from .outputs import Evaluated, Outputs, Settings
from .xla import kernels
from .xla.chunks import Pass, padded
from .xla.dispatch import Dispatcher
from .xla.memory import Limits
from .xla.passes import Passes

# Points that take their own steps differ by the solver's error, too.
_RTOL_OF_DIFFERENCES = 1e-10
_OWN_FUNCTION = "an output is your own function"


def _native_fields(batch: Batch, is_steady: bool, choice: str | None) -> dict:
    return {
        "layout": batch.layout,
        "is_forced": choice is not None,
        "is_open": is_steady and is_open(batch.layout.unpack(batch.values)[0]),
        "mode": Mode.FORWARD if len(batch.tangents) else Mode.VALUES,
    }


def _native_curves(batch: Batch, outputs: Outputs, choice: str | None) -> NativeCurves:
    endemic = any(isinstance(x, str) for x in batch.layout.others)
    wanted = Wanted(tuple(outputs.curves.values()))
    return NativeCurves(**_native_fields(batch, endemic, choice), wanted=wanted)


def solver_of(batch: Batch, outputs: Outputs, choice: str | None) -> Solver:
    """The solver of these curves. It raises `Unsupported` if there is none."""
    return _native_curves(batch, outputs, choice).program


class Evaluator(NamedTuple):
    """What to compute at each point of a batch."""

    outputs: Outputs
    settings: Settings
    shapes: dict[str, tuple[int, ...]]
    """The shape of each output at one point."""
    limits: Limits
    backend: str | None
    """The one that the caller's environment forces, which a worker's may not."""
    width: int | None = None
    """The points in a chunk of questions or of shared steps, to override the usual."""
    together: int = 1
    """How many successive points are to be subtracted from each other. On JAX they
    share their steps, and so fail together."""
    alike_until: float = 0.0
    """For how long after the start those points have the same solution."""
    uses_gpus: bool = True
    """Whether native curves may go to a GPU."""

    @classmethod
    def of(
        cls,
        batch: Batch,
        outputs: Outputs,
        settings: Settings,
        width: int | None = None,
        max_chunk: int | None = None,
    ) -> "Evaluator":
        """For batches like this one. Tracing the user's functions checks them early."""
        settings, backend = jax.tree.map(np.asarray, settings), forced()
        if outputs.has_functions:
            left_to_jax(_OWN_FUNCTION, backend)
        shapes = {name: settings.times[0].shape for name in outputs.curves}
        for name, what in outputs.questions.items():
            shapes[name] = ()
            if not isinstance(what, str):
                inputs = batch.values[None], batch.tangents[None], 1, settings
                like = kernels.question.eval_shape(batch.layout, (what, False), *inputs)
                shapes[name] = like[0].shape[3:]
        return cls(outputs, settings, shapes, Limits(max_chunk), backend, width)

    def _solved(
        self,
        native: Native,
        batch: Batch,
        time: float,
        request: Request,
        advance: Advance,
        into: np.ndarray | None = None,
    ) -> Solved:
        """The batch's values and tangents, in the current precision."""
        points = np.empty((batch.values.shape[1], len(batch.values) + 1))
        points[:, :-1], points[:, -1] = batch.values.T, time
        options = request, advance, self.limits.most
        if len(batch.tangents):
            solved = native.tangents(
                points, batch.tangents.transpose(2, 0, 1), *options
            )
        else:
            solved = native.values(points, *options, into)
        results = solved.results.astype(jnp.result_type(float), copy=False)
        return solved._replace(results=results)

    def _native_answers(self, batch: Batch, name: str, advance: Advance) -> Evaluated:
        question = self.outputs.questions[name]
        fields = _native_fields(batch, question == "endemic_prevalence", self.backend)
        native = NativeAnswers(
            **fields, question=ask.function, options=(f"_{question}",)
        )
        at = 0.0 if self.settings.at is None else self.settings.at
        results, _, backends = self._solved(native, batch, at, ONE_TIME, advance)
        return Evaluated.of({name: results[..., 0, 0]}, backends)

    def _native_curves(
        self, batch: Batch, advance: Advance, into: Mapping[str, np.ndarray]
    ) -> Evaluated:
        (_, start, elapsed), _, rtol, atol = self.settings
        if rtol is None:
            rtol = RTOL if self.together == 1 else _RTOL_OF_DIFFERENCES
        backend = self.backend if self.uses_gpus else NATIVE
        request = Request(elapsed.astype(float), rtol, atol, backend=backend)
        if self.alike_until > 0:
            until = float(elapsed.dtype.type(self.alike_until))
            request = request._replace(together=self.together, alike_until=until)
        names = list(self.outputs.curves)
        # A single curve may be written straight into the caller's array.
        target = into.get(names[0]) if len(names) == 1 else None
        if target is not None and not (target.dtype == float and target.flags.carray):
            target = None
        native = _native_curves(batch, self.outputs, self.backend)
        whole, statuses, backends = self._solved(
            native, batch, start, request, advance, target
        )
        results = dict(zip(names, np.moveaxis(whole, 2, 0), strict=True))
        if len(batch.tangents):  # These can be NaN where the solve has not failed.
            return Evaluated.of(results, backends)
        return Evaluated(results, statuses == Status.OK, backends)

    def blank(self, name: str, points: int, gradients: int) -> np.ndarray:
        """What an output would be if every point failed."""
        shape = (points, 1 + gradients, *self.shapes[name])
        return np.full(shape, np.nan, jnp.result_type(float))

    def _by_jax(
        self,
        batch: Batch,
        names: list[str],
        report: Callable[[float, int], None],
        capacity: int,
    ) -> Evaluated:
        gradients, _, count = batch.tangents.shape
        results = {name: self.blank(name, count, gradients) for name in names}

        def keep(job: Pass, answers: list[np.ndarray]) -> None:
            for name, answer in zip(job.names, answers, strict=True):
                results[name][job.points] = answer
            report(job.points.size, len(job.names))

        capacity = padded(max(capacity, count))
        dispatcher = Dispatcher(batch, self.settings, capacity, self.limits)
        passes = Passes(self.outputs, self.settings, self.width, self.together)
        jobs = [
            passes.question(batch, x) for x in names if x not in self.outputs.curves
        ]
        if len(jobs) < len(names):
            jobs += passes.curves(batch, dispatcher)
        dispatcher.run(jobs, keep)
        return Evaluated.of(results, [JAX])

    def evaluate(
        self,
        batch: Batch,
        advance: Advance = lambda points: None,
        capacity: int = 1,
        into: Mapping[str, np.ndarray] | None = None,
    ) -> Evaluated:
        """Every output at each point.

        Args:
            batch: The points.
            advance: Is told of those that are done.
            capacity: Batches of up to so many points share the programs of XLA.
            into: Arrays that may be used for results, which saves the caller a copy.
        """
        curves = len(self.outputs.curves)
        if not self.outputs.has_functions:  # A user's function may read a knot by name.
            batch = batch._replace(layout=batch.layout.stacked())

        def report(points: float, outputs: int) -> None:
            advance(points * outputs / len(self.shapes))

        def solve() -> Evaluated:
            return self._native_curves(batch, lambda x: report(x, curves), into or {})

        served = [batch.work(True).natively(solve, self.backend)] if curves else []
        for name, question in self.outputs.questions.items():
            if isinstance(question, str):
                task = partial(
                    self._native_answers, batch, name, lambda x: report(x, 1)
                )
                served.append(batch.work(False).natively(task, self.backend))
        if self.outputs.has_functions:
            batch.work(False).on_jax(_OWN_FUNCTION)
        parts = [part for part in served if part]
        if left := [x for x in self.shapes if not any(x in y.results for y in parts)]:
            parts.append(self._by_jax(batch, left, report, capacity))
        return Evaluated(
            {name: x for part in parts for name, x in part.results.items()},
            np.all([part.ok for part in parts], axis=0),
            frozenset().union(*(part.backends for part in parts)),
        )
