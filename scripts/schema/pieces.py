"""Small pieces of JSON Schema, in draft 7, the newest that all editors read."""

from collections.abc import Iterable
from typing import Any

Schema = dict[str, Any]

NUMBER: Schema = {"type": "number"}
WHOLE: Schema = {"type": "integer"}
TEXT: Schema = {"type": "string"}
FLAG: Schema = {"type": "boolean"}


def ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def by_name(value: Schema) -> Schema:
    """A table whose keys are the user's own."""
    return {"type": "object", "additionalProperties": value}


def described(schema: Schema, description: str) -> Schema:
    return {"description": description} | schema


def closed(properties: dict[str, Schema], required: Iterable[str] = ()) -> Schema:
    """A table with no keys but these."""
    table = {"type": "object", "properties": properties, "additionalProperties": False}
    required = list(required)
    return table | {"required": required} if required else table


def has_any(keys: Iterable[str]) -> Schema:
    """The condition that a value is a table with at least one of these keys."""
    return {"type": "object", "anyOf": [{"required": [key]} for key in keys]}


def suggesting(*choices: Schema) -> Schema:
    """Offers the keys of these schemas for completion, and rules nothing out.

    Editors complete from `anyOf`, but report a mistake deep within one as a mistake in
    the whole table. So all checks are made by `if`, and this `anyOf` always holds.
    Its empty schema comes first, so that a validator goes no further.
    """
    return {"anyOf": [{}, *choices]}


def either(condition: Schema, then: Schema, otherwise: Schema) -> Schema:
    checks = {"if": condition, "then": then, "else": otherwise}
    return checks | suggesting(then, otherwise)
