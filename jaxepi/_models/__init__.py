"""The abstract model, its formulations, and the equations that they share."""
