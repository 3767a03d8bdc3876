"""Compiling, and keeping what was compiled for a later process."""
