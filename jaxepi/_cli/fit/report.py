"""The summary, tables and figure of `jaxepi fit`."""

import math
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from rich.console import Console

import jaxepi as je

from ... import plot
from ..output import as_cell, attributes, say, table
from ..scenario import Scenario
from .plan import OPTIONS, Plan
from .series import as_toml

_SHARED = ("summary.txt", "estimates.csv", "curves.csv", "fit.png")
_MOST_SUMMARIES = 3
_MOST_PANELS = 64
Row = tuple[str, str, float, float, float]


def _own_files(locations: list[str]) -> dict[str, tuple[str, str]]:
    """The names of each location's saved fit and posterior."""
    names = {}
    for i, location in enumerate(locations, 1):
        # Numbered, since different names can have the same safe spelling.
        safe = re.sub(r"[^A-Za-z0-9]+", "-", location)[:40]
        tag = f"-{i}-{safe}".rstrip("-") if len(locations) > 1 else ""
        names[location] = f"fit{tag}.json", f"posterior{tag}.nc"
    return names


def file_names(locations: list[str]) -> list[str]:
    """Every file that a fit of these locations may write."""
    return [*_SHARED, *(x for pair in _own_files(locations).values() for x in pair)]


def _estimates(fit: je.Fit, at: float | None) -> tuple[list[Row], str]:
    """The intervals from the curvature, as rows and as text."""
    rows: list[Row] = [
        (name, "curvature", x, *fit.intervals[name])
        for name, x in fit.estimates.items()
    ]
    text = as_toml(fit.summary(), OPTIONS)
    times = dict.fromkeys([fit.start, fit.start if at is None else at])
    for time in times if np.isfinite(fit.loss) else ():
        later = [
            (f"{name} at {time:g}", "curvature", x, low, high)
            for name, (x, low, high) in fit.thresholds(time).items()
        ]
        rows += later
        if time != fit.start:
            text += f"\n\n{_lines(later)}"
    return rows, text


def _lines(rows: list[Row]) -> str:
    width, lines = max(len(row[0]) for row in rows), []
    for name, _, *values in rows:
        x, low, high = (f"{v:.{6 if abs(v) > 1e3 else 4}g}" for v in values)
        lines.append(f"{name:{width}}  {x:>10}  {low} to {high}")
    return "\n".join(lines)


def _posterior(fit: je.Fit, sampling: dict[str, Any]) -> tuple[Any, list[Row], str]:
    """The draws, and their medians and central intervals as rows and as text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        draws = fit.sample(**sampling)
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
    notes = dict.fromkeys(f"\n\nWarning: {warning.message}" for warning in caught)
    return draws, rows, text + "".join(notes)


def _times(scenario: Scenario, fit: je.Fit) -> np.ndarray:
    times = scenario.epidemic.times
    return np.linspace(fit.start, fit.data.time[-1], 101) if times is None else times


def _figure(scenario: Scenario, fits: dict[str, je.Fit]) -> Figure:
    shown = list(fits.items())[:_MOST_PANELS]
    columns = math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    size = (6.5, 4.4) if columns == 1 else (1 + 2.6 * columns, 1 + 2.1 * rows)
    figure, keys = Figure(figsize=size, layout="constrained"), {}
    for i, (location, fit) in enumerate(shown, 1):
        ax = figure.add_subplot(rows, columns, i)
        plot.fit(fit, _times(scenario, fit), ax=ax, time_unit=scenario.time_unit)
        state = "" if fit.converged else " (not converged)"
        title = f"{fit.data.location or location}{state}"
        ax.set_title(title, fontsize="medium", parse_math=False)
        ax.spines[["top", "right"]].set_visible(False)
        handles, labels = ax.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
        ax.legend().remove()
        if columns > 1:
            ax.locator_params(nbins=4)
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=3, frameon=False
    )
    if scenario.title:
        figure.suptitle(scenario.title, parse_math=False)
    return figure


def _print(fits: dict[str, je.Fit], texts: list[str], lead: str) -> None:
    if len(fits) <= _MOST_SUMMARIES:
        for line in "\n\n".join(texts).splitlines():
            say(line or " ")
        return
    rows = []
    for (location, fit), text in zip(fits.items(), texts, strict=True):
        solved = np.isfinite(fit.loss)
        state = (
            "converged" if fit.converged else "NOT converged" if solved else "FAILED"
        )
        found = fit.thresholds()[lead] if solved else [np.nan] * 3
        rows.append([location, state, *found, text.count("\nWarning: ")])
    header = ["location", "fit", f"{lead} at start", "95% low", "95% high", "warnings"]
    table(header, rows)
    say("The estimates and the warnings of each location are in summary.txt.")
    if len(fits) > _MOST_PANELS:
        say(f"The figure shows the first {_MOST_PANELS} that have estimates.")


def report(scenario: Scenario, plan: Plan, fits: dict[str, je.Fit]) -> dict[str, Any]:
    """Sample if asked, and print the summary. Return the results by file name."""
    solved = {name: fit for name, fit in fits.items() if np.isfinite(fit.loss)}
    with Console(stderr=True).status("Finding the intervals and the band"):
        found = {k: _estimates(fit, scenario.epidemic.at) for k, fit in fits.items()}
        curves = [
            fit.band(_times(scenario, fit))
            .to_dataframe()
            .reset_index()
            .assign(location=as_cell(name))
            for name, fit in solved.items()
        ]
        figure = _figure(scenario, solved)
    results, records, texts = {}, [], []
    for location, (saved, sampled) in _own_files(list(fits)).items():
        fit, (rows, text) = fits[location], found[location]
        results |= {saved: solved.get(location), sampled: None}
        if plan.sampling is not None and location in solved:
            draws, more, words = _posterior(fit, plan.sampling)
            draws["posterior"].attrs.update(attributes(scenario))
            results[sampled] = draws
            rows, text = rows + more, f"{text}\n\n{words}"
        state = fit.converged, text.count("\nWarning: ")
        records += [(as_cell(location), *row, *state) for row in rows]
        texts.append(text)
    say(scenario.title, "bold")
    _print(fits, texts, "r0" if plan.model._has_r0 else "growth_rate")
    header = "location quantity method estimate lower upper converged warnings"
    shared = (
        "\n\n".join(filter(None, [scenario.title, *texts])) + "\n",
        pd.DataFrame(records, columns=header.split()),
        pd.concat(curves),
        figure,
    )
    return dict(zip(_SHARED, shared, strict=True)) | results
