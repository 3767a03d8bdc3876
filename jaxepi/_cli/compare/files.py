"""The names of the files that `jaxepi compare` writes."""

COMPARISON = ("comparison.nc", "comparison.csv", "averted.csv", "comparison.png")
FRONTIER = ("frontier.nc", "frontier.csv", "frontier.png")
FILES = (*COMPARISON, *FRONTIER)
