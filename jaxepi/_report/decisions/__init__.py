"""The sentences, tables and figures of `compare` and `optimize`."""

from .budgets import frontier_tables, optimum
from .figures import figures_of
from .options import comparison, comparison_tables

__all__ = [
    "comparison",
    "comparison_tables",
    "figures_of",
    "frontier_tables",
    "optimum",
]
