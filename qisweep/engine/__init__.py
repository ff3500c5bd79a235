"""A sweep becomes tiles, and tiles become arrays, on local devices or on Dask."""
