"""Sharing a GPU among processes."""

import os


def share_gpus() -> None:
    """Have JAX take a GPU's memory as needed, and not 75% of it at once.

    This holds here if JAX has yet to compute, and in processes that start from now on.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
