"""The columns that may name a row's place, and keeping the rows of one place."""

import functools
import itertools
import operator
import re
from collections.abc import Iterator, Sequence

from . import cells
from .grid import HEADER_ROWS, Grid
from .header import find_header
from .roles import QUANTITY, Vocabulary, names_people, words

PLACES = "location", "code", "site"
MOST_ROWS = 200_000
"""Those that `narrowed` keeps."""
_MOST_NAMES, _MOST_READ = 5000, 25_000_000
TOTAL = r"(grand )?total|all( \w+)*|overall|national|both( \w+)?"
"""A label for the whole, and not for one of its parts."""
_CODE = r"(?!parent).*\b(id|code|iso|m ?49)\b.*|locid"
_NO_PLACE = (
    r"label|.*\b((foot)?notes?|comments?|remarks?|sources?|type|methods?|status|flags?"
    r"|category|characteristics?|topic|dataset|edition|revision|freq(uency)?"
    r"|scenario|projection|model|version|provider|author|publisher|file(name)?|dataflow"
    r"|reference|reliability|quality|description|title|uom|scal(e|ar)|url|citation"
    r"|statistic|function|parameter|indic\w*)\b.*"
)


@functools.lru_cache(2**14)
def place_key(text: str) -> str:
    """What counts in a place's name or code, so that 4, 4.0 and 004 are one."""
    return re.sub(r"^0+(?=\d+$)", "", cells.fold(re.sub(r"^(\d+)\.0$", r"\1", text)))


def is_code(name: str) -> bool:
    """Whether a header speaks of codes."""
    return bool(re.fullmatch(_CODE, words(name)))


def unknown_labels(header: list[str], rows: Grid, columns: Sequence[int]) -> list[int]:
    """Those `columns` that hold names, and whose header does not say of what."""

    def holds_names(i: int) -> bool:
        filled = (x[i] for x in rows if i < len(x) and not cells.is_missing(x[i]))
        sample = list(itertools.islice(filled, HEADER_ROWS))
        return bool(sample) and all(re.search(r"[^\W\d_]{2}", x) for x in sample)

    def is_known(name: str) -> bool:
        said = re.search(QUANTITY, words(name)) or re.fullmatch(_NO_PLACE, words(name))
        return bool(said) or names_people(name)

    return [i for i in columns if not is_known(header[i]) and holds_names(i)]


def _candidates(header: list[str], rows: Grid, columns: Sequence[int]) -> list[int]:
    codes = [i for i in columns if is_code(header[i]) and not names_people(header[i])]
    return sorted({*codes, *unknown_labels(header, rows, columns)})


def with_place(
    roles: dict[str, int],
    header: list[str],
    rows: Grid,
    others: Sequence[int],
    locations: Sequence[str],
) -> dict[str, int]:
    """`roles`, with any other column that alone names one of the `locations`."""
    keys = set(map(place_key, locations))

    def holds(i: int) -> bool:
        return not keys.isdisjoint(map(place_key, {row[i] for row in rows}))

    if not keys or any(holds(roles[role]) for role in PLACES if role in roles):
        return roles
    for i in filter(holds, _candidates(header, rows, others)):
        if is_code(header[i]):
            return roles | {"code": i}
        return roles | {"site" if "location" in roles else "location": i}
    return roles


def _too_many(kept: int, location: str | None) -> ValueError:
    advice = "Save those that you need in a smaller file."
    if kept <= MOST_ROWS:
        return ValueError(f"The file has over {_MOST_READ:,} rows. {advice}")
    if location is None:
        advice = "Give location, so that only its rows are kept."
    return ValueError(f"Over {MOST_ROWS:,} rows may be of this place. {advice}")


def narrowed(
    rows: Iterator[list[str]], location: str | None, vocabulary: Vocabulary
) -> Grid:
    """The rows of one place. The others are emptied, so that rows keep their numbers.

    The first rows are kept whole, and so is the first of each other place, for the
    message about a mistyped name.
    """
    grid = list(itertools.islice(rows, 2 * HEADER_ROWS))
    start, _ = find_header(grid, {}, vocabulary) or (None, None)
    columns: list[int] = []
    codes: list[int] = []
    if start is not None and location is not None:
        header, roles = grid[start], list(map(vocabulary.role, grid[start]))
        columns = [i for i, role in enumerate(roles) if role in (*PLACES, "region")]
        columns.sort(key=lambda i: roles[i] != "location")
        unknown = [i for i, role in enumerate(roles) if not role]
        columns += _candidates(header, grid[start + 1 :], unknown)
        codes = [i for i in columns if is_code(header[i])]
    # The first column twice, so that there is always a tuple.
    names_of = operator.itemgetter(*columns, columns[0]) if columns else None
    key, width = place_key(location or ""), max(columns, default=0) + 1
    is_wanted = functools.lru_cache(_MOST_NAMES)(lambda x: key in map(place_key, x))
    seen, empty, count, in_place = set(), [], 0, True
    # The latest of the place's rows, which may be among the first.
    whole = (x for x in reversed(grid) if names_of and len(x) >= width)
    last = next((x for x in whole if names_of and is_wanted(names_of(x))), None)
    for row in rows:
        keep = bool(row)
        if names_of and len(row) >= width:
            names = names_of(row)
            if is_wanted(names):
                in_place, last = True, row
            elif in_place:
                # Under a merged cell, a row has no name, and no code of its own.
                same = last and all(row[i] in ("", last[i]) for i in codes)
                in_place = bool(same and not names[0])
            keep = in_place or (names not in seen and len(seen) < _MOST_NAMES)
            if keep and not in_place:
                seen.add(names)
        grid.append(row if keep else empty)
        if (count := count + keep) > MOST_ROWS or len(grid) > _MOST_READ:
            raise _too_many(count, location)
    return grid
