"""The CPU's back end: JAX's equations for one point, as machine code.

    jaxpr -> tape of scalar operations -> LLVM, on vectors of lanes -> stepper

It knows no epidemiology. Other layers import only these names.
"""

from .choice import JAX, NATIVE, forced, left_to_jax, natively
from .function import Advance, Function, unflatten
from .small_functions import made, small
from .solver import Request, Solver
from .tape import Unsupported

__all__ = [
    "JAX",
    "NATIVE",
    "Advance",
    "Function",
    "Request",
    "Solver",
    "Unsupported",
    "forced",
    "left_to_jax",
    "made",
    "natively",
    "small",
    "unflatten",
]
