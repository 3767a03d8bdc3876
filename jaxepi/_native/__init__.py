"""The native back end: JAX's equations for one point, as machine code.

    jaxpr -> tape of scalar operations -> LLVM -> stepper, on a CPU's lanes or a GPU

It knows no epidemiology. Other layers import only these names.
"""

from .choice import CUDA, JAX, NATIVE, VARIABLE, forced, left_to_jax, require_gpu
from .cuda.gpus import refuted_gpus
from .function import Advance, NativeFunction
from .request import Request, Solved
from .small_functions import cached, natively_compiled
from .solver import Solver
from .tape import Unsupported

__all__ = [
    "CUDA",
    "JAX",
    "NATIVE",
    "VARIABLE",
    "Advance",
    "NativeFunction",
    "Request",
    "Solved",
    "Solver",
    "Unsupported",
    "cached",
    "forced",
    "left_to_jax",
    "natively_compiled",
    "refuted_gpus",
    "require_gpu",
]
