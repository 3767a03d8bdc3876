"""One file for each model that a user can pick, over a folder for each family."""
