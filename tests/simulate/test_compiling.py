"""Numba's cache of the loop for populations must notice a change to any file."""

import ast
from pathlib import Path

from jaxepi._simulate.populations import compiling, kernels


def test_the_cache_is_named_after_every_file_that_the_kernels_import():
    folder, files = Path(compiling.__file__).parent, ["kernels.py"]
    for name in files:
        nodes = ast.walk(ast.parse((folder / name).read_text(encoding="utf-8")))
        imports = (x for x in nodes if isinstance(x, ast.ImportFrom) and x.level)
        files += {f"{x.module}.py" for x in imports} - set(files)
    assert set(files[1:]) == set(compiling.SOURCES)
    assert compiling.digest() in kernels.advance._cache._impl.filename_base
