"""`load_fit`: from a file to a `Fit`, or to the reason why not."""

import json
import os
from pathlib import Path

from .document import FORMAT, VERSION, as_fields
from .encoding import FAULTS
from .result import Fit, in_double

_MOST_BYTES = 100_000_000


@in_double
def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a file that `Fit.save` wrote. Nothing in it is run as code.

    Raises:
        ValueError: If the file is missing, damaged, or from a newer version of jaxepi.
    """
    path = Path(path)
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Check the path.")
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} is over 100 MB, so it is not a saved fit.")
    try:
        document = json.loads(path.read_bytes())
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f"it does not name the format {FORMAT!r}")
        version = document["version"]
        if type(version) is not int or version < 1:
            raise ValueError(f"its version is {version!r}")
        if version <= VERSION:
            return Fit(*as_fields(document))
    except FAULTS as error:
        why = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(
            f"{path} is damaged, or is not a saved fit: {why.rstrip('.')}. Fit and "
            "save it again."
        ) from None
    raise ValueError(
        f"{path} has format version {version}, from a newer jaxepi; this one reads up "
        f"to version {VERSION}. Upgrade jaxepi."
    )
