"""A Dask frame, read a partition at a time."""
