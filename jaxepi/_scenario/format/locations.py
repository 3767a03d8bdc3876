"""Running a scenario for another location than the one that it names."""

import copy
import re
from collections.abc import Iterator
from typing import Any

from .recipes import is_kind
from .tables import Table


def _file_tables(value: Any) -> Iterator[Any]:
    """The tables within a `[model]`, or among some prices, that read files."""
    if not isinstance(value, dict):
        return
    if is_kind(value, "Linear") and "file" in value:
        yield value
        return
    if is_kind(value, "Population") and "demography" in value:
        yield value["demography"]
    for part in value.values():
        yield from _file_tables(part)


def _readers(tables: Table) -> list[Table]:
    """Every table that reads files."""
    data = tables.get("data")
    readers = [*(data if isinstance(data, list) else [data])]
    for name in ("model", "interventions", "compare", "optimize"):
        readers += _file_tables(tables.get(name))
    return [x for x in readers if isinstance(x, dict)]


def unlocated(tables: Table) -> list[str]:
    """The files that are read whole, or are filtered by something else."""
    readers = (x for x in _readers(tables) if "location" not in x and "file" in x)
    return list(dict.fromkeys(str(x["file"]) for x in readers))


def relocated(tables: Table, location: str) -> Table:
    """With `location` for every location, and for their names in the title.

    A column or a group that is called "location" is left alone.
    """
    if not isinstance(location, str) or not location.strip():
        raise ValueError(f'location must be a name such as "Malawi", not {location!r}.')
    tables = copy.deepcopy(tables)
    readers = [x for x in _readers(tables) if "location" in x]
    if not readers:
        raise ValueError(
            f"The scenario names no location for {location!r} to replace. Give its "
            "[data] a location."
        )
    listed = (x["location"] for x in readers)
    names = {
        y
        for x in listed
        for y in (x if isinstance(x, list) else [x])
        if isinstance(y, str) and y
    }
    for reader in readers:
        reader["location"] = location
    if names and "title" in tables:
        either = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        # "Mali, Niger and Chad" becomes the one new name.
        pattern = rf"(?<!\w)(?:{either})(?:(?:, |,? and )(?:{either}))*(?!\w)"
        tables["title"] = re.sub(pattern, lambda _: location, tables["title"])
    return tables
