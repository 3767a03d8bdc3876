"""Wide tables, whose headers name times, sexes or ages."""

import re

from . import people, times
from .body import Body
from .cells import fold, is_number
from .grid import HEADER_ROWS
from .roles import Vocabulary, split_time

Block = tuple[str, dict[str, str], dict[str, int]]
"""One observation in each row: a label, fixed cells, and cells by position."""

_SHORT_DATE = re.compile(r"[A-Za-z]{3}[- ]\d\d|\d\d?-[A-Za-z]{3}(-\d\d)?")


def check_across(
    header: list[str], body: Body, others: list[int], first: int, words: Vocabulary
) -> None:
    """Refuse a wide table with a column or a row that may not be what it seems."""
    for i in others:
        timelike = times.has_year(header[i]) or _SHORT_DATE.fullmatch(header[i])
        unnamed = not header[i] and i > first
        if (timelike or unnamed) and any(is_number(row[i]) for _, row in body):
            raise ValueError(
                f"Cannot tell what column {header[i] or i + 1!r} holds. Remove it, or "
                f"name it like '2000', '2000_lower' or '2000_{words.counts[-1]}'."
            )
    kinds = {words.role(row[0]) for _, row in body[:HEADER_ROWS]}
    if {"positive", "tested"} <= kinds and "prevalence" not in kinds:
        raise ValueError(
            "The numbers positive and tested are in rows. Transpose the table, so "
            "that each has a column."
        )


def people_blocks(
    header: list[str], dated: dict[int, tuple[str, str]], words: Vocabulary
) -> list[Block]:
    """One for each column of values, with any time, sex and ages that its header has.

    Of columns that are alike in those, those with the most particular header stay.
    """
    alike: dict[tuple, dict[int, list[Block]]] = {}
    for i, name in enumerate(header):
        fixed, rest = {"title": name}, name
        if i in dated:
            fixed["time"] = dated[i][0]
            whole = times.hyphenated(name) or fixed["time"] == name
            rest = "" if whole else (split_time(name) or ("", ""))[1]
        role, rank = words.ranked(rest if fold(rest) else "value")
        if role == "value" and fold(name):
            sex, age, _ = people.parts(rest)
            fixed |= {} if sex is None else {"sex": sex or "all"}
            fixed |= {"age": age} if age else {}
            by_rank = alike.setdefault((fixed.get("time"), sex, age), {})
            by_rank.setdefault(rank, []).append(("", fixed, {"value": i}))
    return [block for x in alike.values() for block in x[min(x)]]


def year_blocks(dated: dict[int, tuple[str, str]], above: list[str]) -> list[Block]:
    """Group columns by time and, where times repeat, by the heading above them."""
    measured = [entry for entry in dated.values() if entry[1]]
    repeats = len(set(measured)) < len(measured)
    heads = {time for time, _ in measured}
    copies = {t for t in heads if t[4:] in (".1", ".2", ".3") and t[:4] in heads}
    if any(t.endswith(".1") for t in copies) and all(
        len(t) == 4 for t in heads - copies
    ):
        raise ValueError(
            f"Column {min(copies)!r} looks like a repeated year that pandas renamed. "
            "Remove it, or name it like '2000_lower'; write a fraction as '2000.10'."
        )
    groups: dict[tuple[str, str], dict[str, int]] = {}
    label = ""
    for i, (time, role) in dated.items():
        if repeats and i < len(above):
            label = above[i] or label
        if role and groups.setdefault((label, time), {}).setdefault(role, i) != i:
            raise ValueError(
                f"Several columns hold the {role} for {time}. Keep one, or put a "
                "heading above each group and choose with where={'heading': ...}."
            )
    return [(label, {"time": time}, at) for (label, time), at in groups.items()]
