"""Warnings about values that read cleanly, but may not mean what they seem to."""

import contextlib
import contextvars
import itertools
import math
import re
import statistics
from bisect import bisect
from collections.abc import Iterator

from .._host.cautions import warn
from . import cells, times
from .header import Columns, name_of
from .layout import LongTable, Record
from .records import Clock
from .roles import words
from .units import labels_of

_CODE = r"9{2,}([.,]9+|[.,]0+)?|(77+|88+|97|98|99+[78])([.,]0+)?"
_PEOPLE = (
    r"\b(n|no|num|number|count|people|cases|art)\b|pos\b|positive|treat|test|survey"
)
_PERIOD_END = (
    r"\bend (of )?(the |each )?(\w+ )?(year|quarter|period|dec)"
    r"|\b(year|quarter|period) end"
    r"|\b31 ?(st|de)? d[ei][cz]|\bdec\w* 31|\b(at|of|by|in) dec(ember)?\b|\beo[yq]\b"
    r"|\bdecember (of )?each|\bfi[nm](al)? (d|de|del|do) (l )?(annee|ano|trimestre)"
)
_shifted = contextvars.ContextVar("shifted", default=False)
_OTHER_LEVEL = r"(?i)\b(50|80|89|90|99) ?% ?(cr?i|ui|conf|cred|uncert|lower|upper)"


def _number(text: str) -> float:
    return next((value.number for value in cells.loose(text)), math.nan)


def _other_level(table: LongTable) -> None:
    roles = table.words.estimate, "interval", "lower", "upper"
    titles = " | ".join(text for role in roles for text in table.titles.get(role, []))
    if level := re.search(_OTHER_LEVEL, titles):
        warn(
            f"The bounds are at {level[1]}%, but a fit takes them as 95%. Give 95% "
            "bounds, or for prevalence standard errors, in their place."
        )


def missing_codes(table: LongTable, records: list[Record], rows: list[dict]) -> None:
    """A code such as 99 stands out from the values on both sides of it."""
    order = sorted(
        range(len(rows)),
        key=lambda i: (records[i].cells.get("site", ""), rows[i]["time"]),
    )
    for role in table.words.observed:
        known = [
            i
            for i in order
            if rows[i].get(role, math.nan) > 0 and role in records[i].cells
        ]
        coded = [
            bool(re.fullmatch(_CODE, records[i].cells[role].strip("% "))) for i in known
        ]
        real = [j for j, x in enumerate(coded) if not x]
        for place, i in ((place, known[place]) for place, x in enumerate(coded) if x):
            after = bisect(real, place)
            beside = real[max(after - 1, 0) : after + 1]
            ratios = [rows[i][role] / rows[known[j]][role] for j in beside]
            long = bool(re.match(r"\d{4}", records[i].cells[role]))
            if min(ratios) > 2.5 if ratios else long:
                warn(
                    f"In row {records[i].number}, {role} {records[i].cells[role]!r} "
                    "is far above the values beside it, and may be a code for missing. "
                    "If so, empty that cell."
                )
                break


def _unused_bounds(table: LongTable, records: list[Record], columns: Columns) -> None:
    """Columns that enclose the estimate closely in every row are likely its bounds."""
    estimates = [cells.loose(r.cells.get(table.words.estimate, "")) for r in records]
    rows = [
        (r, x[0].number) for r, x in zip(records, estimates, strict=True) if len(x) == 1
    ]
    given = {role for record in records for role in record.cells} | set(columns)
    if not rows or "interval" in given or {"lower", "upper"} <= given:
        return
    unused = [i for i in table.others if table.words.ranked(table.header[i])[1] < 0]

    def encloses(lows: list[float], highs: list[float]) -> bool:
        triples = [
            x
            for x in zip(lows, (e for _, e in rows), highs, strict=True)
            if not math.isnan(sum(x))
        ]
        varied = (
            all(len({x[k] for x in triples}) > 1 for k in (0, 2))
            or len({x[1] for x in triples}) == 1
        )
        inside = all(low <= x <= high and low < high for low, x, high in triples)
        return (
            bool(triples)
            and inside
            and varied
            and statistics.median(high - 4 * x for _, x, high in triples) <= 0
        )

    values = {
        i: [cells.loose(r.row[i]) for r, _ in rows]
        for i in [*unused, *table.roles.values()]
    }

    def part(i: int, size: int, k: int) -> list[float]:
        return [x[k].number if len(x) == size else math.nan for x in values[i]]

    def counts(i: int) -> bool:
        """Whether a column holds head counts. Bounds are rounded as their estimate is,
        and rise and fall with it."""
        pairs = [
            (x, e) for x, (_, e) in zip(part(i, 1, 0), rows, strict=True) if x >= 0
        ]
        if i not in unused or any(x % 1 for x, _ in pairs):
            return False
        steps = itertools.pairwise(pairs)
        opposed = sum((x - y) * (e - f) for (x, e), (y, f) in steps) < 0
        named = re.search(_PEOPLE, words(table.header[i]))
        return bool(opposed or named or any(e % 1 for _, e in pairs))

    def candidates(role: str) -> list[int]:
        if role in table.roles:
            return [table.roles[role]]
        return [] if role in given else unused

    ends = candidates("lower"), candidates("upper")
    guesses = [
        {"lower": i, "upper": j}
        for i, j in itertools.product(*ends)
        if encloses(part(i, 1, 0), part(j, 1, 0)) and not (counts(i) or counts(j))
    ]
    guesses += [
        {"interval": i} for i in unused if encloses(part(i, 2, 0), part(i, 2, 1))
    ]
    for guess in guesses[:1]:
        names = {role: name_of(table.header, i) for role, i in guess.items()}
        warn(
            f"The values of {' and '.join(map(repr, names.values()))} enclose every "
            "estimate, but were not read as its bounds. If they are, pass "
            f"columns={names}."
        )


def _lone_n(
    table: LongTable, records: list[Record], rows: list[dict], columns: Columns
) -> None:
    """`n` beside a prevalence is read as the tested, but may be the positive."""
    if "tested" in columns or "positive" in table.roles or "tested" not in table.roles:
        return
    name = table.header[table.roles["tested"]]
    known = [
        (r, x["tested"], x["prevalence"])
        for r, x in zip(records, rows, strict=True)
        if x["tested"] > 0 < x["prevalence"] and not x["censored"]
    ]
    if cells.fold(name) != "n" or not known:
        return

    def impossible(record: Record, n: float, p: float) -> bool:
        """Whether no whole number of `n` rounds to the prevalence as written."""
        text = record.cells["prevalence"]
        digits = len(next(iter(re.findall(r"\d[.,](\d+)", text)), ""))
        return abs(round(n * p) / n - p) > max(p / _number(text) * 10.0**-digits, 1e-4)

    def spread(power: int) -> float:
        return statistics.pstdev(math.log(n / p**power) for _, n, p in known)

    # Samples are of like sizes, so the positives rise and fall with the prevalence.
    follows = len(known) > 2 and spread(1) < spread(0) / 2
    if follows or 2 * sum(itertools.starmap(impossible, known)) > len(known):
        warn(
            f"{name!r} was read as the number tested, but may be the number positive. "
            f"Pass columns={{'tested': {name!r}}} if it is right, or else "
            "columns={'tested': None}."
        )


@contextlib.contextmanager
def shifted(is_shifted: bool) -> Iterator[None]:
    """For a caller that moves the times itself, and so needs no note about them."""
    token = _shifted.set(is_shifted)
    try:
        yield
    finally:
        _shifted.reset(token)


def period_end(table: LongTable, record: Record, clock: Clock) -> None:
    """A head count at the end of a year or a quarter is placed at its start."""
    first, last = clock.read(record)
    length = clock.length(record) or float(first == last and first % 1 == 0)
    if times.is_date(record.cells["time"]) and not clock.length(record):
        return
    labels = [
        x
        for role in ("time", "value", "above", "below")
        for x in table.titles.get(role, [])
    ]
    labels += [record.cells.get("title", ""), *labels_of(table, record)]
    label = next((x for x in labels if re.search(_PERIOD_END, words(x))), None)
    if label and length and not _shifted.get():
        warn(
            f"{label[:80]!r} speaks of the end of a period, but {record.cells['time']} "
            f"was placed at its start, {first:g}. Add {length:.3g} to the times; in a "
            f"scenario, give shift = {length:.3g}."
        )


def report(
    table: LongTable, records: list[Record], rows: list[dict], columns: Columns
) -> None:
    """`rows` are the numbers that were read from `records`."""
    _other_level(table)
    missing_codes(table, records, rows)
    _unused_bounds(table, records, columns)
    _lone_n(table, records, rows, columns)
