"""Which of a grid's axes a model can take, and which of them set its size."""

import inspect
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._evaluate import SEED, Builder
from .._host.cautions import warn
from .._host.spelling import unknown
from .._ingredients.domains import POSITIVE, RATE
from .._ingredients.fields import Component
from .._ingredients.networks.dynamic import Network
from .._ingredients.networks.statistics import RATES, STATISTICS, statistics
from .._ingredients.parameters import parameters, replace, settable
from .._ingredients.seeding import Seeding, names_seed
from .._models.base import Model
from .grid import Grid


def _is_discrete(axis: np.ndarray) -> bool:
    return axis.dtype == object or bool(np.all(axis == np.round(axis)))


def _check_statistic(name: str, axis: np.ndarray) -> None:
    if axis.dtype == object:
        raise ValueError(f"The axis {name} must hold numbers, but is {list(axis)}.")
    domain = POSITIVE if name == "mean_duration" else RATE
    if not domain.contains(axis).any():
        domain.check(name, axis)


def _warn_if_statistics_drift(builder: Builder, grid: Grid) -> None:
    """Whoever gave survey statistics may expect those to be held, and not the rates."""
    network = getattr(builder.source, "network", None)
    if not isinstance(network, Network) or not network._surveyed:
        return
    varied = [name for name in ("n", "mu") if name in (*grid.axes, *builder.gradients)]
    if not varied or grid.axes.keys() & {*STATISTICS, *RATES}:
        return
    partners = float(statistics(builder.source)["lifetime_partners"])
    axis = f"[{partners:.6g}]" + (f" * {grid.size}" if grid.paired else "")
    warn(
        "The network was built from statistics, but this sweep holds rho and sigma "
        f"fixed, so lifetime_partners changes with {' and '.join(varied)}. To hold "
        f'lifetime_partners and mean_duration, add "lifetime_partners": {axis} to the '
        "grid. To hold the rates without this warning, use Network(n, rho, sigma, mu)."
    )


def _sets_size(model: Component, name: str, axis: np.ndarray) -> bool:
    """Whether an axis of a template is static. Raise if it cannot be swept."""
    if name in STATISTICS:
        _check_statistic(name, axis)
        return False
    slot = settable(model).get(name)
    if slot is None:
        surveyable = isinstance(getattr(model, "network", None), Network)
        others = dict.fromkeys([*(STATISTICS if surveyable else ()), SEED])
        raise unknown("parameter", name, parameters(model) | others)
    if slot.domain is None or axis.dtype == object:
        for value in axis if axis.dtype == object else np.unique(axis).tolist():
            # Traced, since other axes may replace the numbers that it does not suit.
            eqx.filter_eval_shape(lambda m, x=value: replace(m, {name: x}), model)
        return True
    if not slot.domain.contains(axis).any():
        slot.domain.check(name, axis)
    return False


def _check_arguments(function: Any, names: list[str]) -> None:
    if not callable(function):
        raise ValueError(
            "Expected a model, or a function from axis values to a model, but got a "
            f"{type(function).__name__}."
        )
    signature = inspect.signature(function)
    if SEED in signature.parameters:
        names = [*names, SEED]
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise ValueError(
            f"The function that builds the model takes {signature}, but the axes are "
            f"{', '.join(names)}: {error}."
        ) from None


def static_axes(builder: Builder, grid: Grid) -> tuple[str, ...]:
    """Check the axes, and find those that set sizes and so cannot be traced."""
    axes = {name: x for name, x in grid.axes.items() if not names_seed(name)}
    seeds = [name for name in grid.axes if name not in axes]
    static = [n for n in seeds if _sets_size(Seeding(builder.seed), n, grid.axes[n])]
    if isinstance(builder.source, Model):
        static += [n for n, x in axes.items() if _sets_size(builder.source, n, x)]
        _warn_if_statistics_drift(builder, grid)
    else:
        _check_arguments(builder.source, list(axes))
        static += [n for n in axes if _needs_value(builder, grid, n)]
    return tuple(static)


def _needs_value(builder: Builder, grid: Grid, name: str) -> bool:
    """Whether the user's function fails when this whole-number axis is traced."""
    if not _is_discrete(grid.axes[name]):
        return False
    if grid.axes[name].dtype == object:
        return True
    fixed = [n for n, x in grid.axes.items() if _is_discrete(x) and n != name]
    point = {n: grid.axes[n].item(0) for n in fixed}
    traced = {n: 1.0 for n in grid.axes if n not in fixed}
    try:
        eqx.filter_eval_shape(
            lambda x: builder.build(point | x), jax.tree.map(jnp.asarray, traced)
        )
    except (TypeError, ValueError, IndexError, KeyError):
        return True
    return False
