"""The meaning of one cell: a number, or an estimate with its interval."""

import html
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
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
_MISSING |= {"suppressed", "data suppressed", "data not available", "not applicable"}
_MISSING |= {"nr", "n/r", "n.r.", "not reported"}
_TRUE = ("true", "yes", "1", "<", "<=", "≤")
_DASHES = str.maketrans("–—−‐’", "----'")
NUMBER = r"\+?(?:\d{1,30}(?:[.,]\d{0,60})?|[.,]\d{1,60})(?:e[-+]?\d{1,3})?"
_GROUPED = r"[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*([.,]\d+)?"
_VALUE = rf"(?:<=?|≤)? ?{NUMBER} ?%?"
_RANGE = rf"[\[(]? ?({_VALUE}) ?(?:-|to|;|, |,(?=\d+\.\d)) ?({_VALUE}) ?[\])]?"
_ESTIMATE = re.compile(rf"({_VALUE})(?: ?(?=[\[(]){_RANGE})?")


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


def normal(text: str) -> str:
    """A cell in lower case, with plain spaces, dashes and digits."""
    if not text.isascii():
        text = re.sub("[\u200b\u200e\u200f\ufeff]", "", text).translate(_DASHES)
        # Only full-width forms: NFKC on all would make a footnote's "²" a digit.
        text = re.sub("[！-～…]", lambda m: unicodedata.normalize("NFKC", m[0]), text)
    return " ".join(html.unescape(text).lower().split())


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return normal(text) in _MISSING


def _value(text: str, decimal: str | None, percent: bool) -> Value:
    if decimal and {".": ",", ",": "."}[decimal] in text:
        raise ValueError(f"does not use the decimal mark decimal={decimal!r}")
    number = float(text.strip("<=≤% ").replace(",", "."))
    return Value(number, text[0] in "<≤", percent)


def estimate(text: str, decimal: str | None = None) -> list[Value]:
    """No value, one, or three for "11.3 [10.2-12.3]".

    No prevalence reaches a thousand, so a point or a comma is always a decimal mark.
    """
    clean = normal(text)
    if clean in _MISSING:
        return []
    if not (match := _ESTIMATE.fullmatch(clean)):
        raise ValueError("is not a number of zero or more; correct or empty the cell")
    decimal = None if isinstance(text, Typed) else decimal
    return [_value(part, decimal, "%" in clean) for part in match.groups() if part]


def only_bounds(text: str) -> bool:
    """Whether a cell has an interval, such as "[10.2-12.3]", and no estimate."""
    clean = normal(text)
    # "1,130.3" is one number, and not the interval from 1 to 130.3.
    return bool(re.fullmatch(_RANGE, clean) and not re.fullmatch(_GROUPED, clean))


def is_number(text: str) -> bool:
    """Whether a cell is made of digits and their signs alone."""
    return bool(re.fullmatch(r"[-+<\d.,%\s]*\d[-\d.,%\s]*", text[:40]))


def loose(text: str) -> list[Value]:
    """The numbers of an estimate or an interval; none if the cell is neither."""
    for parse in (estimate, interval):
        with suppress(ValueError):
            return parse(text)
    return []


def interval(text: str, decimal: str | None = None) -> list[Value]:
    """No value, or the two of "10.2-12.3"."""
    clean = normal(text)
    if clean in _MISSING:
        return []
    if not (match := re.fullmatch(_RANGE, clean)):
        raise ValueError("is not an interval such as 10.2-12.3")
    return [_value(part, decimal, "%" in clean) for part in match.groups()]


def flag(text: str) -> bool:
    """A cell that says yes or no."""
    clean = normal(text)
    if clean not in _MISSING | {*_TRUE, "false", "no", "0", "="}:
        raise ValueError("is neither true nor false")
    return clean in _TRUE


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of these estimates, if they show exactly one."""
    written = (text for text in texts if not isinstance(text, Typed))
    marks = {mark for text in written for mark in re.findall(r"\d([.,])\d", text)}
    return marks.pop() if len(marks) == 1 else None


def grouped_mark(texts: Iterable[str]) -> str | None:
    """`decimal_mark`, for numbers that may have thousands separators."""
    marks = set()
    for text in (text for text in texts if not isinstance(text, Typed)):
        for number in re.findall(r"\d+(?:[.,]\d+)+", text):
            separators = re.findall("[.,]", number)
            if len(separators) > 1 and len(set(separators)) == 1:
                marks.add({".": ",", ",": "."}[separators[0]])
            elif not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", number):
                marks.add(separators[-1])
    return marks.pop() if len(marks) == 1 else None


def ungrouped(text: str, decimal: str | None, seen: str | None) -> str:
    """An estimate or an interval, without its thousands separators."""

    def plain(match: re.Match[str]) -> str:
        # One mark before three digits is a decimal mark if the file's others are.
        number = f"{count(match[0], decimal or seen, seen):.15g}"
        return number.replace(".", decimal or ".")

    grouped = rf"(?<![\d.,]){_GROUPED}(?!\d)"
    return text if isinstance(text, Typed) else re.sub(grouped, plain, normal(text))


def count(text: str, decimal: str | None, seen: str | None) -> float:
    """A number that may have thousands separators; NaN if missing.

    Args:
        text: The cell.
        decimal: The decimal mark that the user gave.
        seen: The one that the file's estimates use.
    """
    clean = normal(text)
    if clean in _MISSING:
        return float("nan")
    if isinstance(text, Typed):
        decimal = "."
    grouped = re.fullmatch(_GROUPED, clean)
    if grouped and grouped[1] != decimal:
        alone = grouped[1] in ".," and not (grouped[2] or grouped[3])
        if alone and decimal is None and seen in (None, grouped[1]):
            raise ValueError(
                "may hold a decimal mark or a thousands separator; "
                "pass decimal='.' or decimal=','"
            )
        clean = clean.replace(grouped[1], "")
    if not re.fullmatch(NUMBER, clean):
        raise ValueError("is not a number of zero or more; correct or empty the cell")
    return _value(clean, decimal, False).number
