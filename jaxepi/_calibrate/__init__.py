"""Fitting a model to prevalence data, and the uncertainty of the result."""
