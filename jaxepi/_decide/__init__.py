"""Interventions compared and optimised, for a model or a fit."""
