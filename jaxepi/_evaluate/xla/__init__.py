"""Many points on the JAX back end: kernels, chunks, threads and devices."""
