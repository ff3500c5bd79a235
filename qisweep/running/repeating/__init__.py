"""Turns a stored result back into its sweep, and holds the repeat to it.

    attributes ─► record.py ─► inputs.py ─► sweep.py     the whole sweep, validated
    coordinates ──────────────────┘ └─────► regime.py    its built-in inputs alone, for figures

`sample.py` computes a few points again, and `comparing.py` says where the values differ, and why.
"""
