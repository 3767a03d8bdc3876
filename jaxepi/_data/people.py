"""The usual spellings of sexes and of age bands."""

import calendar
import itertools
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from .cells import fold, normal

Span = tuple[int, float]
"""The first age of a band, and the first beyond it, which may be infinite."""

_SEXES = {
    "women": "females?|wom[ae]n|f|w|fmle|femmes?|fem[ei]nin[oa]?|mujer(es)?"
    "|mulher(es)?|girls",
    "men": "males?|m[ae]n|m|mle|hommes?|masculin[oa]?|hombres?|varon(es)?"
    "|home(m|ns)|boys",
    "": "both( sexes)?|btsx|(grand )?total( general)?|all( ages)?|persons|t|overall"
    "|ensemble|(les )?deux sexes|ambos( os)? sexos|tous (les )?ages|todas las edades",
}
_NO_AGE = (
    r"^'|^(from|de) |^years(?=\d)|^(age[ds]?|y)(?![a-z]{3})[ _:]*"
    r"|\b(years?( old)?|yrs?|ans?|a[nñ]os?)\b|(?<=\d)y$"
)
"""What a band's label may hold besides its ages."""
_AND_OVER = (
    r"\+|plus|(?:and|or|&|et|ou|y|o|e)(?:over|older|above|more|plus|m[aá]i?s|\+)"
)
_UNDER = r"<|under|lt|lessthan|moinsde|menosde|menor(?:es)?de"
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
    # A category may come first, as in "Age (5-year groups) : 15-19".
    text = re.sub(r"^age[^:\[]*: ?(?=\S)", "", text)
    text = re.sub(r"(?<=\d)\.0(?!\d)", "", text)
    text = re.sub(_NO_AGE, "", text)
    text = re.sub(r"\s", "", text)
    if match := re.fullmatch(r"\[(\d+)[:,;-](\d+(?=\))|inf)[)\]]", text):
        low, high = int(match[1]), float(match[2])
    elif match := re.fullmatch(r"(\d+)(?:-|to)(?:<|under)(\d+)", text):
        low, high = int(match[1]), int(match[2])
    elif match := re.fullmatch(r"\((\d+),(\d+)\]", text):
        low, high = int(match[1]) + 1, int(match[2]) + 1
    elif match := re.fullmatch(r"\[?(\d+)(?:--?|to|t|a|à|_|\.\.)(\d+)\]?", text):
        low, high = int(match[1]), int(match[2]) + 1
    elif match := re.fullmatch(rf"(\d+)(?:{_AND_OVER})|(?:>=|≥|ge)(\d+)", text):
        low, high = int(match[1] or match[2]), math.inf
    elif match := re.fullmatch(r"(?:>|over)(\d*[49])", text):
        # ">50" is left unread, since it is often written for 50 and over.
        low, high = int(match[1]) + 1, math.inf
    elif match := re.fullmatch(rf"(?:{_UNDER})(\d+)", text):
        low, high = 0, int(match[1])
    elif text.isdecimal():
        low, high = int(text), int(text) + 1
    else:
        return None
    return (low, math.inf if high > 130 else high) if low < min(high, 131) else None


def _without_shared_ends(spans: dict[str, Span], wide: set[Span]) -> dict[str, Span]:
    """If bands end at ages at which others begin, with each a year shorter."""
    starts = {low for low, _ in spans.values()}
    widths = {high - low for low, high in wide if high - 1 in starts}
    if not widths or any(high in starts and high - low in widths for low, high in wide):
        return spans
    # The last band has no next one, but is as wide as another or ends on a round age.
    shorter = {(a, b) for a, b in wide if b - a in widths or (b - 1) % 5 == 0}
    return {x: (a, b - ((a, b) in shorter)) for x, (a, b) in spans.items()}


def bands(labels: Iterable[str]) -> dict[str, Span]:
    """The ages of those labels that name some, by the convention that they all show.

    In 15-20, 20-25 each band stops short of the next. Lone numbers at even steps, such
    as 15, 20, 25 or 0, 1, 5, 10, are the first ages of bands.
    """
    spans = {x: ages for x in labels if (ages := span(x))}
    starts = sorted({low for low, _ in spans.values()})
    wide = {(low, high) for low, high in spans.values() if 1 < high - low < math.inf}
    if wide:
        return _without_shared_ends(spans, wide)
    older = starts[2:] if starts[:3] == [0, 1, 5] else starts
    steps = {after - before for before, after in itertools.pairwise(older)}
    if len(steps) != 1 or (len(older) < 3 and min(steps) % 5):
        return spans
    ends = dict(itertools.pairwise([*starts, starts[-1] + steps.pop()]))
    return {x: (low, max(ends[low], high)) for x, (low, high) in spans.items()}


class Label(NamedTuple):
    """The parts of a label such as "PopFemale" or "Men 15-19"."""

    sex: str | None
    age: str | None
    """As it is written."""
    rest: str
    """The other words, folded."""


def parts(text: str) -> Label:
    """The sex and the ages that a label names, among any other words."""
    if span(text):
        return Label(None, text, "")
    if (whole := sex(text)) is not None:
        return Label(whole, None, "")
    breaks = r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{3})(?=[FM]\b)|(?i:(?<=^pop)(?!ul))"
    text = normal(re.sub(breaks, " ", text[:300]))
    named = None
    for name, spellings in _SEXES.items():
        # The letter of "m(x,n)", "m_x" or "(m)" is no sex.
        word = (
            rf"(?<![a-z(])({spellings})(?![a-z]|\(x|[ _]x\b)|\((?=\w\w)({spellings})\)"
        )
        text, count = re.subn(word, " ", text, count=1)
        if count and named is None:
            named = name
    text = text.strip(" ,;:_-./")
    # The ages run to the end, from the first word that makes them readable.
    for start in re.finditer(r"(?<![a-z\d,.-])(?=\S)|(?<=[a-z])(?=\d)", text):
        if span(age := text[start.start() :]):
            return Label(named, age, fold(text[: start.start()]))
    return Label(named, None, fold(text))


def label(ages: Span) -> str:
    """As a selector has it."""
    low, high = ages
    return f"{low}+" if high == math.inf else f"{low}-{high - 1:g}"
