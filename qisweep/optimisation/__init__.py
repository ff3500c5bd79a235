"""Finds the best regime within constraints, at every point of a sweep."""
