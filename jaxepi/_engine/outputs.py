"""What is asked of each point."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from jaxtyping import Array

from .._host.spelling import unknown
from .._ingredients.measures import Measure
from .._models.base import Model
from .._models.results import Curves
from .._questions import scalars
from .._questions.native import Curve

# Each question, with how many points a CPU core should take at once.
QUESTIONS = {
    "r0": 2048,
    "growth_rate": 2048,
    "endemic_prevalence": 256,
    "final_size": 32,
    "extinction_probability": 256,
}


class Function:
    """A user's function, compiled afresh in each sweep: its closure may change."""

    def __init__(self, function: Callable[[Model], Any]) -> None:
        self.function = function

    def __call__(self, model: Model) -> Any:
        return self.function(model)


class Outputs(NamedTuple):
    """The outputs by name: curves, and functions of a model."""

    order: tuple[str, ...]
    curves: dict[str, Curve]
    questions: dict[str, str | Function]

    @property
    def has_functions(self) -> bool:
        """Whether any output is the user's own function."""
        return any(isinstance(x, Function) for x in self.questions.values())

    @property
    def measures(self) -> tuple[Measure, ...]:
        return tuple(x for x in self.curves.values() if isinstance(x, Measure))

    @classmethod
    def of(cls, outputs: Any) -> "Outputs":
        if isinstance(outputs, str | Measure) or callable(outputs):
            outputs = [outputs]
        if not isinstance(outputs, Iterable) or not outputs:
            raise ValueError('outputs must name something to compute, such as ["r0"].')
        if not isinstance(outputs, Mapping):
            outputs = {_name(output): output for output in outputs}
        curves, questions = {}, {}
        for name, output in outputs.items():
            if callable(output):
                builtin = (q for q in QUESTIONS if getattr(scalars, q) is output)
                questions[name] = next(builtin, Function(output))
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


def ask(question: str | Function, model: Model, at: Array | None) -> Any:
    """The answer to one output that is not a curve."""
    if isinstance(question, Function):
        return question(model)
    return getattr(scalars, question)(model, at=at)
