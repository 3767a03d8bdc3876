"""The summary and the result files of `jaxepi fit`."""

import dataclasses
import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from rich.console import Console

import jaxepi as je

from ..._calibrate.prediction import Unseen, overconfidence, predictions, verdict
from ..._calibrate.summary import interval_lines, summary
from ..._host.cautions import so_far, warn
from ..._models.base import baseline
from ..._report.parts import Part, Table
from ..._report.studies import estimated, fitted
from ..._scenario.file import ScenarioFile
from ..._scenario.fitting import OPTIONS, Plan
from ..._scenario.joint import Series
from ..._scenario.series import as_toml
from ..output import as_cell, page, say, table
from . import bands
from .figure import MOST_PANELS, draw
from .files import SHARED, own_files

_MOST_SUMMARIES = 3
Row = tuple[str, str, float, float, float]


def _thresholds(fit: je.Fit, at: float) -> list[Row]:
    found = fit.thresholds(at).items()
    return [
        (f"{k} at {at:g}", "curvature", x, low, high) for k, (x, low, high) in found
    ]


def _estimates(
    fit: je.Fit, at: float | None, thresholds: bool
) -> tuple[list[Row], str]:
    """The intervals from the curvature, as rows and as text."""
    rows: list[Row] = [
        (name, "curvature", x, *fit.intervals[name])
        for name, x in fit.estimates.items()
    ]
    solved, later = np.isfinite(fit.loss), []
    if thresholds and solved:
        rows += _thresholds(fit, fit.start)
        later = [] if at is None or at == fit.start else _thresholds(fit, at)
    shown = {row[0]: row[2:] for row in rows} if solved else {}
    text = as_toml(summary(fit, shown), OPTIONS)
    return rows + later, f"{text}\n\n{_lines(later)}" if later else text


def _lines(rows: list[Row]) -> str:
    return "\n".join(interval_lines({row[0]: row[2:] for row in rows}))


def _with_warnings(
    draw: Callable[..., Any], options: dict[str, Any]
) -> tuple[Any, list[str]]:
    """What `draw` returns, and its warnings, which the summary is to show."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        draws = draw(**options)
    return draws, list(dict.fromkeys(str(x.message) for x in caught))


class _Drawn(NamedTuple):
    """Draws, with their medians and central intervals as rows and as text."""

    draws: Any
    rows: list[Row]
    text: str
    warnings: list[str]

    @property
    def paragraphs(self) -> str:
        return "\n\n".join([self.text, *(f"Warning: {x}" for x in self.warnings)])


def _posterior(fit: je.Fit, sampling: dict[str, Any]) -> _Drawn:
    """By NUTS."""
    draws, notes = _with_warnings(fit.sample, sampling)
    posterior, rows = draws["posterior"], []
    for name in (*fit.free, *(x for x in ("r0", "growth_rate") if x in posterior)):
        words = name if name in fit.free else f"{name} at {fit.start:g}"
        ends = np.quantile(posterior[name].values, [0.5, 0.025, 0.975]).tolist()
        rows.append((words, "posterior", *ends))
    text = (
        f"Posterior medians and 95% intervals: {posterior.sizes['chain']} chains of "
        f"{posterior.sizes['draw']} draws, R-hat at most {posterior.attrs['r_hat']:.3f}"
        f", {posterior.attrs['divergences']} divergences\n{_lines(rows)}"
    )
    return _Drawn(draws, rows, text, notes)


def _drawn(fit: je.Fit, drawing: dict[str, Any]) -> _Drawn:
    """By `Fit.draws`, which the fit then keeps."""
    draws, notes = _with_warnings(fit.draws, drawing)
    rows: list[Row] = [
        (name, "draws", *np.quantile(draws[name], [0.5, 0.025, 0.975]).tolist())
        for name in fit.free
    ]
    text = (
        f"Posterior medians and 95% intervals: {draws.sizes['draw']:,} draws, worth "
        f"about {draws.attrs['effective_size']:,.0f} independent ones\n{_lines(rows)}"
        "\nPrefer these to the first intervals, which come from the curvature alone."
    )
    return _Drawn(draws, rows, text, notes)


def _print(
    plan: Plan,
    fits: dict[str, je.Fit],
    estimates: dict[str, list[Row]],
    texts: list[str],
    told: dict[str, list[str]],
) -> None:
    if len(fits) <= _MOST_SUMMARIES:
        for line in "\n\n".join(texts).splitlines():
            say(line or " ")
        return
    rows, first = [], next(iter(plan.free))
    lead = "r0" if baseline(plan.model)._has_r0 else "growth_rate"
    for location, fit in fits.items():
        solved = np.isfinite(fit.loss)
        state = (
            "converged" if fit.converged else "NOT converged" if solved else "FAILED"
        )
        name = f"{lead} at {fit.start:g}" if plan.thresholds and solved else first
        found = next(row[2:] for row in estimates[location] if row[0] == name)
        rows.append([location, state, *found, len(told[location])])
    shown = f"{lead} at start" if plan.thresholds else first
    header = ["location", "fit", shown, "95% low", "95% high", "warnings"]
    table(header, rows)
    say("The estimates and the warnings of each location are in summary.txt.")
    if len(fits) > MOST_PANELS:
        say(f"The figure shows the first {MOST_PANELS} that have estimates.")


def keep(where: Path, fit: je.Fit) -> str:
    """Save a fit before its draws, which may be interrupted. Return the name."""
    names = ("fit.json", *(f"fit-before-draws-{i}.json" for i in range(1, 1000)))
    name = next(name for name in names if not (where / name).exists())
    fit.save(where / name)
    Console(stderr=True).print(
        f"Saved the fit. If it is interrupted, go on with --resume {where / name}",
        markup=False,
        soft_wrap=True,
    )
    return name


def report(
    scenario: ScenarioFile, plan: Plan, fits: dict[str, je.Fit], series: list[Series]
) -> dict[str, Any]:
    """Draw if asked, and print the summary. Return the results by file name.

    `series` are those of a joint fit.
    """
    labels = {x.measure: x.name for x in series}
    held_out = {x.measure: x.held_out for x in series if x.held_out is not None}
    usual = plan.options.get("likelihood")
    unseen = {
        x.measure: Unseen(x.held_out, x.likelihood or usual)
        for x in series
        if x.measure in held_out
    }
    predicted, findings, fits = None, [], dict(fits)
    told: dict[str, list[str]] = {}
    solved = {name: fit for name, fit in fits.items() if np.isfinite(fit.loss)}
    with Console(stderr=True).status("Finding the intervals"):
        found = {
            k: _estimates(fit, scenario.epidemic.at, plan.thresholds)
            for k, fit in fits.items()
        }
    results, records, texts, curves = {}, [], [], {}
    quick = len(fits) > _MOST_SUMMARIES
    for location, (saved, drawn, sampled) in own_files(list(fits)).items():
        fit, (rows, text) = fits[location], found[location]
        results |= {saved: solved.get(location), drawn: None, sampled: None}
        told[location], samples = list(fit.notes), []
        if plan.drawing is not None and location in solved:
            samples.append(_drawn(fit, plan.drawing))
            results[drawn] = scenario.stamped(samples[-1].draws)
        if location in solved:
            curves[location] = bands.of(scenario, fit, results[drawn], quick)
        if plan.sampling is not None and location in solved:
            samples.append(_posterior(fit, plan.sampling))
            results[sampled] = samples[-1].draws
            results[sampled]["posterior"].attrs.update(scenario.attributes())
        for sample in samples:
            rows, text = rows + sample.rows, f"{text}\n\n{sample.paragraphs}"
            told[location] += sample.warnings
        if unseen and location in solved:
            predicted = predictions(
                fit, unseen, fit.draws(**plan.drawing or {"key": 0})
            )
            findings += verdict(predicted), *(doubts := overconfidence(predicted))
            text += f"\n\n{textwrap.fill(findings[0], 88)}"
            for note in (x for x in doubts if x not in fit.notes):
                # The saved fit carries it into every later comparison.
                fit = dataclasses.replace(fit, notes=(*fit.notes, note))
                results[saved] = fits[location] = fit
                text += f"\n\nWarning: {note}"
                told[location].append(note)
                warn(note)
        state = fit.converged, len(told[location])
        records += [(as_cell(location), *row, *state) for row in rows]
        texts.append(text)
    say(scenario.title, "bold")
    _print(plan, fits, {k: rows for k, (rows, _) in found.items()}, texts, told)
    say(caveat := bands.caveat(curves) if quick and plan.drawing is None else "")
    header = "location quantity method estimate lower upper converged warnings"
    figure = draw(scenario, solved, curves, labels, held_out, predicted)
    rows = [[x[0], x[1], x[2], estimated(*x[3:6])] for x in records]
    estimates = Table("The estimates, with 95% intervals.", header.split()[:4], rows)
    parts = [fitted(x, figures=False) for x in fits.values()]
    for location, part in zip(fits, parts, strict=True):
        for own in (part.findings, part.warnings) if len(fits) > 1 else ():
            own[:] = [f"{location}: {x}" for x in own]
    parts.append(
        Part(
            findings,
            [("The fit and its data.", figure)],
            [estimates],
            [caveat] * bool(caveat),
        )
    )
    shown = {x for own in told.values() for x in own}
    texts += [f"Warning: {x}" for x in so_far() if x not in shown]
    shared = (
        "\n\n".join(filter(None, [scenario.title, caveat, *texts])) + "\n",
        pd.DataFrame(records, columns=header.split()),
        bands.rows(curves, labels),
        figure,
        None
        if predicted is None
        else predicted.drop(columns="censored").assign(
            measure=[as_cell(labels[x]) for x in predicted["measure"]]
        ),
        page(scenario, parts, *fits.values() if len(fits) == 1 else [plan.model]),
    )
    return dict(zip(SHARED, shared, strict=True)) | results
