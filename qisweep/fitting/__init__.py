"""Fits the model to the counts of a laboratory."""
