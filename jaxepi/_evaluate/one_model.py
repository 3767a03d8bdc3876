"""The questions of one model, each on the back end that suits it.

A concrete call runs the native program itself, and one under JAX's transformations
binds the primitive. What neither can serve is compiled by XLA.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .._host.machine import one_blas_thread
from .._host.waits import wait
from .._ingredients.fields import stacked
from .._ingredients.measures import Measure
from .._ingredients.parameters import numbers
from .._ingredients.seeding import Seed, is_endemic
from .._models import turnover
from .._models.answers import is_adaptive, plan_steps
from .._models.arguments import moment, single
from .._models.base import Model, baseline
from .._models.results import Curves, Solution
from .._native import Unsupported, forced
from .._numerics.ode import Controls, Status
from .._numerics.safe import concrete
from .._programs.program import Program, transformed
from . import primitive
from .choice import Work
from .definitions import (
    IN_WORDS,
    Times,
    Wanted,
    ask,
    ask_with_slopes,
    solve_elapsed,
    solve_wanted,
)
from .layout import Layout
from .native import Mode, Native, require_sparse
from .native_answers import ONE_TIME, NativeAnswers
from .native_curves import NativeCurves
from .task import Point, Shared, Task

T = TypeVar("T")


def _row(point: Point) -> np.ndarray:
    arrays = [np.asarray(x) for x in (*Layout.of(*point[:2])[1], point.time)]
    return np.concatenate(arrays, None, dtype=float)[None]


def _concretely(
    native: Native, point: Point, settings: Shared, choice: str | None
) -> tuple[PyTree, Array]:
    native = dataclasses.replace(native, lanes=1)
    results, (status,), _ = native.values(_row(point), settings.request(choice))
    like, structure = jax.tree.flatten(native.like(len(settings.elapsed)))
    pairs = zip(native.split(results[0, 0], like), like, strict=True)
    with np.errstate(over="ignore"):
        outputs = structure.unflatten(x.astype(y.dtype) for x, y in pairs)
    return jax.device_put((outputs, status.astype(jnp.result_type(int))))


def _with_turnover(native: Native, model: Model) -> tuple[Native, Array | None]:
    """For a steady state: a program that serves this model, and the traced rate of
    entry, if it serves only where that is above 0."""
    entering, opened = (
        turnover.entering(model),
        dataclasses.replace(native, is_open=True),
    )
    if entering is None:
        return native, None
    if (known := concrete(entering)) is not None:
        return (opened if known > 0 else native), None
    try:
        _ = native.program
    except Unsupported:
        return opened, jax.lax.stop_gradient(entering)
    return native, None


def _natively(
    native: Native,
    point: Point,
    settings: Shared,
    is_steady: bool,
    definition: Callable[[Point, Shared], tuple[PyTree, Array]],
    admit: Callable[[], None] = lambda: None,
) -> tuple[PyTree, Array] | None:
    """The outputs and their `Status`, unless JAX is to find them.

    Args:
        native: What is asked.
        point: The model.
        settings: The times and the controls.
        is_steady: Whether a steady state is needed.
        definition: As in a `Task`.
        admit: Raises `Unsupported` for a call that can be refused without tracing it.
    """
    choice, work = forced(), Work(native.layout, isinstance(native, NativeCurves))

    def serve() -> tuple[PyTree, Array]:
        admit()
        asked, entering = (
            _with_turnover(native, point.model) if is_steady else (native, None)
        )
        if not transformed():
            return _concretely(asked, point, settings, choice)
        inputs = Task.traced(point, settings) + ([] if entering is None else [entering])
        task = Task(
            asked, definition, work, choice, point, settings, entering is not None
        )
        return primitive.evaluate(task, inputs)

    return work.natively(serve, choice, traced=True)


def _curves_by_jax(
    model: Model,
    times: Times,
    seed: Seed,
    controls: Controls,
    states: bool,
    measures: dict[Any, Measure],
) -> Solution:
    model, elapsed = stacked(model), concrete(times[2])
    plan = plan_steps(model, None if elapsed is None else float(elapsed.max()))

    def attempt(explicit: bool) -> Solution:
        chosen = dataclasses.replace(controls, explicit=explicit)
        return solve_elapsed(model, times, seed, chosen, states, plan, measures)

    # Few models are stiff, so the implicit method is compiled only for those.
    try_explicit = not transformed()
    solution = attempt(try_explicit)
    if try_explicit and int(solution._status) == Status.TOO_FAST:
        solution = attempt(False)
    return solution


@wait("Solving")
def curves(
    model: Model,
    times: Times,
    seed: Seed,
    controls: Controls,
    states: bool,
    measures: dict[Any, Measure],
) -> Solution:
    """`solve`, once its arguments have been checked and converted."""
    (ts, start, elapsed), is_forced = times, forced() is not None
    wanted = Wanted((*Curves._fields, *measures.values()), states)

    def admit() -> None:
        if controls.solver is not None or controls.adjoint is not None:
            raise Unsupported("it names a solver or an adjoint of diffrax")
        require_sparse(baseline(model), is_forced)
        if not is_adaptive(model) and not is_endemic(seed):
            name = type(baseline(model)).__name__
            raise Unsupported(f"this {name} is not a system of ODEs")

    def definition(point: Point, settings: Shared) -> tuple[PyTree, Array]:
        elapsed, rtol, atol, max_steps = settings
        times = elapsed, point.time, elapsed
        limits = Controls(rtol, atol, None, None, max_steps)
        return solve_wanted(stacked(point.model), times, point.seed, limits, wanted)

    served = _natively(
        NativeCurves(
            layout=Layout.of(model, seed)[0], is_forced=is_forced, wanted=wanted
        ),
        Point(model, seed, start),
        Shared(elapsed, controls.rtol, controls.atol, controls.max_steps),
        is_endemic(seed),
        definition,
        admit,
    )
    if served is None:
        return _curves_by_jax(model, times, seed, controls, states, measures)
    (values, variables), status = served
    if states:
        variables = model._formulation(seed, wanted.measures)._label(variables)
    fields = dict(zip(Curves._fields, values, strict=False))
    named = dict(zip(measures, values[len(fields) :], strict=True))
    return Solution(ts, **fields, states=variables, _status=status, measures=named)


def _by_jax(model: Model, program: Callable[[], T]) -> T:
    """`program()`, on one thread of LAPACK if the model's questions are large."""
    if model._formulation()._widest_batch is None:
        return program()
    with one_blas_thread():
        return jax.block_until_ready(program())


def _answers(model: Model, question: Program, options: tuple) -> NativeAnswers:
    return NativeAnswers(
        layout=Layout.of(model, None)[0],
        is_forced=forced() is not None,
        question=question.function,
        options=options,
    )


def answer(
    sought: str,
    question: Program,
    model: Model,
    at: Array,
    *options: Any,
    is_steady: bool = False,
) -> Any:
    """`question(model, at, *options)`.

    `sought` names the answer to a user who must wait for it. If it `is_steady`, it
    depends on whether people enter.
    """

    def by_jax(model: Model, at: Array) -> Any:
        with turnover.assuming(is_steady and turnover.is_open(model)):
            return question(stacked(model), at, *options)

    def definition(point: Point, _: Shared) -> tuple[PyTree, Any]:
        return by_jax(point.model, point.time), Status.OK.value

    native, point = _answers(model, question, options), Point(model, None, at)
    with wait(f"Finding {sought}"):
        served = _natively(native, point, Shared(), is_steady, definition)
        return served[0] if served else _by_jax(model, lambda: by_jax(model, at))


def scalar_answer(method: str, model: Model, at: ArrayLike | None) -> Array:
    """What one of the methods `IN_WORDS` gives."""
    model, time, is_steady = (
        single(model),
        moment(model, at),
        method == "_endemic_prevalence",
    )
    return answer(IN_WORDS[method], ask, model, time, method, is_steady=is_steady)


def scalar_slopes(method: str, model: Model, at: Array) -> np.ndarray:
    """That scalar of a concrete model, and then its slope for each parameter."""
    names, is_open = list(numbers(model)), turnover.is_open(model)
    native = _answers(model, ask, (method,))
    native = dataclasses.replace(native, mode=Mode.FORWARD, is_open=is_open)

    def serve() -> np.ndarray:
        row = _row(Point(model, None, at))
        directions = np.eye(row.size)[None, native.layout.rows_of(names)]
        return native.tangents(row, directions, ONE_TIME).results.ravel()

    work = Work(native.layout, curves=False, slopes=len(names))
    if (served := work.natively(serve, forced())) is not None:
        return served
    with turnover.assuming(is_open):
        return np.append(*_by_jax(model, lambda: ask_with_slopes(model, at, method)))
