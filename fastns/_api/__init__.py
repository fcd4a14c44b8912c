"""The boundary: array forms, argument checks, errors, Numba overloads, Dask."""
