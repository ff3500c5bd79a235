"""Joins a sweep, the engine and the store: into memory, a file or dask arrays."""
