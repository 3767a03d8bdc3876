"""Options that several subcommands share."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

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
    Parameter(help="Where to compute; by default an accelerator, if JAX sees one."),
]
