"""Products of matrices: in registers, by BLAS, and in more than double precision."""
