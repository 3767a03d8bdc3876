"""Prevalence data and the files that hold it. Nothing here imports JAX."""
