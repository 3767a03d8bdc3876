"""The usual spellings of sexes and of age bands."""

import calendar
import math
import re

from .cells import fold, normal

Span = tuple[int, float]
"""The first age of a band, and the first beyond it, which may be infinite."""

_SEXES = {
    "women": "females?|wom[ae]n|f|w|fmle|femmes?|feminin|mujer(es)?|girls",
    "men": "males?|m[ae]n|m|mle|hommes?|masculin|hombres?|boys",
    "": "both( sexes)?|btsx|total|all( ages)?|persons|t|overall",
}
_MONTHS = [x.lower() for x in calendar.month_abbr]


def sex(text: str) -> str | None:
    """`"women"`, `"men"`, or `""` for everyone; `None` if it is none of those."""
    name = fold(text).removeprefix("sex ")
    return next((k for k, x in _SEXES.items() if re.fullmatch(x, name)), None)


def _from_date(text: str) -> Span | None:
    """A band such as 5-9 or 10-14, which a spreadsheet has turned into a date."""
    if match := re.fullmatch(r"\d\d(\d\d)-(\d\d)-(\d\d)(t00:00:00| 00:00:00)?", text):
        year, month, day = map(int, match.groups()[:3])
        pairs = [sorted((month, day))]
        if day == 1:
            pairs.append([month, year])
    elif match := re.fullmatch(r"(\d\d?)-([a-z]{3})|([a-z]{3})-(\d\d?)", text):
        name, number = match[2] or match[3], int(match[1] or match[4])
        pairs = [sorted((_MONTHS.index(name), number))] if name in _MONTHS else []
    else:
        return None
    bands = [
        (a, b + 1) for a, b in pairs if a < b and (b + 1) % 5 == 0 and a in (1, 5, 10)
    ]
    return bands[0] if len(bands) == 1 else None


def span(text: str) -> Span | None:
    """The ages that a label names, if it does."""
    text = normal(text)
    if band := _from_date(text):
        return band
    text = re.sub(
        r"^(age[ds]?|y)(?![a-z]{3})[ _:]*|\b(years?( old)?|yrs?|ans)\b|(?<=\d)y$",
        "",
        text,
    )
    text = re.sub(r"\s", "", text)
    if match := re.fullmatch(r"\[(\d+)[:,;-](\d+|inf)\)", text):
        low, high = int(match[1]), float(match[2])
    elif match := re.fullmatch(r"\[?(\d+)(?:-|to|t|_|\.\.)(\d+)\]?", text):
        low, high = int(match[1]), int(match[2]) + 1
    elif match := re.fullmatch(
        r"(\d+)(?:\+|plus|(?:and|or)(?:over|older|above))|(?:>=|≥|ge)(\d+)", text
    ):
        low, high = int(match[1] or match[2]), math.inf
    elif match := re.fullmatch(r"(?:<|under|lt)(\d+)", text):
        low, high = 0, int(match[1])
    elif text.isdecimal():
        low, high = int(text), int(text) + 1
    else:
        return None
    return (low, math.inf if high > 130 else high) if low < min(high, 131) else None


def label(ages: Span) -> str:
    """As a selector has it."""
    low, high = ages
    return f"{low}+" if high == math.inf else f"{low}-{high - 1:g}"
