"""Models, measures and priors as plain values and names of classes, never as code."""

import warnings
from typing import Any

import jax
import numpy as np

from .._ingredients.fields import Component, arguments_of
from .._ingredients.infectivity import RateFunction
from .._ingredients.measures import Measure
from .._ingredients.population.kinds import DegreeList
from .._ingredients.products import Product
from .._models.catalogue import find

# What constructors raise for values of the wrong kind.
FAULTS = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    AssertionError,
    RuntimeError,
)


def _find_class(name: str, prior: bool) -> type:
    """A public class of NumPyro's priors, or of our models and their parts."""
    if not prior:
        return find(name)
    from numpyro import distributions

    kind = None if name.startswith("_") else getattr(distributions, name, None)
    if not (isinstance(kind, type) and issubclass(kind, distributions.Distribution)):
        raise ValueError(f"{name!r} is not a class of numpyro.distributions")
    return kind


def encode(value: Any, prior: bool = False) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else {"float": str(value)}
    if isinstance(value, jax.Array | np.ndarray | np.generic | DegreeList):
        return encode(value.tolist())
    if isinstance(value, list | tuple):
        return [encode(item, prior) for item in value]
    if isinstance(value, Product):
        return {"class": "Product", "factors": encode(list(value.items()))}
    if hasattr(value, "as_dict"):
        return {"pairs": encode(list(value.as_dict().items()))}
    kind = type(value)
    if isinstance(value, Measure):
        return {
            "class": kind.__name__,
            "arguments": {k: encode(x) for k, x in value._given().items()},
        }
    if isinstance(value, RateFunction) or not (isinstance(value, Component) or prior):
        function = callable(value) or isinstance(value, RateFunction)
        what = "Python function" if function else kind.__name__
        raise ValueError(f"it holds a {what}, which a file cannot store")
    if _find_class(kind.__name__, prior) is not kind:
        raise ValueError(f"its {kind.__name__} is not the library's own")
    arguments = {k: encode(x, prior) for k, x in arguments_of(value).items()}
    return {"class": kind.__name__, "arguments": arguments}


def decode(value: Any, prior: bool = False) -> Any:
    if isinstance(value, list):
        return [decode(item, prior) for item in value]
    if not isinstance(value, dict):
        return value
    if "float" in value:
        return float(value["float"])
    if "pairs" in value:
        return dict(decode(value["pairs"]))
    if "factors" in value:
        return Product(**dict(decode(value["factors"])))
    arguments = {k: decode(x, prior) for k, x in value["arguments"].items()}
    return _find_class(value["class"], prior)(**arguments)


def encode_checked(value: Any, prior: bool, what: str, remedy: str) -> Any:
    """`value` as plain data, once that is known to rebuild the same thing."""
    try:
        encoded = encode(value, prior)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            rebuilt = decode(encoded, prior)
        leaves = zip(jax.tree.leaves(value), jax.tree.leaves(rebuilt), strict=True)
        if not all(np.allclose(a, b, rtol=1e-6, atol=0) for a, b in leaves):
            raise ValueError("its constructor's arguments do not rebuild it")
    except FAULTS as error:
        raise ValueError(f"{what} cannot be saved: {error}. {remedy}") from None
    return encoded
