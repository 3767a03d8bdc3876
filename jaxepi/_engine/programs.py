"""Compiling kernels, and keeping their traces for a later process.

JAX's cache on disk spares compiling, but it knows a program by its trace, and tracing
takes as long. So traces are kept too, under a digest of all that they depend on.
"""

import contextlib
import functools
import os
import threading
import zlib
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._host.files import atomic
from . import workers
from .batch import Layout
from .digests import Digests

_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "numpy", "scipy")
_folder: Path | None = None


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


@functools.cache
def _accepted(**options: Any) -> dict[str, Any]:
    """The options, if this version of XLA has them and can then compile a barrier."""
    try:
        jax.jit(jax.lax.optimization_barrier, compiler_options=options)(0.0)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def _platform() -> str:
    """What sweeps run on, as `jax.export` names it: `cuda` or `rocm`, not `gpu`."""
    platform = workers.local_devices()[0].platform
    return platform if platform == "cpu" else jax.export.default_export_platform()


def _kept(path: Path, trace: Callable[[], jax.export.Exported]) -> jax.export.Exported:
    """The trace at `path`. If that is missing or damaged, a new one replaces it."""
    with contextlib.suppress(OSError, zlib.error):
        return jax.export.deserialize(bytearray(zlib.decompress(path.read_bytes())))
    content = trace().serialize()
    with contextlib.suppress(OSError, ValueError), atomic(path, overwrite=True) as new:
        new.write_bytes(zlib.compress(content))
    # As a later process will see it, so that it finds this one's compiled program.
    return jax.export.deserialize(content)


class Program:
    """`function(layout, what, *arrays)`, compiled for each `layout` and `what`.

    `options` are XLA's, and apply on a CPU.
    """

    def __init__(
        self, function: Callable[..., list[Array]], name: str, **options: Any
    ) -> None:
        self.function, self.name, self.options = function, name, options
        self._lock = threading.Lock()
        self._jitted: dict[str, Any] = {}
        self._loaded: dict[Path, Callable[..., list[Array]]] = {}
        self._loading: dict[Path, threading.Lock] = {}

    def _jit(self, function: Callable, *static: int) -> Any:
        options = _accepted(**self.options) if _platform() == "cpu" else {}
        return jax.jit(function, static_argnums=static, compiler_options=options)

    @property
    def jitted(self) -> Any:
        """The function under `jax.jit`, for the platform that sweeps now run on."""
        with self._lock:
            if (platform := _platform()) not in self._jitted:
                self._jitted[platform] = self._jit(self.function, 0, 1)
            return self._jitted[platform]

    def _digest(self, layout: Layout, what: Any, arrays: tuple) -> str | None:
        """`None` if the user's own code takes part, which no digest can vouch for."""
        digest, (leaves, structure) = Digests(), jax.tree.flatten(arrays)
        found = digest(
            [
                [self.name, _software(), _platform()],
                [layout.unpack(np.zeros(layout.rows)), what],
                [structure, [jax.typeof(x) for x in leaves], jnp.result_type(float)],
                sorted(x for x in os.environ.items() if x[0][:4] in ("JAX_", "EQX_")),
            ]
        )
        return None if digest.functions else found

    def _load(self, path: Path, layout: Layout, what: Any, arrays: tuple) -> Callable:
        """The program as a function of `arrays`, by way of the trace at `path`."""
        leaves, structure = jax.tree.flatten(arrays)

        @jax.jit
        def flat(*leaves: Array) -> list[Array]:
            return self.function(layout, what, *jax.tree.unflatten(structure, leaves))

        export = jax.export.export(flat, platforms=[_platform()])
        try:
            kept = self._jit(_kept(path, lambda: export(*leaves)).call)
        except (NotImplementedError, ValueError):
            # JAX exports no host callback, and only some of its calls to libraries.
            return functools.partial(self.jitted, layout, what)
        return lambda *arrays: kept(*jax.tree.leaves(arrays))

    def __call__(self, layout: Layout, what: Any, *arrays: Any) -> list[Array]:
        if _folder is None or not (digest := self._digest(layout, what, arrays)):
            return self.jitted(layout, what, *arrays)
        path = _folder / f"{self.name}-{digest}-trace"
        with self._loading.setdefault(path, threading.Lock()):
            if path not in self._loaded:
                self._loaded[path] = self._load(path, layout, what, arrays)
        return self._loaded[path](*arrays)
