"""Refusing rows that mix several series, such as those of two sexes."""

import collections
import re
from bisect import bisect
from collections.abc import Iterable

from .._host.cautions import warn
from .cells import fold, is_missing
from .header import find_column, listing, name_of
from .layout import LongTable, Record
from .roles import FIGURES, names_people, words
from .selection import filter_key

_GROUP = (
    r"\b(sex|gender|age ?(gr|grp|group|cat|band)?|subgroup|group|scenario|residence"
    r"|dim ?\d|quintile|strata|stratum|week)\b"
)
_CODED = r"(is )?(sex|gender|(fe)?male|urban|rural)( id| code)?"
_BAND = r"\d\d? ?(- ?\d{1,3}|\+)|[<>]=? ?\d\d?"
_SITE = r"site|clinic|facility|cluster|hospital|cent(re|er)|village|\blab\b"
_TOTAL = r"(grand |sub ?)?total|all( sites| regions| districts)?|overall|national"
_REMARK = r"note|comment|remark|flag"


def _look_like_people(values: list[str]) -> bool:
    """Whether values are age bands, the first ages of such bands, or 0 and 1."""
    values = [value.replace("–", "-") for value in values if not is_missing(value)]
    starts = all(re.fullmatch(r"[1-8][05]", x) for x in values)
    bands = all(re.fullmatch(_BAND, x) for x in values)
    return starts or bands or {x.removesuffix(".0") for x in values} == {"0", "1"}


def _makes_series(keys: list[tuple]) -> bool:
    """Whether most values run through the times, as a row's own number would not."""
    uses = collections.Counter(key[-1] for key in set(keys))
    single = len({key[:2] for key in keys}) == 1
    return single or 2 * sum(n for n in uses.values() if n > 1) > len(set(keys))


def _check_column(table: LongTable, records: list[Record], i: int, pools: bool) -> None:
    column, name = name_of(table.header, i), words(table.header[i])
    values = list(dict.fromkeys(record.row[i] for record in records))
    if re.search(_REMARK, name) or len(set(map(filter_key, values))) == 1:
        return
    # An unknown column matters only if it tells rows of one time and site apart.
    keys = [(r.when, r.cells.get("site"), r.row[i]) for r in records]
    splits = len(set(keys)) > len({key[:2] for key in keys})
    whole = splits and _makes_series(keys) and not re.search(_SITE, name)
    numeric = all(re.fullmatch(r"[-+\d.,%e ]*", v) or is_missing(v) for v in values)
    grouping = i in table.quantities or re.search(_GROUP, fold(table.header[i]))
    people = names_people(table.header[i])
    # These are groups even if each time has only one of them.
    coded = re.fullmatch(_CODED, name) and all(len(v) <= 1 for v in values)
    bands = (grouping or people) and any(re.fullmatch(_BAND, v) for v in values)
    # Among plain numbers, ">95" is a censored figure and not a band.
    bands = bands and (
        splits or not any(v.replace(".", "").isdecimal() for v in values)
    )
    named = not numeric and (grouping or re.fullmatch("(key |study )?population", name))
    mixed = splits and (grouping or not numeric)
    choice = f"where={{{column!r}: {values[0]!r}}}"
    if (
        coded
        or bands
        or named
        or mixed
        or (whole and (people or _look_like_people(values)))
    ):
        each = f"; or read each with by={column!r}"
        # Different quantities cannot be pooled, and `read_series` has no `by`.
        if i in table.quantities or table.words is FIGURES:
            others = ""
        elif pools:
            others = f", or list several there to pool them{each}"
        else:
            others = f"{each}, and give population a mapping by those values"
        raise ValueError(
            f"The rows mix several values of {column!r}: {listing(values)}. Choose "
            f"one, as in {choice}{others}."
        )
    if whole and len(values) < len(records):
        warn(
            f"{column!r} splits the rows into {len(values)} series, which were pooled "
            f"as if they were sites. Choose one, as in {choice}, or list them all "
            "there to pool them."
        )


def check_one_series(
    table: LongTable, records: list[Record], chosen_by: Iterable[str], pools: bool
) -> None:
    """Refuse rows that a column other than these splits into several series.

    `pools` says whether rows of one time can be pooled.
    """
    settled = {find_column(table.header, str(name)) for name in chosen_by}
    _check_sites(table, records, settled)
    _check_captions(table, records, settled)
    for i in table.others:
        if i not in settled:
            _check_column(table, records, i, pools)


def _check_sites(table: LongTable, records: list[Record], settled: set[int]) -> None:
    """Refuse a total among the sites that it adds up."""
    sites = dict.fromkeys(record.cells.get("site", "") for record in records)
    totals = [site for site in sites if re.fullmatch(_TOTAL, fold(site))]
    if totals and len(sites) > 1 and table.roles["site"] not in settled:
        raise ValueError(
            f"Pooling {totals[0]!r} with the other sites would count people twice. "
            f"Choose it with location={totals[0]!r}, or list the sites to pool in "
            f"where={{{table.header[table.roles['site']]!r}: [...]}}."
        )


def _check_captions(table: LongTable, records: list[Record], settled: set[int]) -> None:
    """Refuse stacked series, such as one under "Men" and one under "Women"."""
    numbers = list(table.captions)
    sections: dict[tuple, int] = {}
    for record in records:
        key = (record.when, record.cells.get("site"))
        key += tuple(record.row[i] for i in settled)
        section = bisect(numbers, record.number)
        if sections.setdefault(key, section) != section:
            number = numbers[section - 1]
            raise ValueError(
                f"Times repeat below {table.captions[number][:80]!r} in row {number}, "
                "which seems to start another series. Name each row's series in a "
                "column, and choose with where=."
            )
