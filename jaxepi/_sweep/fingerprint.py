"""Digests of a sweep's inputs, by which a store knows its own sweep."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._evaluate import identify
from .._programs.digests import Digests
from .grid import Grid
from .job import Job


def fingerprint(job: Job, grid: Grid, ts: Any) -> dict[str, str]:
    """A digest of each kind of input."""
    digest, builder = Digests(), job.builder
    outputs, settings = job.evaluator.outputs, job.evaluator.settings
    sizes = grid
    if not grid.paired or not job.static:
        cuts = (slice(None if dim in job.static else 1) for dim in grid.dims)
        sizes = grid.part(tuple(cuts))
    models, functions = zip(
        *(
            identify(builder, outputs, settings.at, fixed, free)
            for _, fixed, free in sizes.groups(job.static)
        ),
        strict=True,
    )
    axes = {
        n: x if x.dtype == object else x.astype(float) for n, x in grid.axes.items()
    }
    has_functions = outputs.has_functions
    names = {n: x if isinstance(x, str) else None for n, x in outputs.questions.items()}
    times = None if ts is None else np.asarray(ts, float)
    return {
        "precision": jnp.result_type(float).name,
        "model or seeding": digest(list(dict.fromkeys(models))),
        "grid": digest([axes, grid.paired]),
        "outputs": digest(
            [outputs.curves, names, functions if has_functions else None]
        ),
        "gradients": digest(sorted(builder.gradients)),
        "times": digest([times, settings.times, settings.at]),
        "tolerances": digest([settings.rtol, settings.atol]),
    }


def traced_inputs(job: Job, example: Any) -> set[str]:
    """The kinds of input that hold the user's code, which is known by its trace."""
    (digest := Digests())([job.builder.source, example])
    by_input = {
        "model or seeding": digest.functions,
        "outputs": job.evaluator.outputs.has_functions,
    }
    return {kind for kind, traced in by_input.items() if traced}
