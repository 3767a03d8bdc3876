"""The native back end: JAX's equations for one point, as machine code.

    jaxpr -> tape of scalar operations -> LLVM -> stepper, on a CPU's lanes or a GPU

It knows no epidemiology. Other layers import only these names.
"""

from .choice import CUDA, JAX, NATIVE, VARIABLE, forced, left_to_jax, natively
from .cuda.gpus import refuted_gpus
from .function import Advance, Function, unflatten
from .request import Request
from .small_functions import made, small
from .solver import Solver
from .tape import Unsupported

__all__ = [
    "CUDA",
    "JAX",
    "NATIVE",
    "VARIABLE",
    "Advance",
    "Function",
    "Request",
    "Solver",
    "Unsupported",
    "forced",
    "left_to_jax",
    "made",
    "natively",
    "refuted_gpus",
    "small",
    "unflatten",
]
