"""Warnings that point at the user's own line, and stay with the results."""

import contextlib
import contextvars
import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
_lists = contextvars.ContextVar[tuple[list[str], ...]]("warnings", default=())

# A warning skips the frames of these packages, whose wrappers lie between the user's
# call and ours.
_LIBRARIES = {"jaxepi", "jax", "equinox", "contextlib", "functools"}


def record(messages: Iterable[str]) -> None:
    """Add warnings that were given before to those of the result that is being made."""
    for message in messages:
        for kept in _lists.get():
            if message not in kept:
                kept.append(message)


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """The warnings of a block, whether or not Python's filters show them."""
    token = _lists.set((*_lists.get(), kept := []))
    try:
        yield kept
    finally:
        _lists.reset(token)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """For work that no result rests on. Its warnings are neither shown nor kept."""
    token = _lists.set(())
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield
    finally:
        _lists.reset(token)


def so_far() -> list[str]:
    """Those of the outermost block."""
    return list(next(iter(_lists.get()), ()))


def warnings_of(data: Any) -> list[str]:
    """Those in a dataset's attribute `warnings`, which has a line for each."""
    return str(data.attrs.get("warnings", "")).splitlines()


def as_attribute(messages: Iterable[str]) -> dict[str, str]:
    """The attribute `warnings`, with a line for each; with none, no attribute."""
    lines = dict.fromkeys(" ".join(x.split()) for x in messages)
    return {"warnings": "\n".join(lines)} if lines else {}


def with_warnings(data: T, messages: Iterable[str]) -> T:
    """A dataset with these among its warnings."""
    attribute = as_attribute([*warnings_of(data), *messages])
    return data.assign_attrs(attribute) if attribute else data  # pyright: ignore[reportAttributeAccessIssue]


def keeps_warnings(function: Callable[P, T]) -> Callable[P, T]:
    """For a function that returns a dataset."""

    @functools.wraps(function)
    def keeping(*args: P.args, **kwargs: P.kwargs) -> T:
        with collected() as messages:
            return with_warnings(function(*args, **kwargs), messages)

    return keeping


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """`warnings.warn`, from the nearest caller outside the package.

    Python shows a warning once for each line, so one from a line of ours would be
    silent for every later call.
    """
    record([message])
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
