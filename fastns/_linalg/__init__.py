"""The mathematics of `fastns.linalg`: an operation on one group of matrices a file."""
