"""Turns a stored result back into its sweep, and holds the repeat to it.

`tables.py` reads the sweep from the coordinates, and `sweep.py` validates it. `regime.py` gives
figures the same points. `sample.py` computes a few of them again, and `comparing.py` says where the
values differ, and why.
"""
