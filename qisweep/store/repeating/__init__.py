"""Turns a stored result back into its sweep, and holds the repeat to it.

`sweep.py` makes that sweep from the result's record. `spot_check.py` computes a few of its points
again, and `comparing.py` says where the values of a repeat differ, and why.
"""
