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
from .priors import lenient
from .walks import RandomWalk, is_distribution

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
_TRANSFORMS = {
    "ExpTransform": (),
    "SigmoidTransform": (),
    "OrderedTransform": (),
    "AffineTransform": ("loc", "scale"),
}


def _prior_arguments(prior: Any) -> dict[str, Any]:
    """What would make one of NumPyro's distributions or transforms again."""
    name = type(prior).__name__
    if name in _TRANSFORMS:
        return {x: getattr(prior, x) for x in _TRANSFORMS[name]}
    if name == "MultivariateNormal":  # It takes just one form of its covariance.
        return {"loc": prior.loc, "scale_tril": prior.scale_tril}
    # A prior of several positive numbers can only be written so.
    if name == "TransformedDistribution" and prior.shape():
        return {"base_distribution": prior.base_dist, "transforms": prior.transforms}
    return arguments_of(prior)


def _find_class(name: str, prior: bool) -> type:
    """A public class of NumPyro's priors, or of our models and their parts."""
    if not prior:
        return find(name)
    from numpyro import distributions

    if name in _TRANSFORMS:
        return getattr(distributions.transforms, name)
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
    given = _prior_arguments(value) if prior else arguments_of(value)
    arguments = {k: encode(x, prior) for k, x in given.items()}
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
    if not prior:
        return _find_class(value["class"], prior)(**arguments)
    for name, x in arguments.items():
        if isinstance(x, list) and name != "transforms":
            arguments[name] = tuple(x) if name == "batch_shape" else np.array(x, float)
    with lenient():
        return _find_class(value["class"], prior)(**arguments)


def _numbers(value: Any) -> list[Any]:
    """Its leaves, but for those that NumPyro works out when they are first read."""
    if type(value).__name__ == "MultivariateNormal":
        return list(_prior_arguments(value).values())
    return jax.tree.leaves(value)


def encode_checked(value: Any, prior: bool, what: str, remedy: str) -> Any:
    """`value` as plain data, once that is known to rebuild the same thing."""
    try:
        encoded = encode(value, prior)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            rebuilt = decode(encoded, prior)
        leaves = zip(_numbers(value), _numbers(rebuilt), strict=True)
        if not all(np.allclose(a, b, rtol=1e-6, atol=0) for a, b in leaves):
            raise ValueError("its constructor's arguments do not rebuild it")
    except FAULTS as error:
        raise ValueError(f"{what} cannot be saved: {error}. {remedy}") from None
    return encoded


def encode_prior(spec: Any, label: str = "a parameter") -> Any:
    """An entry of `free`: bounds, one of NumPyro's priors, or a `RandomWalk`."""
    if isinstance(spec, RandomWalk):
        step = spec.step
        step = encode_prior(step, label) if is_distribution(step) else encode(step)
        arguments = {"first": encode_prior(spec.first, label), "step": step}
        return {"class": "RandomWalk", "arguments": arguments}
    if not is_distribution(spec):
        return [float(end) for end in spec]
    what = f"The prior of {label}, a {type(spec).__name__},"
    remedy = "Use bounds, or a plain NumPyro distribution such as LogNormal."
    return encode_checked(spec, True, what, remedy)


def decode_prior(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(value))
    if value["class"] == "RandomWalk":
        return RandomWalk(**{k: decode(x, True) for k, x in value["arguments"].items()})
    return decode(value, prior=True)
