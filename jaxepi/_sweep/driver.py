"""`sweep`: from the user's arguments to a labelled dataset."""

import contextlib
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from .. import __version__
from .._evaluate import SEED, Batch, Builder, Evaluator, Outputs, Settings
from .._host.cautions import keeps_warnings, record, warn
from .._host.progress import progress_bar
from .._host.waits import wait
from .._ingredients.domains import as_count
from .._ingredients.fields import cautions
from .._ingredients.networks.statistics import RATES, statistics
from .._ingredients.parameters import declared, parameters
from .._ingredients.seeding import SeedLike, as_seed, names_seed, plain_seed
from .._models.answers import admit, check_times
from .._models.arguments import elapsed_times, moment, tolerance
from .._models.base import Model, baseline, check_start
from .._native import CUDA
from .._programs.devices import on_host
from .._questions import scalars
from .axes import static_axes
from .executors import Blocks, Remote, compute_here
from .fingerprint import fingerprint, traced_inputs
from .grid import Grid, Region
from .job import Job
from .results import InMemory, Schema, Variable
from .store import Store, location

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
_BLOCK_POINTS = 2**16
_BLOCK_NUMBERS = 2**23


def _sample(builder: Builder, static: tuple[str, ...], grid: Grid) -> Batch:
    """The first point, whose building raises what every point's would."""
    corner = grid.part((slice(1),) * len(grid.shape))
    _, fixed, free = next(corner.groups(static))
    return builder.batch(fixed, free, 1)


def _named(seed: Any) -> dict[str, Any]:
    if isinstance(seed, dict):
        return {f"{SEED}.{selector}": x for selector, x in seed.items()}
    return {SEED: seed}


def _attributes(job: Job, grid: Grid, model: Model) -> dict[str, Any]:
    """What is needed to know what a stored sweep was a sweep of."""
    fixed: dict[str, Any] = (
        _named(job.builder.seed) if job.evaluator.outputs.curves else {}
    )
    if isinstance(job.builder.source, Model):
        fixed |= parameters(model)
    if job.builder.by_statistics(grid.axes):
        fixed |= statistics(job.builder.source) | dict.fromkeys(RATES)
    if job.evaluator.outputs.curves:
        fixed["start"] = job.evaluator.settings.times[1]
    fixed |= {
        name: getattr(job.evaluator.settings, name) for name in ("at", "rtol", "atol")
    }
    return {
        "jaxepi_version": __version__,
        "format_version": FORMAT_VERSION,
        "model": type(baseline(model)).__name__,
        "precision": jnp.result_type(float).name,
        "parameters": json.dumps(
            {
                name: np.asarray(value).item()
                for name, value in fixed.items()
                if value is not None and name not in grid.axes
            }
        ),
    }


def _dimensions(job: Job, grid: Grid, ts: Any) -> dict[str, tuple[str, ...]]:
    dims = {"ok": grid.dims}
    for variable, (name, _) in job.variables().items():
        if variable in (*dims, *grid.axes, "time", "point"):
            raise ValueError(
                f"The name {variable!r} is taken; give the output another."
            )
        shape = job.evaluator.shapes[name]
        extra_dims = [f"{name}_dim_{i}" for i in range(len(shape))]
        timed = ts is not None and shape == np.shape(ts)
        dims[variable] = (*grid.dims, *(["time"] if timed else extra_dims))
    return dims


def _schema(job: Job, grid: Grid, ts: Any, model: Model) -> Schema:
    dims, dtype = _dimensions(job, grid, ts), np.dtype(jnp.result_type(float))
    variables = {
        variable: Variable(
            dims[variable], grid.shape + job.evaluator.shapes[name], dtype
        )
        for variable, (name, _) in job.variables().items()
    }
    variables["ok"] = Variable(grid.dims, grid.shape, np.dtype(bool))
    coordinates = grid.coordinates()
    if any("time" in names[len(grid.dims) :] for names in dims.values()):
        coordinates["time"] = ("time", np.asarray(ts))
    return Schema(variables, coordinates, _attributes(job, grid, model))


def _block(job: Job, grid: Grid, remote: Remote | None) -> tuple[int, ...]:
    """The shape of the part of the grid that is computed and stored at once."""
    numbers = sum(
        math.prod(job.evaluator.shapes[name]) for name, _ in job.variables().values()
    )
    most = min(_BLOCK_POINTS, _BLOCK_NUMBERS // max(numbers, 1))
    if remote is not None:
        most = min(most, remote.share(grid.size))
    return grid.block_shape(most, job.static)


def _write_blocks(results: InMemory | Store, blocks: Blocks) -> list[Region]:
    """Return those that a GPU helped with, if one was found to give wrong numbers."""
    by_gpu, refuted = [], False
    with contextlib.closing(blocks):
        for region, block in blocks:
            results.write(region, block)
            refuted |= block.refutes
            if CUDA in block.backends:
                by_gpu.append(region)
            # Otherwise two blocks would be in memory at once.
            del block
    return by_gpu if refuted else []


def _warn_of_failures(
    builder: Builder, grid: Grid, block: tuple[int, ...], ok: "xarray.Variable"
) -> None:
    count, first = 0, grid.shape
    for region in grid.regions(block):  # Even `ok` may not fit in memory.
        if (failed := ~ok[region].values).any():
            count += int(failed.sum())
            index = np.unravel_index(np.argmax(failed), failed.shape)
            pairs = zip(region, index, strict=True)
            first = min(first, tuple(cut.start + int(i) for cut, i in pairs))
    if not count:
        return
    axes = grid.part(tuple(slice(i, i + 1) for i in first)).axes
    point = {name: axis.item(0) for name, axis in axes.items()}
    try:
        as_seed(builder.build(point)[1])
        cause = "Ask the same questions of that one model to see why."
    except ValueError as error:
        cause = str(error)
    warn(
        f"{count:,} of {grid.size:,} points failed; they are NaN, with ok "
        f"false. The first is {point}. {cause}",
        RuntimeWarning,
    )


@keeps_warnings
@on_host()
def sweep(
    model: Model | Callable[..., Model],
    grid: Mapping[str, Any],
    outputs: str | Iterable[Any] | Mapping[str, Any],
    *,
    ts: Any = None,
    paired: bool = False,
    gradients: str | Iterable[str] = (),
    store: str | os.PathLike[str] | None = None,
    executor: Any = None,
    initial_prevalence: SeedLike = 1e-3,
    start: ArrayLike | None = None,
    at: ArrayLike | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    progress: bool | None = None,
    max_chunk: int | None = None,
) -> "xarray.Dataset":
    """Ask questions at every point of a parameter grid, on all cores and devices.

    Args:
        model: A model, or a function that builds one from the axes' values, given as
            keywords. The function gets traced values, so it must use `jax.numpy`; an
            axis of whole numbers that sets a size, such as `n`, is passed as it is.
        grid: The values of each axis, by the name of a parameter, of the function's
            argument, or `"initial_prevalence"` or a part of it. On a `Network`,
            `"lifetime_partners"` and `"mean_duration"` can take the place of `rho` and
            `sigma`; either holds the other fixed, also along `n` and `mu`.
        outputs: Names of questions, such as `"r0"`, and of `Solution` fields, such as
            `"prevalence"`; or a mapping from new names to those, to measures such as
            `Share`, or to your own JAX functions of a model.
        ts: The times of curves.
        paired: Whether to take the axes point by point, rather than to cross them.
        gradients: Parameters or axes for which to differentiate every output. The
            results are named like `d_r0_d_beta`. With a function, an axis is
            differentiated through it, and any other name in the model that it builds.
        store: A folder to stream the results to, as Zarr; the dataset then reads them
            on demand. The same call resumes a sweep that was stopped, and a store of
            other inputs is refused. Needs the `cluster` extra.
        executor: A Dask `Client` or a `concurrent.futures` executor, whose workers
            compute blocks of the grid on their own devices, in the caller's precision.
        initial_prevalence: As in `solve`, unless it is an axis.
        start: As in `solve`.
        at: As in `r0`, for rates that follow schedules.
        rtol: As in `solve`. The default keeps curves within 1e-6 in float64.
        atol: As in `solve`.
        progress: Whether to show a bar; by default, in a terminal or a notebook.
        max_chunk: The most points that a core or a device solves at once, to save
            memory. By default, chunks are sized to a GPU's free memory. A store can be
            resumed with another value.

    Returns:
        A dataset with a dimension for each axis (or `point`, if `paired`), `time` for
        curves, and `ok`. A point that has a bad value or fails is NaN with `ok` false,
        and draws a warning. Its attribute `backend` says what computed it.

    Example:
        >>> import jaxepi as je
        >>> model = je.PSystem(je.Network(3, rho=2, sigma=0.5, mu=0.025), je.SI(0.15))
        >>> je.sweep(model, {"n": [1, 2], "beta": [0.1, 0.2, 0.3]}, ["r0"]).r0.shape
        (2, 3)
    """
    most = None if max_chunk is None else as_count("max_chunk", max_chunk)
    path = None if store is None else location(store)
    remote = None if executor is None else Remote(executor)
    points, wanted = Grid.of(grid, paired), Outputs.of(outputs, scalars)
    if wanted.curves and ts is None:
        raise ValueError(f"{next(iter(wanted.curves))} is a curve, so pass ts=<times>.")
    names = (gradients,) if isinstance(gradients, str) else dict.fromkeys(gradients)
    model = declared(model, names) if isinstance(model, Model) else model
    builder = Builder(model, plain_seed(initial_prevalence), tuple(names))
    static = static_axes(builder, points)
    varies_seed = any(map(names_seed, (*points.axes, *names)))
    if wanted.has_functions and varies_seed and not builder.passes_seed:
        raise ValueError(
            f"Your own functions get only the model, so they cannot vary with {SEED}. "
            'Sweep a curve such as "prevalence", and apply them to the result.'
        )
    sample = _sample(builder, static, points)
    example, seed = sample.layout.unpack(sample.values[:, 0])
    record(cautions(model if isinstance(model, Model) else example))
    if any(isinstance(question, str) for question in wanted.questions.values()):
        moment(example, at)
    settings = Settings(
        None if ts is None else elapsed_times(ts, start),
        None if at is None else moment(example, at),
        tolerance("rtol", rtol),
        tolerance("atol", atol),
    )
    if wanted.curves:
        check_start(example, settings.times[1])
        admit(example, seed, wanted.measures)
        check_times(example, np.asarray(settings.times[2]))
    job = Job(builder, static, Evaluator.of(sample, wanted, settings, max_chunk=most))
    schema, block = _schema(job, points, ts, example), _block(job, points, remote)
    remotely = remote.compute(job) if remote else None
    if path is None:
        results = InMemory(schema, block)
        compute = remotely or compute_here(job, results.destination)
    else:
        inputs = fingerprint(job, points, ts), traced_inputs(job, example)
        results = Store(path, schema, block, *inputs)
        compute = remotely or compute_here(job)
        with wait("Checking the store"):
            results.confirm(
                points.regions(results.block),
                lambda some: compute(points, some, lambda done: None),
            )

    pending = results.missing(points.regions(results.block))
    left = sum(points.part(region).size for region in pending)
    label = f"{left:,} points" + ("" if left == points.size else " left")
    with (
        wait(f"Sweeping {left:,} points" if left > 1 else "Sweeping", left),
        progress_bar(label, left, progress if pending else False) as advance,
    ):
        if remote and pending:
            sample.work(bool(wanted.curves)).on_workers()
        if suspect := _write_blocks(results, compute(points, pending, advance)):
            job = job._replace(evaluator=job.evaluator._replace(uses_gpus=False))
            compute = remote.compute(job) if remote else compute_here(job)
            _write_blocks(results, compute(points, suspect, lambda done: None))
    dataset = results.finish()
    for name, curve in wanted.curves.items():
        if not isinstance(curve, str):  # From this, figures know a measure's unit.
            dataset[name].attrs["kind"] = type(curve).__name__
    _warn_of_failures(builder, points, results.block, dataset["ok"].variable)
    return dataset
