"""What the models that keep ages share."""
