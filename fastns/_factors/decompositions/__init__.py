"""The eigendecomposition of a Hermitian matrix, and the SVD. Both are checked."""
