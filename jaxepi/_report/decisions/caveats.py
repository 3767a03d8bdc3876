"""The warnings that bear on a finding, in words for a reader who runs no code."""

import re
from collections.abc import Iterable

import xarray as xr

from ..._calibrate.notes import DOUBTING_INTERVALS, Code
from ..._decide.reading import attribute
from ..._host.cautions import warnings_of
from ..._host.labels import capital, inline, named, own_label

# The page sets off a finding that begins so.
_PREFIX = "Warning: "
_MOST = 5
_OF_FITS = {
    Code.NOT_CONVERGED: "The fit did not converge, so other values may suit the data "
    "better, and give other results.",
    Code.RIVAL_OPTIMUM: "Quite different values fit the data about as well, and may "
    "give other results.",
    Code.NOT_IDENTIFIABLE: "The data cannot tell some of the fitted values apart, so "
    "the results depend on the ranges that were assumed for them.",
    Code.ON_BOUND: "A fitted value is at the end of the range that it was allowed, and "
    "the data favour one beyond it.",
} | dict.fromkeys(
    DOUBTING_INTERVALS,
    "The fit understates its own uncertainty, so the intervals here are too narrow.",
)


def _in_words(warning: str, options: Iterable[str], paths: Iterable[str]) -> str:
    """Without its last sentence, which advises the modeller, or the names of code."""
    words = {repr(name): f"“{name}”" for name in options}
    for path in paths:
        parts = path.split(".")
        above = (".".join(parts[:i]) for i in range(2, len(parts)))
        beneath = re.findall(rf"(?<!\w){re.escape(path)}(?:\.\w+)+", warning)
        for name in (path, *above, *beneath):
            in_words = f"“{inline(named(name))}”"
            words = {name: in_words, repr(name): in_words} | words
    words["burden weighs"] = f"the measure of {own_label('burden') or 'burden'} weighs"
    words["minimize weighs"] = "the measure that is minimised weighs"
    words["discount="] = "a discount rate of "
    known = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    # Names are set aside first, since they may hold full stops.
    pieces = re.split(rf"(?<!\w)({known})(?:(?<==)|(?!\w))", warning)
    for i in reversed(range(0, len(pieces), 2)):
        statement, stop, _ = pieces[i].rpartition(". ")
        if stop:
            pieces[i:] = [f"{statement}."]
            break
    pieces[1::2] = [words[name] for name in pieces[1::2]]
    return capital("".join(pieces))


def caveats(
    data: xr.Dataset, options: Iterable[str], paths: Iterable[str]
) -> list[str]:
    """Sentences to stand beside the finding of a comparison or a frontier.

    Args:
        data: The result.
        options: The names of its scenarios.
        paths: Those of the parameters that it changes.
    """
    codes, options, paths = attribute(data, "fit_notes", {}), list(options), list(paths)
    sentences = [_OF_FITS[code] for code in codes.values() if code in _OF_FITS]
    sentences += [
        _in_words(warning, options, paths)
        for warning in warnings_of(data)
        if not any(note in warning for note in codes)
    ]
    return [_PREFIX + sentence for sentence in dict.fromkeys(sentences)][:_MOST]
