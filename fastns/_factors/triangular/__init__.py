"""Solves with the two triangles of a factor."""

# A *sweep* solves with one triangle M of a call's matrix A. Its code is a sum of these:
BACKWARDS = 1  # M is upper triangular, so that the sweep goes backwards
TRANSPOSED = 2  # M is a triangle of Aᵀ
CONJUGATED = 4
UNIT = 8  # its diagonal is ones, and is not read
# The places of the call's options: the count of sweeps, their codes, and whether the
# rows are exchanged by its pivots before them or after.
SWEEP_COUNT, FIRST_SWEEP, SECOND_SWEEP, EXCHANGES = range(4)
NEVER, BEFORE, AFTER = range(3)
