"""The stochastic processes that the models describe. They share no equations."""
