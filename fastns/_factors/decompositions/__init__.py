"""The eigendecomposition of a Hermitian matrix, and the SVD. Both are checked."""

# Entries within so many ε of a vector's largest count as tied with it. The first of
# them becomes the largest, so that rounding does not decide which is made positive.
TIE = 4.0
