"""Writes results as netCDF files, and reads them back. Nothing here imports JAX.

A run writes into a folder beside its output, and moves the file into place only when it is whole
(`destination.py`). A large sweep is written a tile at a time, so that it can resume after it is
killed (`stream.py`). `reading.py` opens a result, and `record.py` interprets it.
"""
