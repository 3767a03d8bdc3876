"""A scenario's priors as NumPyro's, and its `[fit.free]` as the `free` of `fit`."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxepi as je

from .._host.spelling import unknown
from .._ingredients.seeding import names_seed
from .format.priors import WALK, Entry, Prior


def _argument(name: str, value: Any) -> Any:
    if isinstance(value, Prior):
        return distribution(name, value)
    return jnp.asarray(value) if isinstance(value, list) else value


def _made(kind: str, arguments: dict[str, Any]) -> Any:
    from numpyro import distributions

    if kind == WALK:
        return je.RandomWalk(**arguments)
    if kind == "MultivariateLogNormal":
        logarithms = _made("MultivariateNormal", arguments)
        exp = distributions.transforms.ExpTransform()
        return distributions.TransformedDistribution(logarithms, exp)
    if np.any(arguments.get("low", -np.inf) >= arguments.get("high", np.inf)):
        raise ValueError("low must be below high.")
    make = getattr(distributions, kind)
    make(**arguments, validate_args=True)
    return make(**arguments)


def distribution(name: str, prior: Prior) -> Any:
    """A NumPyro distribution, or a `RandomWalk`. Errors call it that of `name`."""
    arguments = {k: _argument(f"{name}.{k}", x) for k, x in prior.arguments.items()}
    try:
        return _made(prior.kind, arguments)
    except ValueError as error:
        raise ValueError(f"In the prior of {name}: {error}") from None


def _begins(name: str, start: str) -> bool:
    return name == start or name.startswith((f"{start}.", f"{start} "))


def free_parameters(entries: dict[str, Entry], known: Sequence[str]) -> dict[Any, Any]:
    """The argument `free`, for a model whose parameters are `known`."""
    free = {}
    for label, (key, value) in entries.items():
        for name in [key] if isinstance(key, str) else key:
            if not names_seed(name) and not any(_begins(x, name) for x in known):
                raise unknown("[fit.free] parameter", name, dict.fromkeys(known))
        free[key] = distribution(label, value) if isinstance(value, Prior) else value
    return free
