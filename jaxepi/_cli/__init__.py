"""The `jaxepi` command.

Each subcommand has a file or a folder of its name. It imports JAX only once it runs, so
that help is quick. The other files are what the subcommands share.
"""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from .. import __version__
from . import compare, devices, example, fit, simulate, solve, sweep

app = App(
    name="jaxepi",
    help="Epidemics on partnership networks. To begin, try `jaxepi sweep`.",
    help_format="markdown",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
for command in (
    solve.solve,
    sweep.sweep,
    fit.fit,
    compare.compare,
    simulate.simulate,
    example.example,
    devices.devices,
):
    app.command(command)


def _say(kind: str, message: Any) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    # Otherwise diffrax's checks call back to the host, which stalls a GPU.
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    if arguments is None:
        # The process is ours. Imports and traces make millions of lasting objects, and
        # searching those for garbage, again at the exit, took a sixth of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
            app(arguments, exit_on_error=False, print_error=False)
    except CycloptsError as error:
        _say("Error", error)
        return 2
    except BrokenPipeError:
        # The reader, such as `head`, has left; keep the last flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, MemoryError, ModuleNotFoundError) as error:
        if os.environ.get("JAXEPI_TRACEBACK"):
            raise
        _say("Error", str(error) or "Out of memory. Use fewer points.")
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0
