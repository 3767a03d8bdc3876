"""The one way to evaluate many points. Drivers import only these names.

A `Builder` packs values into a batch, `Outputs` say what to ask, and an `Evaluator`
returns arrays and their derivatives. A `Predictor` does all three, again and again, for
rows of parameter values.
"""

from .._ingredients.seeding import SEED
from .batch import Batch, Builder
from .evaluator import Advance, Evaluator
from .identity import identify
from .kernels import Settings
from .native import solver_of
from .outputs import Curve, Outputs
from .predictor import Predictor
from .workers import overlapped, side_by_side

__all__ = [
    "SEED",
    "Advance",
    "Batch",
    "Builder",
    "Curve",
    "Evaluator",
    "Outputs",
    "Predictor",
    "Settings",
    "identify",
    "overlapped",
    "side_by_side",
    "solver_of",
]
