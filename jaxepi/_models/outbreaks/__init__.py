"""The branching processes that start an outbreak."""
