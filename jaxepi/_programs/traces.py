"""Keeping traces on disk.

JAX's cache spares compiling, but it knows a program by its trace, and tracing takes as
long. So traces are kept too, under a digest of all that they depend on.
"""

import contextlib
import functools
import os
import pickle
import zlib
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.tree_util import PyTreeDef

from .._host.files import atomic
from .digests import Digests

_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "numpy", "scipy")
_folder: Path | None = None

Flat = Callable[..., Any]
"""A function of arrays, which returns a tree of arrays."""


@contextlib.contextmanager
def traces_kept(folder: Path | None) -> Iterator[None]:
    """Keep traces in `folder`, and use those that are there, in every thread."""
    global _folder
    before, _folder = _folder, folder
    try:
        yield
    finally:
        _folder = before


@functools.cache
def _software() -> str:
    """A digest of the code that traces, by its text: a checkout has one version."""
    package = Path(__file__).parents[1]
    sources = [path.read_text("utf-8") for path in sorted(package.rglob("*.py"))]
    return Digests()([sources, [version(name) for name in _LIBRARIES]])


def _outline(x: Any) -> Any:
    if isinstance(x, PyTreeDef):
        return x.unflatten([None] * x.num_leaves)
    return jax.typeof(x) if eqx.is_array(x) else x


def place(name: str, platform: str, arguments: tuple) -> Path | None:
    """Where the trace belongs. No digest can vouch for the user's own code."""
    if (folder := _folder) is None:
        return None
    digest = Digests()
    found = digest(
        [
            [name, _software(), platform, jnp.result_type(float)],
            [jax.tree.structure(arguments), jax.tree.map(_outline, arguments)],
            sorted(x for x in os.environ.items() if x[0][:4] in ("JAX_", "EQX_")),
        ]
    )
    return None if digest.functions else folder / f"{name}-{found}-trace"


def _traced(function: Flat, platform: str, arrays: list) -> bytes:
    outlines = []

    def leaves(*arrays: Any) -> list:
        found, structure = jax.tree.flatten(function(*arrays))
        # Equinox's modules can be pickled, but not their structures.
        outlines.append(structure.unflatten([0] * len(found)))
        return found

    exported = jax.export.export(jax.jit(leaves), platforms=[platform])(*arrays)
    return pickle.dumps((exported.serialize(), outlines[-1]))


def _function(content: bytes) -> Flat:
    serialized, outline = pickle.loads(content)
    call = jax.export.deserialize(serialized).call
    structure = jax.tree.structure(outline)
    return lambda *arrays: jax.tree.unflatten(structure, call(*arrays))


def kept(path: Path, function: Flat, platform: str, arrays: list) -> Flat:
    """`function`, from its trace at `path`; a missing or damaged one is made anew."""
    with contextlib.suppress(OSError, zlib.error):
        return _function(zlib.decompress(path.read_bytes()))
    try:
        content = _traced(function, platform, arrays)
    except (NotImplementedError, ValueError, pickle.PicklingError):
        # JAX exports no host callback, and only some of its calls to libraries.
        return function
    with contextlib.suppress(OSError, ValueError), atomic(path, overwrite=True) as new:
        new.write_bytes(zlib.compress(content))
    # As a later process will see it, so that it finds this one's compiled program.
    return _function(content)
