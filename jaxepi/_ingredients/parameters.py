"""Reading and setting a model's parameters by name."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import equinox as eqx

from .._host.spelling import unknown
from .fields import Component, Slot, check, slots, substitute

M = TypeVar("M", bound=Component)
_OMITTED = {"growth": 0.0, "size": 1.0, "imported": 0.0, "migration": 0.0}


def require_model(model: Any, kind: type) -> None:
    """Raise unless what was passed as a model is of this `kind`."""
    if not isinstance(model, kind):
        raise ValueError(
            "Expected a model, such as PSystem(network, disease), but got a "
            f"{type(model).__name__}."
        )


def settable(model: Component) -> dict[str, Slot]:
    """Everything that `replace` can set, by name."""
    require_model(model, Component)
    fixed = getattr(model, "_fixed", ())
    known: dict[str, Slot] = {}
    # A population and its disease both have a `fertility`. That name is the first's.
    for slot in slots(model):
        if slot.name not in fixed:
            known.setdefault(slot.name, slot)
    return known


def numbers(model: Component) -> dict[str, Slot]:
    """The parameters that have derivatives, by name."""
    return {name: slot for name, slot in settable(model).items() if slot.is_number}


def is_within(name: str, whole: str, known: Mapping[str, Slot]) -> bool:
    """Whether `name` is `whole`, or one of its parts. `known` is from `settable`.

    The disease's `fertility.infected` is no part of the population's `fertility`.
    """
    if not f"{name}.".startswith(f"{whole}."):
        return False
    if whole not in known or known[whole].value is None:
        return True
    return known[name].path[: len(known[whole].path)] == known[whole].path


def find_number(model: Component, name: str) -> Slot:
    """The parameter `name`, which must be one that can vary continuously."""
    known = numbers(model)
    if name in known:
        return known[name]
    every = settable(model)
    parts = [other for other in known if is_within(other, name, every)]
    if parts:
        raise ValueError(f"{name} has several parts. Choose from {', '.join(parts)}.")
    if name in every:
        raise ValueError(
            f"{name} cannot vary continuously. Choose from {', '.join(known)}."
        )
    raise unknown("parameter", name, known)


def declared(model: M, names: Iterable[str]) -> M:
    """`model`, with its default for each of these parameters that it was not given."""
    known = settable(model)
    absent = (
        x
        for x in _OMITTED.keys() & names & known.keys()
        # A part of the model may have that name, which then stands for its parameters.
        if known[x].value is None and not any(y.startswith(f"{x}.") for y in known)
    )
    given = {name: _OMITTED[name] for name in absent}
    return replace(model, given) if given else model


def parameters(model: Component) -> dict[str, Any]:
    """The model's parameters by name.

    The parts of a schedule or a list have dotted names, such as `"beta.final"` and
    `"progression.0"`. So do those of a population or a disease, such as
    `"casual.degree.high"` and `"treatment.rate"`.
    """
    return {
        name: slot.value
        for name, slot in settable(model).items()
        if slot.is_number or isinstance(slot.value, int)
    }


def replace(model: M, values: Mapping[str, Any]) -> M:
    """A copy of the model with some parameters changed.

    Args:
        model: Any model, network or disease.
        values: New values by the names of `parameters`. A whole schedule or list can be
            set too, by the name before the dot.

    Example:
        >>> import jaxepi as je
        >>> network = je.replace(je.Network(3, rho=2.0, sigma=0.5), {"n": 1})
        >>> network.n
        1
    """
    known: dict[str, Slot] = {}
    for name, value in values.items():
        known = known or settable(model)
        if name not in known:
            raise unknown("parameter", name, parameters(model))
        slot = known[name]
        new = slot.convert(name, value)
        model = substitute(model, slot.path, new)
        if not (slot.is_number and eqx.is_array(new)):
            known = {}  # The names may have changed.
    check(model)
    return model
