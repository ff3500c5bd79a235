"""Repeats a stored result, and checks that the same values come out.

`sweep.py` rebuilds the sweep from the result's record. `spot_check.py` computes a few of its points
again. `comparing.py` says where the values of a repeat differ, and why. `reduced_names.py` settles
whose name a reduced axis had.
"""
