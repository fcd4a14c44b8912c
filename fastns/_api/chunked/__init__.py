"""Fits of Dask arrays that are chunked by rows."""
