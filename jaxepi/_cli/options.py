"""Options that several subcommands share."""

import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter, Token


def _whole(_: Any, tokens: Sequence[Token]) -> int:
    """Cyclopts' own conversion would round 2.5 to 2."""
    text = tokens[0].value
    with suppress(ValueError):
        return int(text, 0)
    with suppress(ValueError, ArithmeticError):
        if math.isfinite(float(text)) and (x := Decimal(text)) == x.to_integral_value():
            return int(x)
    raise ValueError(f"it must be a whole number, but is {text}.")


Whole = Annotated[int | None, Parameter(converter=_whole)]


def _folder(_: Any, path: Path | None) -> None:
    if path is not None and not path.expanduser().is_dir():
        raise ValueError(f"it must be a folder, but {path} is none.")


DataFolder = Annotated[
    Path | None,
    Parameter(
        help="A folder that holds the files that `[model]` names.", validator=_folder
    ),
]
AllData = Annotated[
    bool,
    Parameter(help="Fit the rows of any `held_out` too.", show_default=False),
]
Location = Annotated[
    str | None, Parameter(help="A place to replace every `location` in the scenario.")
]
Output = Annotated[
    Path | None,
    Parameter(alias="-o", help="The folder for the results; by default a new one."),
]
Overwrite = Annotated[
    bool,
    Parameter(help="Replace results in the `--output` folder.", show_default=False),
]
Precision = Annotated[
    Literal["float64", "float32"] | None,
    Parameter(help="By default the scenario's, or else float64."),
]
Device = Annotated[
    Literal["cpu", "gpu", "tpu"] | None,
    Parameter(
        help="`cpu` uses no GPU, and `gpu` requires one; by default, any that helps."
    ),
]
Figures = Annotated[
    Literal["png", "svg", "pdf"], Parameter(help="The format of the figures.")
]
