"""The built-in scenarios."""

from importlib.resources import files


def built_in() -> dict[str, str]:
    """The text of each built-in scenario, by name."""
    return {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted(files(__name__).iterdir(), key=lambda file: file.name)
        if file.name.endswith(".toml")
    }
