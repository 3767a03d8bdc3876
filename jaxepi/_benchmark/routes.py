"""The ways in which a task can be computed."""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._native import CUDA, JAX, NATIVE, VARIABLE
from .._programs import devices
from .tasks import Results, Task


@contextlib.contextmanager
def forcing(backend: str) -> Iterator[None]:
    """With this back end forced; or none, if it is empty."""
    before = os.environ.get(VARIABLE)
    os.environ[VARIABLE] = backend
    try:
        yield
    finally:
        del os.environ[VARIABLE]
        os.environ.update({} if before is None else {VARIABLE: before})


class Route(NamedTuple):
    """A way to compute a task, for one row of the table."""

    name: str
    backend: str
    fewer: int = 1
    """How many times fewer points it gets."""
    by_diffrax: bool = False

    def prepare(self, task: Task, points: int) -> Callable[[], Results]:
        """The call to time, with the `backend` forced."""
        return task.by_diffrax(points) if self.by_diffrax else task.sweep(points)


def routes(task: Task) -> list[Route]:
    """Those that can compute it on the device that JAX is set to use."""
    possible = [Route("cores", NATIVE)]
    if task.has_curves and devices.cuda_ordinals():
        # The kernel goes first, so that it is ready when it works beside the cores.
        possible += Route("kernel", CUDA), Route("cores and kernel", "")
    # A CPU would take long over these two, whereas an accelerator needs many points.
    slow = not devices.is_accelerator(devices.chosen_device())
    possible.append(Route("XLA", JAX, 2 if slow else 1))
    if task.has_curves:
        possible.append(
            Route("jit(vmap(diffeqsolve))", JAX, 8 if slow else 1, by_diffrax=True)
        )
    return possible
