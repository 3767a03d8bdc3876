"""Giving each role to one of a table's columns."""

import re

from .cells import fold
from .header import Columns, find_column, listing, name_of
from .roles import INTERVAL, Vocabulary, goes_with, names_events
from .roles import words as words_of

_SPREAD = *INTERVAL, "standard_error"
_NO_SUBJECT = {"ci", "ui", "95", "percent", "bound", "limit", "estimate", "value"}


def _subject(name: str) -> set[str]:
    """The words of a header that tell one series from another."""
    return set(words_of(name).split()) - _NO_SUBJECT


def _is_anothers(
    header: list[str], i: int, ours: int, rivals: list[int], words: Vocabulary
) -> bool:
    """Whether a column, such as a bound, goes with one of the `rivals` and not `ours`.

    It goes with the header that has most of its words; failing that, a bound goes with
    the estimate before it.
    """

    def likeness(j: int) -> tuple[int, bool]:
        shared = _subject(header[i]) & _subject(header[j])
        return len(shared), bool(shared) and shared == _subject(header[j])

    theirs = max(map(likeness, rivals), default=(0, False))
    if likeness(ours) != theirs or words.role(header[i]) not in _SPREAD:
        return theirs > likeness(ours)
    alike = [
        j
        for j in rivals
        if words.role(header[j]) or _subject(header[j]) & _subject(header[ours])
    ]
    estimates = sorted([ours, *alike])
    bounds = [j for j, x in enumerate(header) if words.role(x) in _SPREAD]
    return min(bounds) > estimates[0] and max(j for j in estimates if j < i) != ours


def _repeats_another(
    header: list[str], i: int, ours: list[int], rivals: list[int]
) -> bool:
    """Whether a bound has another column's whole subject, as "ART lower" has "ART"."""

    def repeated(columns: list[int]) -> int:
        subjects = (_subject(header[j]) for j in columns)
        return max((len(x) for x in subjects if x <= _subject(header[i])), default=0)

    return repeated([j for j in rivals if j not in ours]) > repeated(ours)


def assign(
    header: list[str], free: list[int], columns: Columns, words: Vocabulary
) -> dict[str, int]:
    """The position of each role, among the `free` columns."""
    roles = {r: find_column(header, n) for r, n in columns.items() if n is not None}
    candidates: dict[str, list[tuple[int, int]]] = {}
    for i in free:
        role, rank = words.ranked(header[i])
        if role and i not in roles.values():
            candidates.setdefault(role, []).append((rank, i))
    known = {*candidates, *roles}
    values, regions = candidates.pop("value", []), candidates.pop("region", [])
    if values and not words.suffice(known):
        candidates[words.unnamed] = values
    elif values and "rate" not in known and {"count", "population"} <= known:
        candidates["rate"] = values
    if regions and "site" not in known:
        candidates["site" if known & {"location", "code"} else "location"] = regions
    ours = roles[words.estimate] if columns.get(words.estimate) else None
    estimates = [i for _, i in candidates.get(words.estimate, [])]
    counts = [i for _, i in candidates.get("count", [])]
    rivals = [
        i
        for i in free
        if i not in roles.values()
        and words.role(header[i]) in ("", "value", words.estimate)
    ]
    for role, ranked in candidates.items():
        if ours is not None and role in words.observed and role != words.estimate:
            ranked = [
                (rank, i)
                for rank, i in ranked
                # A bound may be that of the count.
                if (role in INTERVAL and counts and names_events(header[i]))
                or not _is_anothers(header, i, ours, rivals, words)
            ]
        elif role in _SPREAD and estimates:
            ranked = [
                (rank, i)
                for rank, i in ranked
                if not _repeats_another(header, i, estimates, rivals)
            ]
        if role in columns or not ranked:
            continue
        best = [i for rank, i in ranked if rank == min(ranked)[0]]
        if role in words.observed:
            chosen = [header[roles[x]] for x in words.observed if columns.get(x)]
            # Those that go with a chosen column come first, and then bounds at 95%.
            best = [i for i in best if goes_with(header[i], chosen)] or best
            at_95 = [i for i in best if re.search(r"(?<![\d.])95(?!\d)", header[i])]
            best = at_95 if at_95 and role in INTERVAL else best
        # A table by sex and age may have many columns of values, and no `columns`.
        takes_first = words.by_people or role in ("code", "location", "site")
        if len(best) > 1 and not takes_first:
            names = [name_of(header, i) for i in best]
            raise ValueError(
                f"Several columns could be the {role}: {listing(names)}. Choose one, "
                f"as in columns={{{role!r}: {names[0]!r}}}."
            )
        roles[role] = best[0]
    if "tested" not in columns and "tested" in roles:
        totals = [header[i] for i in free if fold(header[i]) in ("total", "total n")]
        if totals and fold(header[roles["tested"]]) == "n":
            raise ValueError(
                f"Either {header[roles['tested']]!r} or {totals[0]!r} could be the "
                f"number tested. Choose one, as in columns={{'tested': {totals[0]!r}}}."
            )
    return roles
