"""What models are made of, and how their parameters are declared."""
