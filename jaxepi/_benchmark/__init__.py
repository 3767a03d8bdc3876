"""The sweeps that `jaxepi benchmark` times, and the routes by which it solves them."""
