"""The `jaxepi` command.

Each subcommand has a file or a folder of its name. It imports JAX only once it has
checked the scenario and claimed the results folder, so that help and errors are quick.
The other files are what the subcommands share.
"""

import atexit
import functools
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from .. import __version__
from .._host.cautions import collected
from . import benchmark, compare, devices, example, fit, schema, simulate, solve, sweep
from .interrupt import STATUS, prompt_exit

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
    schema.schema,
    devices.devices,
    benchmark.benchmark,
):
    app.command(command)


def _say(kind: str, message: Any) -> None:
    print(f"{kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _explained(error: Exception) -> str | None:
    """What to tell the user, unless the error is a bug."""
    if isinstance(error, ValueError | OSError | MemoryError | ImportError):
        return str(error) or "Out of memory. Use fewer points."
    of_jax = getattr(sys.modules.get("jax.errors"), "JaxRuntimeError", ())
    if not isinstance(error, of_jax):
        return None
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    if "RESOURCE_EXHAUSTED" in cause or "out of memory" in cause.lower():
        return f"JAX ran out of memory ({cause}). Use fewer points or a smaller model."
    return f"JAX failed ({cause}). Set JAXEPI_TRACEBACK=1 to see where."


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
        ending = prompt_exit() if arguments is None else nullcontext()
        with ending, warnings.catch_warnings(), collected():
            # A model is built several times over, and would warn each time.
            once = functools.cache(functools.partial(_say, "Warning"))
            warnings.showwarning = lambda message, *_, **__: once(str(message))
            app(arguments, exit_on_error=False, print_error=False)
    except CycloptsError as error:
        _say("Error", error)
        return 2
    except BrokenPipeError:
        # The reader, such as `head`, has left; keep the last flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("JAXEPI_TRACEBACK") or not (message := _explained(error)):
            raise
        _say("Error", message)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return STATUS
    return 0
