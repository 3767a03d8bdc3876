"""The scenario format: its syntax, tables, kinds and keys.

Nothing here imports JAX or NumPy, so that a typo is reported at once. What builds a
model or a plan relies on these checks, and adds those that need the library.
"""
