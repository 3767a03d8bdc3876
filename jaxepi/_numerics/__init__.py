"""Numerical methods. Nothing here knows any epidemiology."""
