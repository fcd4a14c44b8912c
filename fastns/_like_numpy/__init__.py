"""The operations of `fastns.linalg`. What their kernels leave goes to NumPy."""
