"""What is asked of each point."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from .._host.spelling import unknown
from .._ingredients.measures import Measure
from .._models.base import Model
from .._models.results import Curves
from .._numerics.ode import Controls
from .definitions import Curve
from .one_model import scalar_answer

# Each question, with how many points a CPU core should take at once.
QUESTIONS = {
    "r0": 2048,
    "growth_rate": 2048,
    "endemic_prevalence": 256,
    "final_size": 32,
    "extinction_probability": 256,
}


class Settings(NamedTuple):
    """The numbers that all points share."""

    times: Any
    at: Any
    rtol: Any
    atol: Any

    @property
    def controls(self) -> Controls:
        return Controls(self.rtol, self.atol)


class UserFunction:
    """A user's function, compiled afresh in each sweep: its closure may change."""

    def __init__(self, function: Callable[[Model], Any]) -> None:
        self.function = function

    def __call__(self, model: Model) -> Any:
        return self.function(model)


class Outputs(NamedTuple):
    """The outputs by name: curves, and functions of a model."""

    order: tuple[str, ...]
    curves: dict[str, Curve]
    questions: dict[str, str | UserFunction]

    @property
    def has_functions(self) -> bool:
        """Whether any output is the user's own function."""
        return any(isinstance(x, UserFunction) for x in self.questions.values())

    @property
    def measures(self) -> tuple[Measure, ...]:
        return tuple(x for x in self.curves.values() if isinstance(x, Measure))

    @classmethod
    def of(cls, outputs: Any, public: Any = None) -> "Outputs":
        """Functions of the module `public` stand for the questions of their names."""
        if isinstance(outputs, str | Measure) or callable(outputs):
            outputs = [outputs]
        if not isinstance(outputs, Iterable) or not outputs:
            raise ValueError('outputs must name something to compute, such as ["r0"].')
        if not isinstance(outputs, Mapping):
            outputs = {_name(output): output for output in outputs}
        curves, questions = {}, {}
        for name, output in outputs.items():
            if callable(output):
                builtin = (q for q in QUESTIONS if getattr(public, q, None) is output)
                questions[name] = next(builtin, UserFunction(output))
            elif isinstance(output, Measure) or output in Curves._fields:
                curves[name] = output
            elif output in QUESTIONS:
                questions[name] = output
            else:
                raise unknown("output", output, [*QUESTIONS, *Curves._fields])
        return cls(tuple(outputs), curves, questions)


def _name(output: Any) -> str:
    name = getattr(output, "__name__", output)
    if not isinstance(name, str) or name == "<lambda>":
        raise ValueError(
            'Give each function or measure a name, as in outputs={"peak": function}; '
            "got "
            f"{output!r}."
        )
    return name


def ask(question: str | UserFunction, model: Model, at: Array | None) -> Any:
    """The answer to one output that is not a curve."""
    if isinstance(question, UserFunction):
        return question(model)
    return scalar_answer(f"_{question}", model, at)


class Evaluated(NamedTuple):
    """Some outputs of a batch."""

    results: dict[str, np.ndarray]
    """Each has axes (points, 1 + gradients, ...). Failures are NaN."""
    ok: np.ndarray
    """Whether each point is free of NaN."""
    backends: frozenset[str]
    """The back ends that computed them."""

    @classmethod
    def of(cls, results: dict[str, np.ndarray], backends: Iterable[str]) -> "Evaluated":
        failed = [np.isnan(x).reshape(len(x), -1).any(1) for x in results.values()]
        return cls(results, ~np.any(failed, axis=0), frozenset(backends))
