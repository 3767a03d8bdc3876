"""The time that a cell stands for: a number, a date, a quarter or a span of years."""

import calendar
import re
from collections.abc import Iterable
from datetime import datetime

from .cells import NUMBER, Typed, count, normal

YEAR = r"(?:1[89]|20)\d\d|2100"
_CLOCK = r"(?:[t ](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|[-+][\d:]+)?)?"
_DATE = re.compile(rf"(\d{{1,4}})[-/.] ?(\d\d?)[-/.] ?(\d{{1,4}}){_CLOCK}")
_YEARS = re.compile(
    r"(?<![\d.])(" + YEAR + r")(?:(?: ?[-/] ?| to )(\d{4}|\d\d?))?(?!\d)"
)
_LONGEST_SPAN = 20
# Words that would change which time, or whose figure, a year stands for.
_NO_MERE_LABEL = re.compile(
    r"[<>≤≥+]|-$|\b(before|after|since|until|from|pre|post|mid|end|early|late|half"
    r"|spring|summer|autumn|fall|winter|jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec"
    r"|january|february|march|april|june|july|august|september|october|november|december"
    r"|(fe)?males?|(wo)?men|urban|rural|total|average|mean|lower|upper|low|high|s)\b"
)


def has_year(text: str) -> bool:
    return bool(re.search(rf"(?<![\d.])({YEAR})(?!\d)", text))


def _quarter(clean: str) -> float | None:
    """The start of "2006 Q2", "Q2 2006" or "CY2006Q2"."""
    year, quarter = r"(?:cy ?)?(?P<year>\d{4})", r"(?:q|quarter ?)(?P<quarter>[1-4])"
    for first, second in (year, quarter), (quarter, year):
        if match := re.fullmatch(rf"{first}[-/_,. ]*{second}", clean):
            return int(match["year"]) + (int(match["quarter"]) - 1) / 4
    return None


def labelled(text: str) -> tuple[int, int] | None:
    """The first and last year of "2013-14 DHS" or "2020 (lockdown)"; else `None`."""
    clean = normal(text)
    if len(matches := list(_YEARS.finditer(clean))) != 1:
        return None
    match, first = matches[0], int(matches[0][1])
    label = f"{clean[: match.start()]} {clean[match.end() :]}".strip()
    # A digit may only end a name, as in COVID-19.
    if re.search(
        r"\d", re.sub(r"[a-z]{3}-?\d\d?\b", "", label)
    ) or _NO_MERE_LABEL.search(label):
        return None
    length = (int(match[2]) - first) % 10 ** len(match[2]) if match[2] else 0
    return (
        (first, first + length) if bool(match[2]) <= length <= _LONGEST_SPAN else None
    )


def hyphenated(text: str) -> str | None:
    """ "1970-1975", for a span that lost its hyphen, as in "X1970.1975"."""
    match = re.fullmatch(r"x?(\d{4})[ ._](\d{4})", normal(text))
    span = match and f"{match[1]}-{match[2]}"
    return span if span and labelled(span) else None


def span_in(text: str) -> tuple[str, str] | None:
    """The span of years in a header such as "2016-17 lower", and the other words."""
    clean = text.replace("–", "-")
    match = _YEARS.search(clean)
    if not (match and match[2] and labelled(match[0])):
        return None
    return text[
        match.start() : match.end()
    ], f"{clean[: match.start()]} {clean[match.end() :]}"


def heads_a_column(text: str) -> bool:
    """Whether a header is a span of years, or a year with a note in brackets."""
    shape = r"\d{4}( ?[-/] ?\d{2,4})? ?(\(.*\))?"
    return bool(re.fullmatch(shape, normal(text)) and labelled(text))


def may_be_month(text: str) -> bool:
    """Whether a cell such as "2005-06" could be a month."""
    return bool(re.fullmatch(r"\d{4}[-/](0?[1-9]|1[0-2])", normal(text)))


def length(text: str) -> float | None:
    """The part of a year that a cell names, if it is a quarter or a month."""
    clean = normal(text)
    if _quarter(clean):
        return 1 / 4
    numeric = may_be_month(clean) or re.fullmatch(r"\d\d?[-/]\d{4}", clean)
    named = len(re.findall(r"\d+", clean)) == 1 and _named_month(clean)
    return 1 / 12 if numeric or named else None


def day_order(texts: Iterable[str]) -> bool | None:
    """Whether days come first in these dates, if they show it."""
    orders = set()
    for text in set(texts):
        if (match := _DATE.fullmatch(normal(text))) and len(match[1]) <= 2:
            first, second = int(match[1]), int(match[2])
            if max(first, second) > 12:
                orders.add(first > 12)
    return orders.pop() if len(orders) == 1 else None


def is_date(text: str) -> bool:
    """Whether a cell has the shape of a date, valid or not."""
    clean = normal(text)
    return bool(
        _DATE.fullmatch(clean)
        or _quarter(clean)
        or re.fullmatch(r"\d{4}[-/]\d\d?", clean)
        or (re.search(r"\d{4}", clean) and _named_month(clean))
    )


def _named_month(clean: str) -> datetime | None:
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=\d)(st|nd|rd|th)", "", clean)))
    # Every cell near a header comes here, and `strptime` is slow to fail.
    if not re.fullmatch(r"(\d+ )?[^\W\d]{3,}( \d+){0,2}", words):
        return None
    for layout in ("%d {} %Y", "{} %d %Y", "{} %Y", "%Y {} %d", "%Y {}"):
        for month in ("%b", "%B"):
            try:
                return datetime.strptime(words, layout.format(month))
            except ValueError:
                continue
    return None


def time(text: str, dayfirst: bool | None, seen: str | None, kind: str) -> float:
    """A number as it stands, or a date as a fractional year.

    Args:
        text: The cell.
        dayfirst: How to read 01/02/2000.
        seen: The file's decimal mark.
        kind: "year" or "date" if the column is known to hold those.
    """
    clean = normal(text)
    if quarter := _quarter(clean):
        return quarter
    if re.fullmatch(r"(19|20)\d{6}", clean):
        clean = f"{clean[:4]}-{clean[4:6]}-{clean[6:]}"
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", clean):
        clean = f"{clean[:4]}-{clean[4:]}"
    if kind == "year" and re.fullmatch(r"[12][ ',.]\d{3}", clean):
        seen = "." if isinstance(text, Typed) else seen
        return count(text, seen, seen)
    if re.fullmatch(f"-?{NUMBER}", clean):
        number = float(clean.replace(",", "."))
        if kind and number > 3000 or kind == "date" and number < 1000:
            raise ValueError("is not a year or a date; write dates as 2000-12-31")
        return number
    if match := re.fullmatch(r"(\d{4})[-/](\d\d?)", clean):
        clean = f"{match[1]}-{match[2]}-1"
    elif match := re.fullmatch(r"(\d\d?)[-/](\d{4})", clean):
        clean = f"{match[2]}-{match[1]}-1"
    match = _DATE.fullmatch(clean)
    moment = _numeric_date(match, dayfirst) if match else _named_month(clean)
    if moment is None:
        if (years := labelled(clean)) and years[0] == years[1]:
            return float(years[0])
        raise ValueError("is not a year or a date such as 2000, 2000.5 or 2000-12-31")
    days = (moment - datetime(moment.year, 1, 1)).total_seconds() / 86400
    return moment.year + days / (365 + calendar.isleap(moment.year))


def _numeric_date(match: re.Match[str], dayfirst: bool | None) -> datetime:
    a, b, c, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    if len(match[1]) == 4:
        year, month, day = a, b, c
    elif len(match[3]) != 4:
        raise ValueError("has no four-digit year; write dates as 2000-12-31")
    elif dayfirst is None and a != b:
        raise ValueError(
            "may have the day or the month first; pass dayfirst=True or dayfirst=False"
        )
    else:
        year, month, day = (c, b, a) if dayfirst else (c, a, b)
    if match[7]:
        hour = hour % 12 + 12 * (match[7] == "pm")
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError as error:
        raise ValueError(f"is not a date ({error})") from None
