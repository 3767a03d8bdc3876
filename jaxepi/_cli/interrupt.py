"""Ending the process at once on Ctrl-C.

Python handles a signal only when the main thread is back from compiled code, and then
waits for the other threads. Either can take as long as a compilation.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from .._host.files import tidy_all

STATUS = 130
_SECONDS_TO_UNWIND = 0.5
_leaving = threading.RLock()


def _leave() -> NoReturn:
    with _leaving:
        try:
            tidy_all()
            if sys.__stderr__ is not None:
                # A progress display may still have the cursor hidden, and its line.
                restore = "\r\x1b[2K\x1b[?25h" if sys.__stderr__.isatty() else ""
                print(f"{restore}Interrupted.", file=sys.__stderr__, flush=True)
            sys.stdout.flush()
        finally:
            os._exit(STATUS)


def _watch(signals: socket.socket) -> None:
    with signals, suppress(OSError):
        while received := signals.recv(1):
            if received[0] == signal.SIGINT:
                time.sleep(_SECONDS_TO_UNWIND)
                _leave()


@contextmanager
def prompt_exit() -> Iterator[None]:
    """Within this block, Ctrl-C removes unfinished files and ends the process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # The signal's number is written here even while the main thread is in XLA.
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=_watch, args=[reader], daemon=True).start()
    before = signal.set_wakeup_fd(writer.fileno())
    # An exception that unwinds through an extension's import can crash the process.
    if ours := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: _leave())
    try:
        yield
    except KeyboardInterrupt:
        _leave()
    finally:
        signal.set_wakeup_fd(before)
        writer.close()
        # After an error, Python's exit still waits for threads that are compiling.
        if ours and sum(not thread.daemon for thread in threading.enumerate()) == 1:
            signal.signal(signal.SIGINT, signal.default_int_handler)
