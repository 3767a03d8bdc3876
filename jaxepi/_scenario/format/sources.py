"""The parts of a `[model]` that come from files: columns, and the UN's tables."""

from collections.abc import Callable
from typing import Any

from .recipes import is_kind
from .tables import Table, as_table, check_keys, inside, place

_TEXT = ("decimal", "encoding", "dayfirst")
COLUMN = (
    ("file",),
    ("times", "values", "location", "where", "sheet", *_TEXT, "shift", "zero_until"),
)
DEMOGRAPHY = (
    ("population", "location"),
    (
        *("mortality", "mortality_until", "mortality_from", "fertility", "migration"),
        *(*_TEXT, "shift"),
    ),
)

Reader = Callable[[Table, Table], Table]
"""From a table's keys for its files, and its other keys, to the table to build."""


def _checked(where: str, table: Table, keys: tuple[tuple[str, ...], ...]) -> Table:
    check_keys(f"[{where}]", table, keys[0] + keys[1])
    if missing := [key for key in keys[0] if key not in table]:
        raise ValueError(f"[{where}] needs {' and '.join(missing)}.")
    return table


def inlined(value: Any, where: str, column: Reader, demography: Reader) -> Any:
    """`value`, with what these readers give in place of the names of files."""
    if not isinstance(value, dict):
        return value
    if is_kind(value, "Linear") and "file" in value:
        own = {k: x for k, x in value.items() if k.lower() != "kind"}
        _checked(where, own, COLUMN)
        with inside(where):
            return column(own, {"kind": "Linear"})
    found = {
        k: inlined(x, place(where, k), column, demography) for k, x in value.items()
    }
    if is_kind(value, "Population") and "demography" in found:
        own = as_table(at := f"{where}.demography", found.pop("demography"))
        _checked(at, own, DEMOGRAPHY)
        if "ages" not in found:
            raise ValueError(f"With a demography, [{where}] needs ages.")
        with inside(at):
            return demography(own, found)
    return found


def unread(table: Any, where: str = "model") -> Any:
    """With stand-ins for the files, so that its keys can be checked without them."""
    return inlined(
        table,
        where,
        lambda _, rest: rest | {"times": [], "values": []},
        lambda _, rest: {"groups": {}} | rest,
    )
