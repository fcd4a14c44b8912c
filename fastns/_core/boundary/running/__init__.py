"""Takes a call from Python to its kernel: whole, in slabs or through Dask."""
