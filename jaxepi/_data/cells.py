"""The meaning of one cell: a number, an estimate with its interval, or a time."""

import calendar
import html
import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime
from typing import Any, NamedTuple


class Typed(str):
    """A number that its source stored as one, so its decimal mark is a point."""


class Value(NamedTuple):
    """A number as written, before its unit is known."""

    number: float
    below: bool = False
    percent: bool = False


_MISSING = {"", "-", "--", ".", "..", "...", "na", "n/a", "n.a.", "#n/a", "nan"}
_MISSING |= {"null", "none", "no data", "not available", "missing", "\\n"}
_TRUE = ("true", "yes", "1", "<", "<=", "≤")
_DASHES = str.maketrans("–—−‐’", "----'")
_NUMBER = r"\+?(?:\d{1,30}(?:[.,]\d{0,60})?|[.,]\d{1,60})(?:e[-+]?\d{1,3})?"
_VALUE = rf"(?:<=?|≤)? ?{_NUMBER} ?%?"
_RANGE = rf"[\[(]? ?({_VALUE}) ?(?:-|to|;|, |,(?=\d+\.\d)) ?({_VALUE}) ?[\])]?"
_ESTIMATE = re.compile(rf"({_VALUE})(?: ?(?=[\[(]){_RANGE})?")
_CLOCK = r"(?:[t ](\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:z|[-+][\d:]+)?)?"
_DATE = re.compile(rf"(\d{{1,4}})[-/.] ?(\d\d?)[-/.] ?(\d{{1,4}}){_CLOCK}")


def to_text(cell: Any) -> str:
    """The text of a cell of a workbook or DataFrame."""
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return Typed(str(cell).removesuffix(".0"))
    return "" if cell is None else " ".join(str(cell).replace("\0", "").split())


def fold(text: str) -> str:
    """The words of a name, without case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", html.unescape(text)).casefold()
    letters = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", letters.replace("%", " percent ")))


def _clean(text: str) -> str:
    if not text.isascii():
        text = re.sub("[\u200b\u200e\u200f\ufeff]", "", text).translate(_DASHES)
        # Only full-width forms: NFKC on all would make a footnote's "²" a digit.
        text = re.sub("[！-～…]", lambda m: unicodedata.normalize("NFKC", m[0]), text)
    return " ".join(html.unescape(text).lower().split())


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return _clean(text) in _MISSING


def _value(text: str, decimal: str | None, percent: bool) -> Value:
    if decimal and {".": ",", ",": "."}[decimal] in text:
        raise ValueError(f"does not use the decimal mark decimal={decimal!r}")
    number = float(text.strip("<=≤% ").replace(",", "."))
    return Value(number, text[0] in "<≤", percent)


def estimate(text: str, decimal: str | None = None) -> list[Value]:
    """No value, one, or three for "11.3 [10.2-12.3]".

    No prevalence reaches a thousand, so a point or a comma is always a decimal mark.
    """
    clean = _clean(text)
    if clean in _MISSING:
        return []
    if not (match := _ESTIMATE.fullmatch(clean)):
        raise ValueError("is not a number of zero or more; correct or empty the cell")
    decimal = None if isinstance(text, Typed) else decimal
    return [_value(part, decimal, "%" in clean) for part in match.groups() if part]


def interval(text: str, decimal: str | None = None) -> list[Value]:
    """No value, or the two of "10.2-12.3"."""
    clean = _clean(text)
    if clean in _MISSING:
        return []
    if not (match := re.fullmatch(_RANGE, clean)):
        raise ValueError("is not an interval such as 10.2-12.3")
    return [_value(part, decimal, "%" in clean) for part in match.groups()]


def flag(text: str) -> bool:
    """A cell that says yes or no."""
    clean = _clean(text)
    if clean not in _MISSING | {*_TRUE, "false", "no", "0", "="}:
        raise ValueError("is neither true nor false")
    return clean in _TRUE


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of these estimates, if they show exactly one."""
    written = (text for text in texts if not isinstance(text, Typed))
    marks = {mark for text in written for mark in re.findall(r"\d([.,])\d", text)}
    return marks.pop() if len(marks) == 1 else None


def count(text: str, decimal: str | None, seen: str | None) -> float:
    """A number that may have thousands separators; NaN if missing.

    Args:
        text: The cell.
        decimal: The decimal mark that the user gave.
        seen: The one that the file's estimates use.
    """
    clean = _clean(text)
    if clean in _MISSING:
        return float("nan")
    if isinstance(text, Typed):
        decimal = "."
    grouped = re.fullmatch(r"[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*([.,]\d+)?", clean)
    if grouped and grouped[1] != decimal:
        alone = grouped[1] in ".," and not (grouped[2] or grouped[3])
        if alone and decimal is None and seen in (None, grouped[1]):
            raise ValueError(
                "may hold a decimal mark or a thousands separator; "
                "pass decimal='.' or decimal=','"
            )
        clean = clean.replace(grouped[1], "")
    if not re.fullmatch(_NUMBER, clean):
        raise ValueError("is not a number of zero or more; correct or empty the cell")
    return _value(clean, decimal, False).number


def day_order(texts: Iterable[str]) -> bool | None:
    """Whether days come first in these dates, if they show it."""
    orders = set()
    for text in set(texts):
        if (match := _DATE.fullmatch(_clean(text))) and len(match[1]) <= 2:
            first, second = int(match[1]), int(match[2])
            if max(first, second) > 12:
                orders.add(first > 12)
    return orders.pop() if len(orders) == 1 else None


def is_date(text: str) -> bool:
    """Whether a cell has the shape of a date, valid or not."""
    clean = _clean(text)
    return bool(
        _DATE.fullmatch(clean)
        or re.fullmatch(r"\d{4}[-/]\d\d?", clean)
        or (re.search(r"\d{4}", clean) and _named_month(clean))
    )


def span(text: str) -> int | None:
    """The length of "2005-06" if it is a span of years; None for other shapes."""
    if match := re.fullmatch(r"(\d{4})[-/](\d\d?)", _clean(text)):
        return (int(match[2]) - int(match[1])) % 10 ** len(match[2])
    return None


def _named_month(clean: str) -> datetime | None:
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=\d)(st|nd|rd|th)", "", clean)))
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
    clean = _clean(text)
    if re.fullmatch(r"(19|20)\d{6}", clean):
        clean = f"{clean[:4]}-{clean[4:6]}-{clean[6:]}"
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", clean):
        clean = f"{clean[:4]}-{clean[4:]}"
    if kind == "year" and re.fullmatch(r"[12][ ',.]\d{3}", clean):
        seen = "." if isinstance(text, Typed) else seen
        return count(text, seen, seen)
    if re.fullmatch(f"-?{_NUMBER}", clean):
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
