"""Machine code for this CPU, which solves a vector of points on each core."""
