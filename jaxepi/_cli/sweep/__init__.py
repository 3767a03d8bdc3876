"""`jaxepi sweep`."""

import importlib.util
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..._host.extras import install
from ..._host.gpus import share_gpus
from ..._scenario.file import load
from ..._scenario.format import sections
from ..folder import REPORT, folder
from ..options import DataFolder, Device, Figures, Output, Overwrite, Precision, Whole

_FILES = ("sweep.nc", "sweep.csv", "sweep.png", REPORT)
_MOST_ROWS = 5_000_000


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise ValueError(f"--scheduler needs Dask. {install('cluster')}") from None
    try:
        return Client(address, set_as_default=False, timeout="10s")
    except OSError:
        raise ValueError(f"No Dask scheduler answers at {address}.") from None


def sweep(
    scenario: str | None = None,
    /,
    *,
    data: DataFolder = None,
    output: Output = None,
    overwrite: Overwrite = False,
    figures: Figures = "png",
    precision: Precision = None,
    device: Device = None,
    store: Path | None = None,
    scheduler: str | None = None,
    max_chunk: Whole = None,
) -> None:
    """Solve a model over a grid of parameters.

    Example: `jaxepi sweep overlap`, or `jaxepi sweep my.toml --output results`

    Args:
        scenario: A TOML file, or the name of an example. The default, `concurrency`,
            compares 1 to 4 partners at once at equal lifetime partners.
        store: A Zarr folder to stream the results to, in place of `sweep.nc` and
            `sweep.csv`. Run the same command again to resume.
        scheduler: The address of a Dask scheduler, whose workers do the computing.
        max_chunk: The most points that a core or a GPU solves at once, to save memory.
    """
    if scheduler is not None:
        share_gpus()
    chosen = load("concurrency" if scenario is None else scenario, precision, data=data)
    sections.model(chosen.tables)
    sections.sweep(chosen.tables)
    if store is not None and importlib.util.find_spec("zarr") is None:
        raise ValueError(f"--store needs zarr. {install('cluster')}")
    with folder(output, f"{chosen.name}-sweep", _FILES, overwrite, figures) as where:
        from ..._report.parts import ASSUMED, Part
        from ..._report.studies import sweep_findings
        from ..._scenario.sweeping import plan
        from ..output import page, say, write
        from ..runtime import computing
        from .figure import draw
        from .table import print_tables
        from .view import View

        with (
            computing(chosen.precision, device, sections.labels(chosen.tables)),
            ExitStack() as stack,
        ):
            planned, executor = plan(chosen), None
            if scheduler is not None:
                executor = stack.enter_context(_client(scheduler))
            swept = planned.run(store=store, executor=executor, max_chunk=max_chunk)
            swept = chosen.stamped(swept)
            if not swept["ok"].any():
                raise ValueError(
                    "Every point failed. Run `jaxepi solve` on the scenario to see why."
                )
            view = View(planned, swept)
            tables = print_tables(view, chosen.title)
            rows = None
            if store is not None:
                say(f"The data are in {store}.")
            elif math.prod(swept.sizes.values()) <= _MOST_ROWS:
                order = [
                    *swept["ok"].dims,
                    *(d for d in swept.dims if d not in swept["ok"].dims),
                ]
                rows = swept.to_dataframe(order).reset_index()
            else:
                say(f"No CSV: it would have over {_MOST_ROWS:,} rows.")
            figure = draw(view, chosen.title, chosen.time_unit)
            findings = [] if store else sweep_findings(swept)
            part = Part(findings, [("The outputs over the grid.", figure)], tables)
            part.limits.append(ASSUMED)
            results = (
                None if store else swept,
                rows,
                figure,
                page(chosen, [part], chosen.model()),
            )
            write(where, dict(zip(_FILES, results, strict=True)), overwrite, figures)
