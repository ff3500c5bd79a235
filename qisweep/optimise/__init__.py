"""Constrained optimisation at every point of a sweep."""
