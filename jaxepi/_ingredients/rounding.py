"""Undoing float32's rounding of the times at which rates jump."""

from typing import Any, TypeVar

import jax
import numpy as np

from .._numerics.safe import concrete
from .domains import as_number, as_written
from .fields import substitute
from .interventions import Intervention
from .schedules import Piecewise

T = TypeVar("T")


def with_jumps_as_written(node: T, ts: Any = ()) -> T:
    """With its jumps' times in the current precision, and free of float32's rounding.

    Float32 moves a year by up to half an hour, which may put a jump after an output
    at its own time. So each becomes the one of `ts` that rounds to it, if there is
    one, and otherwise the number with the fewest digits that does.
    """
    outputs = {float(np.float32(t)): t for t in np.sort(ts)[::-1]}

    def restored(time: Any) -> Any:
        if isinstance(time, tuple):
            return tuple(map(restored, time))
        if time is None or (host := concrete(time)) is None or host.ndim:
            return time
        if host.dtype == np.float32:
            time = outputs.get(float(host), as_written(host))
        return as_number("time", time)

    def mended(part: Any) -> Any:
        names = {Piecewise: ["times"], Intervention: ["at", "until"]}
        for name in names.get(type(part), ()):
            part = substitute(part, (name,), restored(getattr(part, name)))
        if isinstance(part, Intervention):
            part = substitute(part, ("cost",), with_jumps_as_written(part.cost, ts))
        return part

    return jax.tree.map(
        mended, node, is_leaf=lambda x: isinstance(x, Piecewise | Intervention)
    )
