"""Independent runs on threads, each with a random stream of its own."""

import importlib.util
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._host.extras import install
from .._host.machine import cores
from .._host.threads import share
from .._ingredients.domains import as_key
from .process import MOST_SITES

Begin = Callable[[np.random.Generator, threading.Event], Any]
"""Makes a seeded run, from its random stream and the signal to stop."""


def entropy(key: Any) -> list[int]:
    """The words of a key. An integer gives those of `jax.random.key` of it."""
    return jax.random.key_data(as_key(key)).tolist()


def require_numba() -> None:
    if importlib.util.find_spec("numba") is None:
        raise ImportError(f"Simulating this model needs Numba. {install('simulate')}")


def run_all(
    begin: Begin,
    load: float,
    words: list[int],
    replicates: int,
    task: Callable[[int, Any], None],
) -> None:
    """Give `task` each replicate's number and run. Memory goes with the `load`."""

    def work(index: int, _: int, stop: threading.Event) -> None:
        seed = np.random.SeedSequence(words, spawn_key=(index,))
        task(index, begin(np.random.Generator(np.random.PCG64(seed)), stop))

    # The limit on memory holds for all the threads together.
    share(work, range(replicates), min(cores(), int(MOST_SITES / load)))
