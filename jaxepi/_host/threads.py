"""Sharing work that releases the GIL among the cores."""

import concurrent.futures
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from .machine import cores

T = TypeVar("T")


def in_parallel(
    work: Callable[[T, Callable[[], None]], None], items: Sequence[T]
) -> None:
    """Call `work(item, check)` for each item, on every core, this thread among them.

    Long work must call `check` often. That raises once another thread has failed, or
    Ctrl-C has reached this one.
    """
    pending, stop, taking = iter(items), threading.Event(), threading.Lock()

    def check() -> None:
        if stop.is_set():
            raise concurrent.futures.CancelledError

    def drain() -> None:
        while True:
            with taking:
                if (item := next(pending, None)) is None:
                    return
            check()
            work(item, check)

    def assist() -> None:
        try:
            drain()
        except BaseException as error:
            errors.append(error)
            stop.set()

    errors: list[BaseException] = []
    others = [threading.Thread(target=assist) for _ in items[1 : cores()]]
    try:
        for thread in others:
            thread.start()
        drain()
        for thread in others:
            thread.join()
    except concurrent.futures.CancelledError:
        if not errors:
            raise
    finally:
        stop.set()
    if errors:
        raise errors[0]
