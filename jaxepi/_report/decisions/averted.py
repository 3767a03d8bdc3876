"""How much of each total each option averts."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import xarray as xr

from ..._decide.reading import BASELINE, first_change, options, totals
from ..._host.labels import number
from ...plot._comparison import words_for
from ...plot._frontier import percent_of
from ..parts import Part, Table, ranged
from .intervals import columns, median_and_ends
from .words import in_sentence

# The terminal has the tables of these measures, or else that of the first total.
_MAIN = ("Total()", "Total('death')")


class Averted(NamedTuple):
    """One total over the span, each value followed by any ends of its interval."""

    baseline: list[float]
    averted: dict[str, list[float]]
    percent: dict[str, list[float]]


def span(compared: xr.Dataset) -> tuple[float, float]:
    """From the last time before the first change, to the last time of all."""
    times = compared["time"].values
    # With no time before the first change, only the totals from the start hold it all.
    since = max(times[times <= first_change(compared)], default=compared.attrs["start"])
    return float(since), float(times.max())


def _averted(compared: xr.Dataset, name: str) -> Averted:
    (since, last), people = span(compared), compared.attrs["size"]
    both = compared[[name, f"{name}_averted"]]
    curve = both[name].sel(scenario=BASELINE, drop=True)
    before = curve.sel(time=since) if since in curve["time"] else 0
    base = curve.sel(time=last) - before
    averted = both[f"{name}_averted"].sel(time=last, scenario=options(compared))
    # Totals of rates of 0 are 0 only to rounding.
    base, averted = (x.where(~(abs(x) <= 1e-12 * people), 0.0) for x in (base, averted))

    def by_option(values: xr.DataArray) -> dict[str, list[float]]:
        rows = map(list, zip(*median_and_ends(values), strict=True))
        return dict(zip(options(compared), rows, strict=True))

    percent = percent_of(averted.transpose("scenario", ...), base.values, people)
    return Averted(median_and_ends(base), by_option(averted), by_option(percent))


def averted_frame(compared: xr.Dataset) -> pd.DataFrame:
    """A row for each total and option."""
    (since, last), rows = span(compared), []
    for name in totals(compared):
        total = _averted(compared, name)
        rows += [
            {"scenario": option, "measure": name, "from": since, "to": last}
            | columns("baseline", total.baseline)
            | columns("averted", total.averted[option])
            | columns("percent", total.percent[option])
            for option in total.averted
        ]
    return pd.DataFrame(rows)


def fewer_or_more(averted: float, *ends: float) -> str:
    """What is averted, in words that need no minus sign."""

    def worded(x: float) -> str:
        if x == 0 or x != x:
            return number(x)
        return f"{number(abs(x))} {'fewer' if x > 0 else 'more'}"

    if len(set(map(number, ends))) < 2 or averted != averted:
        return worded(averted)
    if min(ends) < 0 < max(ends):
        return f"{worded(averted)} ({' to '.join(map(worded, ends))})"
    return f"{worded(averted)} ({' to '.join(map(number, sorted(map(abs, ends))))})"


def _negated(ends: Sequence[float]) -> list[float]:
    return [-ends[0], *(-x for x in reversed(ends[1:]))]


def _table(caption: str, words: str, total: Averted, names: list[str]) -> Table:
    """As what is averted, as what is added, or if the options differ, as a change."""
    values = [x for name in names for x in total.averted[name]]
    pairs = {name: (total.averted[name], total.percent[name]) for name in names}
    if min(values) >= 0:
        header = [f"{words} averted", "Averted (%)"]
        cells = {k: [ranged(*x) for x in pair] for k, pair in pairs.items()}
    elif max(values) <= 0:
        header = [f"{words} added", "Added (%)"]
        cells = {k: [ranged(*_negated(x)) for x in pair] for k, pair in pairs.items()}
    else:
        header = [f"{words}, against the baseline", "Change (%)"]
        cells = {
            k: [fewer_or_more(*averted), ranged(*_negated(percent))]
            for k, (averted, percent) in pairs.items()
        }
    # A baseline of 0 has no percentages.
    width = 3 if any(total.baseline) else 2
    rows = [[option, *row][:width] for option, row in cells.items()]
    return Table(caption, ["Option", *header][:width], rows)


def averted_part(compared: xr.Dataset, rows: list[str]) -> Part:
    """A table of these options for each total, and a sentence on the first."""
    part, names, (since, last) = Part(), totals(compared), span(compared)
    main = [x for x in names if compared[x].attrs["measure"] in _MAIN] or names[:1]
    for name in names:
        total, words = _averted(compared, name), words_for(compared, name)
        if not total.baseline[0] and not any(x[0] for x in total.averted.values()):
            if name in main:
                part.lines.append(f"There are no {in_sentence(words)} to avert.")
            continue
        caption = f"{words} from {since:g} to {last:g}. "
        caption += f"The baseline has {ranged(*total.baseline)}."
        if len(total.baseline) > 1:
            caption += " Medians, with 95% intervals."
        table = _table(caption, words, total, rows)
        part.tables.append(table)
        if name in main:
            part.lines += [caption, table]
        most = max(total.averted, key=lambda option: total.averted[option][0])
        if name == names[0] and total.averted[most][0] > 0:
            part.findings.append(
                f"“{most}” averts the most {in_sentence(words)}: "
                f"{ranged(*total.averted[most])}, "
                f"or {number(total.percent[most][0], 2)}% of the baseline's."
            )
    return part
