"""The keys of a scenario's `[data]` or `[[data]]`, and the files that they name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from .tables import Table, as_table, check_keys, number, typed

TEXTS = ("encoding", "separator", "decimal")
RATE_KEYS = ("per", "population", "period")
OPTIONS = (
    *("location", "unit", "columns", "where", "sheet", "dayfirst"),
    *("by", *TEXTS),
    *RATE_KEYS,
)
KEYS = (
    "file",
    "from",
    "to",
    "measure",
    "likelihood",
    "held_out",
    "shift",
    "design_effect",
    *OPTIONS,
)
_ADVICE = (
    "Give it with --data FILE or --data FOLDER, or as file in [data], relative to the "
    "scenario."
)


class Source(NamedTuple):
    """A table whose keys are known, and its file, which exists."""

    table: Table
    path: Path


@contextmanager
def numbered(i: int) -> Iterator[None]:
    """Say which of the `[[data]]` tables an error is about."""
    try:
        yield
    except ValueError as error:
        text = str(error).replace("[data].", "that table.")
        raise ValueError(f"[[data]] table {i}: {text}") from None


def path_of(
    table: Table, folder: Path, given: Path | None, advice: str = _ADVICE
) -> Path:
    """The table's file. `given` is one to take its place, or a folder that holds it."""
    written = Path(typed(table, "file", "")).expanduser()
    given = given and given.expanduser()
    if given is not None and not given.is_dir():
        path = given
    elif not written.name:
        raise ValueError('Name the data: file = "..." in [data], or --data FILE.')
    elif given is None:
        path = folder / written
    else:
        path = given / written.name
        if not (path.exists() or written.is_absolute() or ".." in written.parts):
            path = given / written
    if not path.exists():
        if set(str(written)) & set("\b\t\n\f\r"):
            raise ValueError(
                f"There is no data file {str(written)!r}: in double quotes, a "
                "backslash starts an escape. Write the path with forward slashes."
            )
        raise ValueError(f"There is no data file {path}. {advice}")
    return path


def single(tables: Table, folder: Path, given: Path | None) -> Source:
    """The one `[data]` that names no measure."""
    table = as_table("data", tables.get("data", {}))
    check_keys("[data]", table, KEYS)
    for key in table.keys() & {"by", "likelihood", *RATE_KEYS}:
        other = ", or move it to [fit]" if key == "likelihood" else ""
        raise ValueError(
            f"In [data], {key} goes with a measure. Add measure, to say what the "
            f"series measures{other}."
        )
    held_out(table)
    return Source(table, path_of(table, folder, given))


def several(tables: Table, folder: Path, given: Path | None) -> list[Source]:
    """The tables of a joint fit; none if there is one `[data]`, with no measure."""
    parts = tables.get("data", {})
    if not isinstance(parts, list) or not parts:
        table = as_table("data", parts)
        if "measure" not in table and not isinstance(table.get("by"), list):
            return []
        parts = [parts]
    parts = [as_table("data", table) for table in parts]
    files = {str(table.get("file", "")) for table in parts} - {""}
    if len(files) > 1 and given is not None and not given.expanduser().is_dir():
        raise ValueError(
            f"The scenario reads {' and '.join(sorted(files))}, so --data must be the "
            "folder that holds them."
        )
    sources = []
    for i, table in enumerate(parts, 1):
        with numbered(i):
            check_keys("[[data]]", table, KEYS)
            held_out(table)
            sources.append(Source(table, path_of(table, folder, given)))
    return sources


def check(tables: Table) -> None:
    """Raise for an unknown key, without looking for the files."""
    parts = tables.get("data", {})
    if not isinstance(parts, list):
        return check_keys("[data]", as_table("data", parts), KEYS)
    for i, table in enumerate(parts, 1):
        with numbered(i):
            check_keys("[[data]]", as_table("data", table), KEYS)


def held_out(table: Table) -> float | Literal["last"] | None:
    """The time from which the table's rows are kept from the fit, if there is one."""
    given = table.get("held_out")
    if given is None or given == "last":
        return given
    if isinstance(given, str):
        raise ValueError(f'held_out must be a time or "last", but is {given!r}.')
    return number("held_out", given)


def lists_locations(tables: Table) -> bool:
    """Whether `[data]` has a list of locations, each to be fitted apart."""
    table = tables.get("data")
    return isinstance(table, dict) and isinstance(table.get("location"), list)
