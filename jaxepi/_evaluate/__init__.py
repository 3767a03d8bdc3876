"""The one way to evaluate a model, and the only place that chooses a back end.

`curves`, `answer` and their like take one model, whose numbers may be traced. For many
points, a `Builder` packs values into a batch, `Outputs` say what to ask, and an
`Evaluator` returns arrays and their derivatives. A `Predictor` does all three, again
and again, for rows of parameter values. Other layers import only these names.
"""

from .._ingredients.seeding import SEED
from .._native import Advance
from .batch import Batch, Builder
from .choice import MANY_VARIABLES, structured_variables
from .definitions import IN_WORDS, Curve, Times, ask
from .evaluator import Evaluator, solver_of
from .identity import identify
from .one_model import answer, curves, scalar_answer, scalar_slopes
from .outputs import Outputs, Settings
from .predictor import Predictor
from .xla.workers import overlapped, side_by_side

__all__ = [
    "IN_WORDS",
    "MANY_VARIABLES",
    "SEED",
    "Advance",
    "Batch",
    "Builder",
    "Curve",
    "Evaluator",
    "Outputs",
    "Predictor",
    "Settings",
    "Times",
    "answer",
    "ask",
    "curves",
    "identify",
    "overlapped",
    "scalar_answer",
    "scalar_slopes",
    "side_by_side",
    "solver_of",
    "structured_variables",
]
