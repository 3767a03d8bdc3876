"""The sentences and tables of a fit, or of the fits of several locations."""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._calibrate.assessment import (
    MOST_WITH_EXACT_BANDS,
    ROUGH,
    Assessment,
    Estimate,
)
from .._calibrate.draws import METHODS, judged
from .._calibrate.notes import DOUBTING_INTERVALS, having
from .._calibrate.parameter_curves import parameter_curves, within_curves
from .._calibrate.result import Fit, in_double
from .._calibrate.scores import VARIABLES, overconfidence, verdict
from .._calibrate.summary import (
    apart_from_curves,
    curve_lines,
    interval_lines,
    summary,
    survey_errors,
)
from .._host.cautions import warnings_of
from .._host.labels import Wording
from .._models.base import baseline
from ..plot._fit_overview import MOST_PANELS, fit_figure
from .models import estimated
from .parts import GIVEN_THE_MODEL, Part, Table

Assessments = Sequence[Assessment]


def _curves(assessments: Assessments) -> pd.DataFrame:
    """A row for each location, series and time."""
    frames = []
    for assessment in assessments:
        names = assessment.request.names
        for measure, band in assessment.bands.items():
            frame = band.to_dataframe().reset_index()
            frame["location"], frame["method"] = assessment.location, band.method
            if names:
                frames.append(frame.assign(measure=names[measure]))
            else:
                frames.append(frame.rename(columns={"value": "prevalence"}))
    return pd.concat(frames, ignore_index=True)


def _forecasts(assessments: Assessments) -> dict[str, pd.DataFrame]:
    """The scores of any held-out values, as `forecast` and as the older `held-out`."""
    frames = [
        x.predicted.assign(
            series=[x.request.names.get(k, "prevalence") for k in x.predicted.measure],
            location=x.location,
        )
        for x in assessments
        if x.predicted is not None
    ]
    if not frames:
        return {}
    rows = pd.concat(frames, ignore_index=True)
    location = ["location"] if len(assessments) > 1 else []
    older = rows.assign(
        measure=rows["series"], predicted=rows["at_estimate"], previous=rows["repeated"]
    )
    columns = ["measure", "time", "observed", "predicted", "lower", "upper", "previous"]
    return {
        "forecast": rows.loc[:, ["series", "time", *VARIABLES, *location]],
        "held-out": older.loc[:, [*columns, *location]],
    }


def tables(assessments: Assessments) -> dict[str, pd.DataFrame]:
    rows = [
        (x.location, *estimate, x.fit.converged, len(x.warnings))
        for x in assessments
        for estimate in x.every_estimate
    ]
    header = ["location", *Estimate._fields, "converged", "warnings"]
    frames = {"estimates": pd.DataFrame(rows, columns=header)}
    if any(x.solved for x in assessments):
        frames["curves"] = _curves(assessments)
    return frames | _forecasts(assessments)


def _by_quantity(estimates: Iterable[Estimate]) -> dict[str, tuple[float, ...]]:
    return {x.quantity: (x.estimate, x.lower, x.upper) for x in estimates}


def _lines(fit: Fit, estimates: Iterable[Estimate]) -> list[str]:
    return interval_lines(apart_from_curves(fit, _by_quantity(estimates)))


@in_double
def _paragraphs(assessment: Assessment) -> list[str]:
    """One location's summary."""
    fit = assessment.fit
    shown = _by_quantity(assessment.estimates) if assessment.solved else {}
    texts = [assessment.reworded(summary(fit, shown))]
    if assessment.later:
        texts.append("\n".join(_lines(fit, assessment.later)))
    if assessment.drawn is not None:
        draws, estimates, warnings = assessment.drawn
        worth = (
            f"{draws.sizes['draw']:,} draws, worth about "
            f"{draws.attrs['effective_size']:,.0f} independent ones"
        )
        if (method := draws.attrs["method"]) in METHODS:
            worth += f" ({method})"
        # The summary already has any curves with their intervals from these draws.
        if lines := _lines(fit, estimates):
            lines = [
                textwrap.fill(f"Posterior medians and 95% intervals: {worth}", 88),
                *lines,
                "Prefer these to the first intervals, which come from the curvature "
                "alone.",
            ]
        texts.append("\n".join(lines) or f"The posterior has {worth}.")
        texts += [f"Warning: {x}" for x in warnings]
    if assessment.sampled is not None:
        samples, estimates, warnings = assessment.sampled
        posterior = samples["posterior"]
        heading = (
            f"Posterior medians and 95% intervals: {posterior.sizes['chain']} chains "
            f"of {posterior.sizes['draw']} draws, R-hat at most "
            f"{posterior.attrs['r_hat']:.3f}, {posterior.attrs['divergences']} "
            "divergences"
        )
        curves = curve_lines(fit, _by_quantity(estimates))
        texts.append("\n".join([heading, *_lines(fit, estimates), *curves]))
        texts += [f"Warning: {x}" for x in warnings]
    if assessment.predicted is not None:
        texts.append(textwrap.fill(verdict(assessment.predicted), 88))
    return texts


def _caveats(assessments: Assessments) -> list[str]:
    """What to say of bands that are linear to save time."""
    request = assessments[0].request
    if request.bands != "linear" or request.drawing is not None:
        return []
    methods = [band.method for x in assessments for band in x.bands.values()]
    text = "With this many locations the bands are linear approximations."
    if rough := methods.count(ROUGH):
        text += (
            f" That is unreliable for {rough} of {len(methods)}, marked {ROUGH} in "
            "curves.csv and the figure. For bands from draws, at a second or more for "
            "each location, pass --draws 1000."
        )
    return [text]


def summary_text(assessments: Assessments) -> str:
    """Every location's estimates and warnings, as plain text."""
    texts = [Wording.of(assessments[0].attrs).title, *_caveats(assessments)]
    texts += [text for x in assessments for text in _paragraphs(x)]
    shown = {" ".join(text.split()) for x in assessments for text in x.warnings}
    texts += [f"Warning: {x}" for x in warnings_of(assessments[0]) if x not in shown]
    return "\n\n".join(filter(None, texts)) + "\n"


def _by_location(assessments: Assessments) -> Table:
    """A row for each, with R0 or the growth rate, or else the first free parameter."""
    first, rows = assessments[0], []
    parameter, thresholds = next(iter(first.fit.estimates)), first.request.thresholds
    threshold = "r0" if baseline(first.fit._template)._has_r0 else "growth_rate"
    for x in assessments:
        state = "converged" if x.fit.converged else "NOT converged"
        name = f"{threshold} at {x.fit.start:g}"
        estimates = _by_quantity(x.estimates)
        values = estimates.get(name) or x.estimates[0][2:]
        rows.append([x.location, state if x.solved else "FAILED", *values])
        rows[-1].append(len(x.warnings))
    shown = f"{threshold} at start" if thresholds else parameter
    header = ["location", "fit", shown, "95% low", "95% high", "warnings"]
    return Table.of("Each location.", header, rows)


def _terminal(assessments: Assessments) -> list[str | Table]:
    if len(assessments) <= MOST_WITH_EXACT_BANDS:
        text = "\n\n".join(text for x in assessments for text in _paragraphs(x))
        return [line or " " for line in text.splitlines()]
    lines: list[str | Table] = [_by_location(assessments)]
    lines.append("The estimates and the warnings of each location are in summary.txt.")
    if len(assessments) > MOST_PANELS:
        lines.append(f"The figure shows the first {MOST_PANELS} that have estimates.")
    return [*lines, *_caveats(assessments)]


def _finding(fit: Fit) -> str:
    values = sum(len(x.data) for x in fit._targets)
    times = np.concatenate([x.data.time for x in fit._targets])
    state = "converged" if fit.converged else "did NOT converge"
    text = (
        f"{len(fit.estimates)} of the model's parameters were fitted to {values:,} "
        f"values, from {times.min():g} to {times.max():g}. The search {state}."
    )
    if having(fit.notes, *DOUBTING_INTERVALS):
        text += " The fit has faults, so take its intervals as too narrow."
    return " ".join([text, *survey_errors(fit)]) if np.isfinite(fit.loss) else text


@in_double
def part(assessments: Assessments, time_unit: str) -> Part:
    result = Part(lines=_terminal(assessments))
    result.limits = [GIVEN_THE_MODEL, *_caveats(assessments)]
    for x in assessments:
        where = f"{x.location}: " if len(assessments) > 1 else ""
        doubts = list(x.warnings)
        for drawn in x.fit._drawn.values():
            doubts += judged(x.fit, drawn, len(drawn.values))[1]
        result.findings.append(where + _finding(x.fit))
        result.warnings += [where + text for text in doubts]
        if x.predicted is not None:
            verdicts = verdict(x.predicted), *overconfidence(x.predicted)
            result.findings += [where + text for text in verdicts]
    if any(x.solved for x in assessments):
        figure = fit_figure(assessments, time_unit)
        caption = "The fit and its data."
        if parameter_curves(assessments[0].fit):
            caption += " Beneath them are the parameters that were fitted as curves."
        result.figures.append((caption, figure))
    # One fit's parameters are listed with its model, and need no table of their own.
    if len(assessments) > 1 or assessments[0].request.bands != "none":
        drawn_as_curves = within_curves(assessments[0].fit)
        rows = [
            [x.location, quantity, method, estimated(*values)]
            for x in assessments
            for quantity, method, *values in x.every_estimate
            if quantity not in drawn_as_curves
        ]
        header = ["location", "quantity", "method", "estimate"]
        if rows:
            caption = "The estimates, with 95% intervals."
            result.tables.append(Table(caption, header, rows))
    return result
