"""Tiles become a netCDF file, safely, and `load` reads it back. This never imports JAX."""
