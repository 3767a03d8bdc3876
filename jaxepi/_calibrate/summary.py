"""A fit in words."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._host.labels import families
from .._ingredients.disease import Disease
from .._ingredients.measures import Share
from .._ingredients.parameters import parameters
from .._ingredients.seeding import SEED
from .._models.base import baseline
from .likelihood import SPREADS
from .notes import Code, having
from .parameter_curves import (
    MOST_LISTED,
    ParameterCurve,
    best_intervals,
    parameter_curves,
    within_curves,
)
from .record import Record
from .targets import Target, times_of

_WIDTH = 88

Rows = Mapping[str, Sequence[float]]
"""By name, an estimate and the ends of its interval."""


def fitted_rows(fit: Record) -> list[np.ndarray]:
    """For each series, the model's value for each row."""
    # The search's program has slopes. It saves compiling another, unless the draws have
    # done that already, or the slopes are many.
    slopes = not (fit._drawn or fit._space.is_large)
    curves = fit._predictor(*fit._data_curves, slopes)(fit._best[None])[0, 0]
    return [reading(curves) for reading in fit._readings]


def held(fit: Record) -> dict[str, float | str]:
    """The values that were not estimated, other than the times of a walk's knots."""
    seed = fit._seed
    seeds = (
        {f"{SEED}.{k}": x for k, x in seed.items()}
        if isinstance(seed, dict)
        else {SEED: seed}
    )
    values = {k: float(x) for k, x in parameters(fit._template).items()}
    values |= ({} if SEED in fit.estimates else seeds) | {"start": fit.start}
    shown = fit.estimates.keys() | within_curves(fit)
    return {name: x for name, x in values.items() if name not in shown}


def _briefly(values: dict[str, float | str]) -> Iterator[str]:
    """Each setting; but of a long schedule or table, only how many numbers it has."""
    for family, members in families(values).items():
        if len(members) > MOST_LISTED:
            yield f"{family} ({len(members)} numbers)"
            continue
        for name, x in members.items():
            yield f"{name} = {x if isinstance(x, str) else format(x, '.6g')}"


def _error_table(targets: Sequence[Target], rows: list[np.ndarray]) -> list[str]:
    """For many series of prevalence: the fit less the data, by series and time."""
    ts, names = (
        times_of(targets),
        [getattr(x.measure, "group", "") or "all" for x in targets],
    )
    width, every = max(map(len, names)), []
    lines = ["", "The fit less the data, in percentage points:"]
    lines.append(" " * width + "".join(f"{t:8.5g}" for t in ts) + "     RMS")
    for name, target, fitted in zip(names, targets, rows, strict=True):
        every.append(errors := 100 * (fitted - target.values))
        at = dict(zip(target.data.time, errors, strict=True))
        cells = "".join(f"{at[t]:+8.1f}" if t in at else " " * 8 for t in ts)
        lines.append(f"{name:{width}}{cells}{np.sqrt(np.mean(errors**2)):8.1f}")
    overall = np.sqrt(np.mean(np.concatenate(every) ** 2))
    kinds = ", ".join(dict.fromkeys(x.likelihood for x in targets))
    return [*lines, f"RMS error {overall:.2f} points in all; likelihood {kinds}"]


def _is_tabular(targets: Sequence[Target]) -> bool:
    alike = all(
        x.measure == Share(group=getattr(x.measure, "group", None)) for x in targets
    )
    plain = alike and not any(x.has_spread or x.data.censored.any() for x in targets)  # pyright: ignore[reportAttributeAccessIssue]
    return plain and len(targets) > MOST_LISTED >= len(times_of(targets))


def _series(fit: Record, target: Target, rows: np.ndarray) -> tuple[str, str]:
    """A series' likelihood, and its error."""
    name, error = target.likelihood, rows - target.values
    if target.has_spread:
        name += (
            f", {SPREADS[name][0]} {fit._by_measure(fit.spread)[target.measure]:.3g}"
        )
    if (censored := getattr(target.data, "censored", None)) is None:
        return name, f"RMS error {1e5 * np.sqrt(np.mean(error**2)):.3g} per 100,000"
    error = np.where(censored, np.maximum(error, 0), error)
    return name, f"RMS error {100 * np.sqrt(np.mean(error**2)):.2g} percentage points"


def interval_lines(rows: Rows) -> list[str]:
    """A line for each estimate and the ends of its interval."""
    width, lines = max(map(len, rows), default=0), []
    for name, values in rows.items():
        x, low, high = (f"{v:.{6 if abs(v) > 1e3 else 4}g}" for v in values)
        lines.append(f"{name:{width}}  {x:>10}  {low} to {high}")
    return lines


def _curve_lines(curve: ParameterCurve, rows: Rows) -> list[str]:
    """A heading, and a column for each of as many members as a line has room for."""
    headers = "time" if curve.knots else "", "estimate", "95% low", "95% high"
    columns = [
        [words, *(f"{x:.3g}" for x in rows[name])]
        for words, name in zip(curve.labels, curve.members, strict=True)
    ]
    width = 2 + max(len(cell) for column in columns for cell in column)
    shown = curve.evenly((_WIDTH - 10) // width)
    some = f"; {len(shown)} are shown" if len(shown) < len(columns) else ""
    return [
        f"{curve.name}: {curve.description}{some}",
        *(
            f"  {header:8}" + "".join(columns[i][row].rjust(width) for i in shown)
            for row, header in enumerate(headers)
        ),
    ]


def curve_lines(fit: Record, rows: Rows) -> list[str]:
    """A few lines for each of the fit's `parameter_curves`, each after a blank one."""
    curves = parameter_curves(fit)
    return [line for curve in curves for line in ("", *_curve_lines(curve, rows))]


def apart_from_curves(fit: Record, rows: Rows) -> Rows:
    hidden = within_curves(fit)
    return {name: x for name, x in rows.items() if name not in hidden}


def survey_errors(fit: Record) -> list[str]:
    """A sentence on the spreads that all surveys share, if the fit has those."""
    shared = {x.name: value for x, value in fit._spreads.items() if x.measure is None}
    if not shared:
        return []
    return [
        "Beyond sampling error, the standard deviations on the logit are "
        f"{shared['scatter']:.3f} for each value (scatter) and {shared['shift']:.3f} "
        "for all the values of one time (shift)."
    ]


def _estimate_lines(fit: Record, rows: Rows) -> list[str]:
    lines = []
    if listed := apart_from_curves(fit, rows):
        header = f"{'':{max(map(len, listed))}}  {'estimate':>10}  95% interval"
        lines += ["", header, *interval_lines(listed)]
    if len(listed) < len(rows):
        intervals, method = best_intervals(fit)
        lines += curve_lines(fit, intervals)
        lines += ["", f"The intervals of the curves above come from the {method}."]
    return lines


def summary(fit: Record, rows: dict[str, tuple[float, ...]]) -> str:
    """`rows` has each estimate with its interval; it is empty if the fit failed."""
    targets = fit._targets
    places = {target.data.location for target in targets} - {None}
    place = f" for {places.pop()}" if len(places) == 1 else ""
    size = f"{sum(len(x.data) for x in targets)} values"
    if fit._joint:
        size += f" in {len(targets)} series"
    state = "converged" if fit.converged else "NOT converged"
    first = having(fit.notes, Code.CORRELATED, Code.SMOOTHED)
    lines = [
        f"{type(baseline(fit._template)).__name__} fitted to {size}{place}: {state}"
    ]
    if first:
        lines += [*(f"Warning: {note}" for note in first), ""]
    if rows:
        fitted = fitted_rows(fit)
        described = [_series(fit, *pair) for pair in zip(targets, fitted, strict=True)]
        if _is_tabular(targets):
            lines += [*_error_table(targets, fitted), f"Loss {fit.loss:.2f}"]
        elif fit._joint:
            pairs = zip(targets, described, strict=True)
            lines += [
                f"{x.measure}: {len(x.data)} values; {name}; {error}"
                for x, (name, error) in pairs
            ]
            lines.append(f"Loss {fit.loss:.2f}")
        else:
            lines.append(
                f"Likelihood {described[0][0]}; loss {fit.loss:.2f}; {described[0][1]}"
            )
        lines += (textwrap.fill(x, _WIDTH) for x in survey_errors(fit))
        if isinstance(disease := getattr(fit._template, "disease", None), Disease):
            lines.append(f"Counted as infected: {', '.join(disease.infectiousness)}")
        # No-break spaces keep each setting on one line.
        settings = (x.replace(" ", "\xa0") for x in _briefly(held(fit)))
        fixed = (
            f"Held fixed: {', '.join(settings) or 'no parameter'}. The intervals "
            "assume that these values and the model are right; other values may fit as "
            "well and give other estimates. To carry doubt about one, free it with a "
            "prior."
        )
        lines += [
            *_estimate_lines(fit, rows),
            "",
            textwrap.fill(fixed, _WIDTH, break_on_hyphens=False).replace("\xa0", " "),
        ]
    return "\n".join(
        [*lines, *(f"\nWarning: {x}" for x in fit.notes if x not in first)]
    )
