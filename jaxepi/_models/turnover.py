"""Leaving the closed population's equations out of a program that cannot need them.

Where `mu` is 0, a steady state is what an outbreak leaves behind. That takes an ODE
solver, which is slower to compile than all the rest.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import equinox.internal as eqxi
import jax
import numpy as np
from jaxtyping import Array

from .._ingredients.schedules import schedules
from .._ingredients.seeding import SEED
from .._numerics.safe import concrete

T = TypeVar("T")

_open = jax.make_user_context(False)


def _rates(model: Any) -> list[Any] | None:
    """Those whose sum is above 0 where people enter; `None` if they are timed."""
    network = getattr(model, "network", model)
    if getattr(network, "ages", None):
        return [np.ones(())]
    rates = getattr(network, "mu", 0.0), getattr(network, "growth", None)
    return None if schedules(rates) else jax.tree.leaves(rates)


def _turnover(model: Any) -> np.ndarray | None:
    """Their sum, in each point of a batch; `None` if unknown."""
    rates = _rates(model)
    if rates is None or any(concrete(x) is None for x in rates):
        return None
    return sum(map(np.asarray, rates), np.zeros(()))


def entering(model: Any) -> Any:
    """For one model, a number that is above 0 if people enter; `None` if unknown.

    It is traced only if their rates are.
    """
    formulation = model._formulation()
    if not hasattr(formulation, "network") or (rates := _rates(formulation)) is None:
        return None
    known = _turnover(formulation)
    return sum(rates) if known is None else known


def is_open(model: Any) -> bool:
    """Whether people are known to enter, in every point of a batch."""
    if any(concrete(x) is None for x in jax.tree.leaves(model)):
        return False
    formulation = model._formulation()
    rate = _turnover(formulation) if hasattr(formulation, "network") else None
    return rate is not None and bool(np.all(rate > 0))


def require_turnover(model: Any) -> None:
    """Raise if nobody is known to enter, for a start at the endemic level."""
    if (rate := _turnover(model)) is not None and not rate.any():
        raise ValueError(
            "In a closed population this disease has no endemic level to start "
            f"from. Give {SEED} a number, or set mu above 0."
        )


def assuming(is_open: bool) -> contextlib.AbstractContextManager:
    """A context in which to trace, given the result of `is_open`."""
    return _open(True) if is_open else contextlib.nullcontext()


def if_closed(closed: Array, aftermath: Callable[[], T], otherwise: T) -> T:
    """`aftermath()`, if any point of a batch is `closed`."""
    if _open.value:
        return otherwise
    # One predicate for a whole batch: under `vmap`, `cond` would run both sides.
    return jax.lax.cond(eqxi.unvmap_any(closed), aftermath, lambda: otherwise)
