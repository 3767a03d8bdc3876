"""The curves of every scenario of a comparison, in every draw."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from .._evaluate import Predictor
from .._host.cautions import warn
from .._host.progress import progress_bar
from .._ingredients.domains import as_written
from .._ingredients.fields import substitute
from .._ingredients.interventions import Intervention
from .._ingredients.measures import Measure, PresentValue
from .._models.answers import is_adaptive
from .._numerics.safe import epsilon, is_double
from .._questions.targets import shortfalls, watched
from .discounting import by_midpoints
from .options import Scenarios
from .prices import Pricing
from .subject import Subject, report_failures

Plans = dict[str, list[Intervention]]


def begins(plans: Iterable[Intervention]) -> float:
    """When the first does."""
    return min((as_written(plan.at) for plan in plans), default=np.inf)


def in_each_draw(
    predict: Predictor,
    rows: np.ndarray,
    settings: np.ndarray,
    label: str,
    progress: bool | None,
) -> np.ndarray:
    """The predictions for each of the `rows` of draws, with each row of `settings`."""
    tiled = np.tile(settings, (len(rows), 1))
    points = np.column_stack([rows.repeat(len(settings), axis=0), tiled])
    with progress_bar(label, len(points), progress) as advance:
        return predict(points, advance)


def _solved(
    subject: Subject,
    rows: np.ndarray,
    scenarios: Plans,
    pricing: Pricing,
    progress: bool | None,
    curves: list[Measure],
    times: np.ndarray,
) -> np.ndarray:
    """With axes (curve, scenario, draw, time). A draw that fails is NaN throughout."""
    shared = Scenarios.of(subject, list(scenarios.values()))
    count, beginnings = len(shared.rows), list(map(begins, scenarios.values()))
    # In float32 a jump may be put a little earlier than its time.
    rounding = (
        0 if is_double() else 4 * epsilon() * max(abs(times).max(), abs(subject.start))
    )
    predict = Predictor(
        pricing.able(shared.model, curves),
        (*subject.names, *shared.names),
        subject.seed,
        curves,
        subject.start,
        times,
        (),
        count,
        min(beginnings) - rounding,
    )
    values = in_each_draw(predict, rows, shared.rows, "Comparing", progress)
    values = values.reshape(len(rows), count, len(curves), -1)
    values[~np.isfinite(values).all(axis=(1, 2, 3))] = np.nan
    values = shared.against_one_baseline(values.swapaxes(0, 1)).transpose(2, 0, 1, 3)
    for i, at in enumerate(beginnings):
        # Scenarios that take their own steps would show the solver's error in the past.
        past = times < at - rounding
        values[:, i, :, past] = values[:, 0, :, past]
    return values


def _warn_of_targets(
    subject: Subject, scenarios: Plans, ts: np.ndarray, curves: dict
) -> None:
    """`curves` has axes (scenario, time). A miss that the baseline has is told once."""
    told = set()
    for i, (name, plans) in enumerate(scenarios.items()):
        model = subject.model
        for j, plan in enumerate(plans):
            model = model._with(substitute(plan, ("name",), f"option {j}"))
        misses = shortfalls(model, ts, {k: x[i] for k, x in curves.items()})
        for miss, message in misses.items():
            if miss not in told:
                warn(f"In {name!r}: {message}")
        if not plans:
            told = set(misses)


def solve_all(
    subject: Subject,
    rows: np.ndarray,
    scenarios: Plans,
    curves: list[Measure],
    times: np.ndarray,
    pricing: Pricing,
    progress: bool | None,
) -> tuple[dict[Measure, np.ndarray], np.ndarray]:
    """Each curve with axes (scenario, draw, time), and whether each draw was solved.

    It warns of draws that fail, and of targets that are missed.
    """
    solve = partial(_solved, subject, rows, scenarios, pricing, progress)
    grid, aims = watched(subject.model, subject.start, times.max())
    solved: dict[Measure, np.ndarray] = {}
    present = [x for x in curves if isinstance(x, PresentValue)]
    if present and not is_adaptive(subject.model):
        solved = by_midpoints(
            solve, present, times, pricing.discount, pricing.schedules
        )
    rest = [x for x in dict.fromkeys([*curves, *aims]) if x not in solved]
    values = solve(rest, np.append(times, grid))
    solved |= zip(rest, values, strict=True)
    ok = np.isfinite(values[0, 0, :, 0])
    report_failures(ok, "They are NaN, with ok false.")
    if aims and ok.any():
        typical = {x: np.median(solved[x][:, ok, times.size :], axis=1) for x in aims}
        _warn_of_targets(subject, scenarios, grid, typical)
    return {measure: x[..., : times.size] for measure, x in solved.items()}, ok
