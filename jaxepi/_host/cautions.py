"""Warnings that point at the user's own line."""

import inspect
import warnings

# Calls reach us through the wrappers of these.
_LIBRARIES = {"jaxepi", "jax", "equinox", "contextlib", "functools"}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """`warnings.warn`, from the nearest caller outside the package.

    Python shows a warning once for each line, so one from a line of ours would be
    silent for every later call.
    """
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
