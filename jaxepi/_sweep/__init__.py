"""Questions asked of every point of a parameter grid."""
