"""Telling whether a trace is for the native back end, and refusing it."""

import jax

taping = jax.make_user_context(False)
"""To trace in, with `True`, if the trace is to be written on a tape."""


class Unsupported(Exception):
    """The native back end cannot take a computation. The message says why."""


def not_on_a_tape(cause: str) -> None:
    """Refuse at once what would be refused only after a long trace."""
    if taping.value:
        raise Unsupported(cause)
