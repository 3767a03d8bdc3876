"""Reading, checking, writing and running scenarios."""
