"""`load_model` and `save_model`: a scenario's `[model]`, from Python."""

import os
import warnings
from pathlib import Path
from typing import Any

from .._host.files import atomic
from .._models.arguments import single
from .._models.writing import as_toml
from .._programs.digests import Digests
from . import file as scenario
from .format import sections
from .kinds import build


def load_model(path: str | os.PathLike[str]) -> Any:
    """The model of a scenario. Nothing in the file is run as code.

    Args:
        path: A TOML file, or the name of an example such as `"two-sexes"`.

    Example:
        >>> import jaxepi as je
        >>> type(je.load_model("chlamydia")).__name__
        'PSystem'
    """
    file = scenario.load(str(Path(path).expanduser()))
    sections.model(file.tables)
    return build(file.model_table)


def save_model(
    model: Any, path: str | os.PathLike[str], overwrite: bool = False
) -> None:
    """Write a model as a scenario, which `load_model` and the command can read.

    Args:
        model: One that is made of jaxepi's own classes, and has no interventions.
        path: The TOML file.
        overwrite: Whether to replace a file of that name.

    Raises:
        ValueError: If the file would not bring the model back equal. It says why.
    """
    model = single(model)
    try:
        text = as_toml(model)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            rebuilt = build(scenario.parse("", text).tables["model"])
        if Digests()(rebuilt) != Digests()(model):
            raise ValueError("its constructors' arguments do not rebuild it")
    except ValueError as error:
        raise ValueError(
            f"The model cannot be saved: {str(error).rstrip('.')}."
        ) from None
    with atomic(Path(path).expanduser(), overwrite=overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
