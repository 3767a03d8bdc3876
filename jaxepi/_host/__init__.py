"""Files, progress bars, labels and the machine: no epidemiology, and no JAX."""
