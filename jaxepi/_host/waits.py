"""Telling the user what a long wait is for.

A public function opens a `wait`, which says what is being done. Whatever then chooses a
back end calls `explain`. The two are said at once if the work looks long, and otherwise
when it has lasted for some seconds.
"""

import contextlib
import contextvars
import dataclasses
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator

QUIET = "JAXEPI_QUIET"
_PATIENCE_IN_SECONDS = 5.0
_SECONDS_BETWEEN_CHECKS = 0.5

# With no handler, `logging` writes to `sys.stderr` as it is at that moment. A progress
# bar has then put a stream of its own there, which prints above the bar.
_logger = logging.getLogger("jaxepi")


@dataclasses.dataclass(eq=False)
class _Wait:
    doing: str
    points: int
    began: float
    explanation: Callable[[], str] | None = None
    announced: bool = False


_current = contextvars.ContextVar[_Wait | None]("wait", default=None)
_lock = threading.Lock()
_under_way: set[_Wait] = set()
_said: set[str] = set()
_watcher: threading.Thread | None = None


def _announce(current: _Wait) -> None:
    """Say what the wait is for, unless this process has said just that before."""
    if current.explanation is None or os.environ.get(QUIET):
        return
    current.announced = True
    message = f"{current.doing} may take a while. {current.explanation()}"
    with _lock:
        is_new = message not in _said
        _said.add(message)
    if is_new:
        _logger.warning(message)


def _watch() -> None:
    """Announce the waits that have grown long, until none is under way."""
    global _watcher
    while True:
        time.sleep(_SECONDS_BETWEEN_CHECKS)
        with _lock:
            if not _under_way:
                _watcher = None
                return
            waits = list(_under_way)
        for one in waits:
            seconds = time.monotonic() - one.began
            if seconds >= _PATIENCE_IN_SECONDS and not one.announced:
                _announce(one)


@contextlib.contextmanager
def wait(doing: str, points: int = 1) -> Iterator[None]:
    """A block of work that may be long. Within another, it is a part of that one.

    It also decorates a function.

    Args:
        doing: The subject of a sentence, such as `"Fitting"`.
        points: About how many sets of parameters it will try.
    """
    global _watcher
    if _current.get() is not None:
        yield
        return
    token = _current.set(current := _Wait(doing, points, time.monotonic()))
    try:
        with _lock:
            _under_way.add(current)
            # Quick calls share one thread, since starting it takes as long as they do.
            if _watcher is None or not _watcher.is_alive():
                _watcher = threading.Thread(target=_watch, name="waits", daemon=True)
                _watcher.start()
        yield
    finally:
        _current.reset(token)
        with _lock:
            _under_way.discard(current)


def expected_points() -> int:
    """The `points` of the wait that is under way."""
    current = _current.get()
    return 1 if current is None else current.points


def was_announced() -> bool:
    """Whether the user has been told of the wait that is under way."""
    current = _current.get()
    return current is not None and current.announced


def explain(explanation: Callable[[], str], at_once: bool) -> None:
    """Give the sentences that explain the wait, which any thread may then ask for."""
    if (current := _current.get()) is not None:
        current.explanation = explanation
        if at_once:
            _announce(current)
