"""The stepper as a CUDA kernel, in which each thread solves one point."""
