"""Declaring the parameters of a module, and finding, checking and replacing them."""

import dataclasses
import functools
import inspect
import pprint
import types
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._host.cautions import warn
from .._numerics.safe import concrete, is_double, nan_unless
from .._programs.devices import on_host
from .domains import NET_RATE, RATE, Domain, as_number, as_written

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Array])

MOST_KNOTS = 64
"""A table of more knots is *long*, and is searched. Another is read knot by knot."""


def parameter(
    domain: Domain | None = RATE,
    convert: Callable[[str, Any], Any] = as_number,
    static: bool = False,
    signed: str | None = None,
) -> Any:
    """A field that users set by name. Without a `domain`, `convert` alone checks it.

    In a mapping, the key `signed` has a net rate, which may be negative.
    """
    rules = {"domain": domain, "convert": convert, "signed": signed}
    return eqx.field(static=static, metadata=rules)


def fixed(static: bool = True) -> Any:
    """A field that is no parameter, among some that are."""
    return eqx.field(static=static)


def omissible(
    domain: Domain | None = None,
    convert: Callable[[str, Any], Any] | None = None,
    static: bool = False,
) -> Any:
    """A field that is `None` unless given, and is then left out of files and digests.

    So adding one to a class changes nothing that users have stored. With `convert` it
    is a parameter.
    """
    rules = {"domain": domain, "convert": optional(convert)} if convert else {}
    return eqx.field(static=static, metadata={"omissible": True} | rules)


class Component(eqx.Module):
    """A module whose parameters are checked whenever they are concrete."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            # Equinox makes a pytree of each bound method, which is slow.
            found = object.__getattribute__(self, name)
            if name[0] != "_" and isinstance(found, types.MethodType):
                return super().__getattribute__(name)
            return found

    def _set(self, **values: Any) -> None:
        """Convert and store parameters, from `__init__`."""
        fields = {field.name: field for field in dataclasses.fields(self)}
        for name, value in values.items():
            setattr(self, name, fields[name].metadata["convert"](name, value))

    @on_host()
    def __check_init__(self) -> None:
        check(self)
        for message in self._cautions():
            warn(message)

    def __repr__(self) -> str:
        return pprint.pformat(_shown(self), width=88, sort_dicts=False)

    def _check(self) -> None:
        """Raise if the parts, each valid alone, do not fit together."""

    def _consistent(self) -> Array | bool:
        """What `_check` tests, for values that may be traced."""
        return True

    def _cautions(self) -> list[str]:
        """What to warn of in one that is valid."""
        return []

    def _timing(self) -> tuple[Array, ...]:
        """Its own parameters that say when a rate jumps or bends."""
        return ()

    def _lowest(self) -> Array | float:
        """The least of its values, if they are `stacked` and so have no names."""
        return 0.0

    def _is_long(self, most: int = MOST_KNOTS) -> bool:
        """Whether it has over `most` knots, which `stacked` then puts in arrays."""
        return False

    def _stacked(self) -> "Component":
        """Its equivalent with those arrays, which keep the order of its numbers."""
        return self


def _is_long(node: Any, most: int = MOST_KNOTS) -> bool:
    return isinstance(node, Component) and node._is_long(most)


def has_long_table(tree: Any, most: int = MOST_KNOTS) -> bool:
    """Whether `tree` holds a long table, be it `stacked` or not."""
    is_long = functools.partial(_is_long, most=most)
    return any(map(is_long, jax.tree.leaves(tree, is_leaf=is_long)))


def stacked(tree: T, most: int = MOST_KNOTS) -> T:
    """`tree` with each long table held in arrays, where its knots have no names.

    JAX traces each operation on each leaf, so this is the form to compute with.
    """
    if not has_long_table(tree, most):
        return tree
    is_long = functools.partial(_is_long, most=most)
    return jax.tree.map(
        lambda x: x._stacked() if is_long(x) else x, tree, is_leaf=is_long
    )


class Named(Component, Mapping[str, Any]):  # pyright: ignore[reportIncompatibleMethodOverride]
    """A mapping that keeps the user's order, where JAX would sort a dictionary."""

    names: tuple[str, ...] = eqx.field(static=True)
    entries: tuple[Any, ...]

    def __getitem__(self, name: str) -> Any:
        return dict(zip(self.names, self.entries, strict=True))[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def as_dict(self) -> dict[str, Any]:
        return dict(zip(self.names, self.entries, strict=True))

    def _given(self, parts: dict[str, Any]) -> Any:
        """What a user would pass, for one of this kind with these parts."""
        return parts


def _shown(x: Any) -> Any:
    """`x` in Python's own types, where Equinox would print the shapes of its arrays."""
    if isinstance(x, Mapping):
        parts = {key: _shown(item) for key, item in x.items()}
        return parts if type(x) is Named else {type(x).__name__: parts}
    if isinstance(x, Component):
        values = {f.name: getattr(x, f.name) for f in dataclasses.fields(x)}
        given = {name: _shown(v) for name, v in values.items() if v is not None}
        return dataclasses.make_dataclass(type(x).__name__, given)(**given)
    if isinstance(x, eqx.Module) and callable(x):
        return "<function>"  # In place of its whole trace.
    if isinstance(x, tuple):
        return [_shown(item) for item in x]
    if isinstance(x, jax.Array) and (host := concrete(x)) is not None:
        return as_written(host) if host.ndim == 0 else host
    return x


def as_named(convert: Callable[[str, Any], Any]) -> Callable[[str, Any], Named]:
    """A converter of mappings, so that every value is a parameter."""

    def converter(name: str, value: Any) -> Named:
        if not isinstance(value, Mapping) or not all(isinstance(k, str) for k in value):
            raise ValueError(f"{name} must map names to values, but is {value!r}.")
        entries = tuple(convert(f"{name}.{key}", x) for key, x in value.items())
        return Named(tuple(map(str, value)), entries)

    return converter


def optional(convert: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    """A converter that lets `None` through."""
    return lambda name, value: None if value is None else convert(name, value)


class Slot(NamedTuple):
    """A place in a model that has a name."""

    name: str
    path: tuple[str | int, ...]
    value: Any
    domain: Domain | None
    convert: Callable[[str, Any], Any]

    @property
    def is_number(self) -> bool:
        return self.domain is not None and eqx.is_array(self.value)


def _with_parts(slot: Slot) -> Iterator[Slot]:
    yield slot
    name, path, value, domain, convert = slot
    if isinstance(value, Named):
        for i, (key, item) in enumerate(zip(value.names, value.entries, strict=True)):
            one = functools.partial(
                lambda k, _, x: convert(name, value._given({k: x}))[k], key
            )
            part = Slot(f"{name}.{key}", (*path, "entries", i), item, domain, one)
            yield from _with_parts(part)
    elif isinstance(value, tuple):
        for i, item in enumerate(value):
            part = Slot(
                f"{name}.{i}",
                (*path, i),
                item,
                domain,
                lambda _, x: convert(name, [x])[0],
            )
            yield from _with_parts(part)
    elif isinstance(value, Component):
        for part in slots(value, name + ".", path):
            is_unsigned = part.domain is NET_RATE and domain is not NET_RATE
            yield part._replace(domain=RATE) if is_unsigned else part


def slots(node: Any, prefix: str = "", path: tuple = ()) -> Iterator[Slot]:
    """Every parameter under `node`, and every part of one, such as `beta.final`."""
    for field in dataclasses.fields(node):
        value, here = getattr(node, field.name), (*path, field.name)
        if "convert" in field.metadata:
            rules = field.metadata["domain"], field.metadata["convert"]
            parts = _with_parts(Slot(prefix + field.name, here, value, *rules))
            if key := field.metadata.get("signed"):
                net = f"{prefix}{field.name}.{key}"
                parts = (
                    x._replace(domain=NET_RATE) if x.name == net else x for x in parts
                )
            yield from parts
        elif isinstance(value, Named):
            for i, (key, item) in enumerate(
                zip(value.names, value.entries, strict=True)
            ):
                if isinstance(item, Component):
                    yield from slots(item, f"{prefix}{key}.", (*here, "entries", i))
        elif isinstance(value, Component):
            yield from slots(value, prefix, here)


def arguments_of(node: Any) -> dict[str, Any]:
    """The arguments of its constructor that would make `node` again."""
    fields = dataclasses.fields(node) if dataclasses.is_dataclass(node) else ()
    omitted = {"validate_args"} | {
        x.name
        for x in fields
        if "omissible" in x.metadata and getattr(node, x.name) is None
    }
    names = list(inspect.signature(type(node).__init__).parameters)[1:]
    return {name: getattr(node, name) for name in names if name not in omitted}


def components(node: Any) -> Iterator[Component]:
    """`node`, if it is a component, and all those inside it."""
    if isinstance(node, Component):
        yield node
        node = tuple(getattr(node, field.name) for field in dataclasses.fields(node))
    if isinstance(node, tuple):
        for child in node:
            yield from components(child)


def check(node: Component) -> None:
    """Raise `ValueError` for the first concrete value that is not allowed."""
    for slot in slots(node):
        if slot.is_number and slot.domain is not None:
            slot.domain.check(slot.name, slot.value)
    for component in components(node):
        component._check()


def cautions(node: Component) -> list[str]:
    """The warnings that building `node` and its parts gave."""
    return [message for part in components(node) for message in part._cautions()]


def require_scalars(node: Component) -> None:
    """Raise if `node` is a batch."""
    if not any(getattr(x, "ndim", 0) for x in jax.tree.leaves(node)):
        return
    for slot in slots(node):
        if slot.is_number and slot.value.ndim:
            raise ValueError(
                f"{slot.name} must be one number, but has shape {slot.value.shape}. "
                "Use sweep or jax.vmap for many values."
            )


def is_known(node: Any) -> bool:
    """Whether `node` is one set of concrete values, which can be checked together."""
    traced = any(concrete(x) is None for x in jax.tree.leaves(node))
    return not traced and not any(x.is_number and x.value.ndim for x in slots(node))


def guarded(method: F) -> F:
    """A component's method that gives NaN if one of its traced values is bad."""

    @functools.wraps(method)
    def wrapped(self: Component, *args: Any, **kwargs: Any) -> Array:
        answer = method(self, *args, **kwargs)
        return nan_unless(jnp.broadcast_to(is_valid(self), answer.shape), answer)

    return cast(F, wrapped)


def is_valid(node: Component) -> Array:
    """Whether all values, traced or not, are allowed."""
    node, valid = stacked(node), jnp.array(True)
    for slot in slots(node):
        if slot.is_number and slot.domain is not None:
            valid = jnp.logical_and(valid, slot.domain.contains(slot.value))
        elif _is_long(slot.value) and slot.domain is not NET_RATE:
            valid = jnp.logical_and(valid, slot.value._lowest() >= 0)
    for component in components(node):
        valid = jnp.logical_and(valid, component._consistent())
    return valid


def by_structure(function: Callable[[Any], T]) -> Callable[[Any], T]:
    """Remember the results of a function that reads only the shapes of its arrays."""
    known: dict[Any, T] = {}

    @functools.wraps(function)
    def remembered(tree: Any) -> T:
        leaves, structure = jax.tree.flatten(tree)
        # JAX keeps a NumPy array in the precision in which it first met it.
        key = structure, is_double(), *(getattr(x, "shape", x) for x in leaves)
        if key not in known:
            known[key] = function(tree)
        return known[key]

    return remembered


def substitute(node: T, path: tuple[str | int, ...], value: Any) -> T:
    """A copy of `node` with `value` at `path`. Unlike `tree_at`, it may be static."""
    if not path:
        return value
    key, *rest = path
    if isinstance(node, tuple) and isinstance(key, int):
        new = substitute(node[key], tuple(rest), value)
        return (*node[:key], new, *node[key + 1 :])  # pyright: ignore[reportReturnType]
    fields = {x.name: getattr(node, x.name) for x in dataclasses.fields(node)}  # pyright: ignore[reportArgumentType]
    fields[str(key)] = substitute(fields[str(key)], tuple(rest), value)
    return unchecked(type(node), **fields)


def unchecked(kind: type[T], **fields: Any) -> T:
    """A module with these fields, as they are."""
    module = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(module, name, value)
    return module
