"""Populations and disease graphs as arrays, and the equations that run on them."""
