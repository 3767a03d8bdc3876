"""`jaxepi schema`."""

from .._scenario.format.schema import FILE


def schema() -> None:
    """Print the JSON Schema with which an editor completes and checks scenarios.

    Example: `jaxepi schema > scenario.schema.json`. Then begin a scenario with the line
    `#:schema ./scenario.schema.json`.
    """
    print(FILE.read_text(encoding="utf-8"), end="")
