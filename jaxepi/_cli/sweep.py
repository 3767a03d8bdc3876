"""`jaxepi sweep`."""

import importlib.util
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._host.extras import install
from .._host.gpus import share_gpus
from .._scenario.file import load
from .._scenario.format import sections
from .folder import REPORT, folder
from .options import (
    DataFolder,
    Device,
    Figures,
    Location,
    Output,
    Overwrite,
    Precision,
    Whole,
)

_FILES = ("sweep.nc", "sweep.csv", "sweep.png", REPORT)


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
    location: Location = None,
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
    chosen = load(
        "concurrency" if scenario is None else scenario,
        precision,
        data=data,
        location=location,
    )
    sections.model(chosen.tables)
    sections.sweep(chosen.tables)
    if store is not None and importlib.util.find_spec("zarr") is None:
        raise ValueError(f"--store needs zarr. {install('cluster')}")
    with folder(output, f"{chosen.name}-sweep", _FILES, overwrite, figures) as where:
        from .._report.sweeps import MOST_VALUES, row_count
        from .._scenario import sweeping
        from .output import csv_files, presented, write
        from .runtime import computing
        from .terminal import say, show

        with (
            computing(chosen.precision, device, sections.labels(chosen.tables)),
            ExitStack() as stack,
        ):
            executor = None
            if scheduler is not None:
                executor = stack.enter_context(_client(scheduler))
            swept = sweeping.sweep(
                chosen, store=store, executor=executor, max_chunk=max_chunk
            )
            part, files = presented(chosen, swept, chosen.model())
            say(chosen.title, "bold")
            show(part.lines)
            files = dict.fromkeys(_FILES) | files
            if store is not None:
                say(f"The data are in {store}.")
            elif row_count(swept) <= MOST_VALUES:
                files |= {"sweep.nc": swept} | csv_files(swept)
            else:
                files["sweep.nc"] = swept
                say(f"No CSV: it would have over {MOST_VALUES:,} rows.")
            write(where, files, overwrite, figures)
