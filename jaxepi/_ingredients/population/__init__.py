"""Populations as surveys describe them, and the network that those figures imply."""
