"""A fit as JSON: plain values and the names of classes, and never code."""

import inspect
import json
from typing import Any

import jax
import numpy as np

from .. import __version__
from .._data.prevalence import PrevalenceData
from .._engine import SEED
from .._ingredients.fields import PROBABILITY, REAL, Component
from .._ingredients.infectivity import RateFunction
from .._ingredients.population.kinds import DegreeList
from .._models.catalogue import FAMILIES
from .._questions.arguments import single
from .likelihood import LIKELIHOODS, SPREADS
from .record import Record
from .space import Space

FORMAT, VERSION = "jaxepi-fit", 1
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
        for family in FAMILIES.values():
            if name in family:
                return family[name]
        raise ValueError(f"{name!r} is not a class of jaxepi")
    from numpyro import distributions

    found = None if name.startswith("_") else getattr(distributions, name, None)
    if not (isinstance(found, type) and issubclass(found, distributions.Distribution)):
        raise ValueError(f"{name!r} is not a class of numpyro.distributions")
    return found


def _encode(value: Any, prior: bool = False) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else {"float": str(value)}
    if isinstance(value, jax.Array | np.ndarray | np.generic | DegreeList):
        return _encode(value.tolist())
    if isinstance(value, list | tuple):
        return [_encode(item, prior) for item in value]
    if hasattr(value, "as_dict"):
        return {"pairs": _encode(list(value.as_dict().items()))}
    kind = type(value)
    if isinstance(value, RateFunction) or not (isinstance(value, Component) or prior):
        function = callable(value) or isinstance(value, RateFunction)
        what = "Python function" if function else kind.__name__
        raise ValueError(f"it holds a {what}, which a file cannot store")
    if _find_class(kind.__name__, prior) is not kind:
        raise ValueError(f"its {kind.__name__} is not the library's own")
    names = list(inspect.signature(kind.__init__).parameters)[1:]
    arguments = {
        name: _encode(getattr(value, name), prior)
        for name in names
        if name != "validate_args"
    }
    return {"class": kind.__name__, "arguments": arguments}


def _decode(value: Any, prior: bool = False) -> Any:
    if isinstance(value, list):
        return [_decode(item, prior) for item in value]
    if not isinstance(value, dict):
        return value
    if "float" in value:
        return float(value["float"])
    if "pairs" in value:
        return dict(_decode(value["pairs"]))
    arguments = {k: _decode(x, prior) for k, x in value["arguments"].items()}
    return _find_class(value["class"], prior)(**arguments)


def _encode_checked(value: Any, prior: bool, what: str, remedy: str) -> Any:
    """`value` as plain data, once that is known to rebuild the same thing."""
    try:
        encoded = _encode(value, prior)
        rebuilt = _decode(encoded, prior)
        leaves = zip(jax.tree.leaves(value), jax.tree.leaves(rebuilt), strict=True)
        if not all(np.allclose(a, b, rtol=1e-6, atol=0) for a, b in leaves):
            raise ValueError("its constructor's arguments do not rebuild it")
    except FAULTS as error:
        raise ValueError(f"{what} cannot be saved: {error}. {remedy}") from None
    return encoded


def _encode_free(name: str, spec: Any) -> Any:
    if not hasattr(spec, "log_prob"):
        return [float(end) for end in spec]
    what = f"The prior of {name}, a {type(spec).__name__},"
    remedy = "Use bounds, or a plain NumPyro distribution such as LogNormal."
    return _encode_checked(spec, True, what, remedy)


def as_text(fit: Record) -> str:
    """The contents of the file that holds `fit`."""
    remedy = "Use jaxepi's own classes, or store the fit's estimates yourself."
    data = fit.data._columns() | {"location": fit.data.location}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "jaxepi": __version__,
        "model": _encode_checked(fit._template, False, "The model", remedy),
        "data": {name: _encode(column) for name, column in data.items()},
        # A list, since the covariance depends on the order and JSON objects have none.
        "free": [
            {
                "name": name,
                "prior": _encode_free(name, spec),
                "estimate": _encode(fit.estimates[name]),
            }
            for name, spec in fit.free.items()
        ],
        "start": fit.start,
        SEED: fit._seed,
        "likelihood": fit.likelihood,
        "converged": fit.converged,
        "loss": _encode(fit.loss),
        "spread": _encode(fit.spread),
        "notes": fit.notes,
        "covariance": _encode(fit._covariance),
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def as_fields(document: dict[str, Any]) -> tuple[Any, ...]:
    """A fit's fields, in order, from a parsed file. Damage raises one of `FAULTS`."""

    def require(name: str, valid: Any) -> None:
        if not valid:
            raise ValueError(f"its entry {name!r} is not valid")

    model = single(_decode(document["model"]))
    rows = document["free"]
    free = {row["name"]: _decode(row["prior"], prior=True) for row in rows}
    free = {k: tuple(x) if isinstance(x, list) else x for k, x in free.items()}
    space = Space.of(model, free)
    estimates = {row["name"]: float(_decode(row["estimate"])) for row in rows}
    start, seed, loss = (float(_decode(document[k])) for k in ("start", SEED, "loss"))
    covariance = np.array(_decode(document["covariance"]), float)
    likelihood, notes, spread = (document[k] for k in ("likelihood", "notes", "spread"))
    require("start", REAL.contains(start))
    require(SEED, PROBABILITY.contains(seed))
    require("loss", loss > -np.inf)
    require("likelihood", likelihood in LIKELIHOODS)
    require("converged", isinstance(document["converged"], bool))
    require("notes", isinstance(notes, list) and all(isinstance(x, str) for x in notes))
    require("covariance", covariance.shape == (len(rows),) * 2 == (len(free),) * 2)
    spread = None if spread is None else float(_decode(spread))
    if np.isfinite(loss):
        z = np.asarray(space.apply("working", np.array(list(estimates.values()))))
        low, high = space.limits
        require("estimate", np.all((low - 1e-9 < z) & (z < high + 1e-9)))
        require("covariance", np.isfinite(covariance).all())
        require("covariance", (np.diag(covariance) > 0).all())
        require(
            "spread", (spread is not None and spread > 0) == (likelihood in SPREADS)
        )
    data = PrevalenceData(**{k: _decode(x) for k, x in document["data"].items()})
    return (
        *(data, free, start, likelihood, estimates, document["converged"], loss),
        *(spread, tuple(notes), model, seed, covariance),
    )
