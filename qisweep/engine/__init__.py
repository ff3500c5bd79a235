"""Computes a sweep's outputs, on this machine's devices or on a Dask cluster.

A sweep's grid can be too large for memory, so it is cut into *tiles*: runs of points that all have
one shape, so that one piece of compiled code serves them all (`tiling.py`). A *kernel* computes the
outputs on a tile (`kernel.py`). It does so by running *programs*, each of which is one compiled JAX
function (`programs.py`). A *task* is all that is done to each tile (`task.py`), and *workers* carry
it out (`local.py`, `cluster.py`). A *variant* is one combination of the model choices, and has a
kernel of its own.
"""
