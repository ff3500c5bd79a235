"""Puts a result into words: the sentences that a run ends with, and the HTML report."""
