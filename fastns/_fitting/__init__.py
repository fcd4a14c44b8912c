"""Least squares, for one design, a stack of them, or every window of a record.

`fit_group` in least_squares.py serves a tile and lanes. It reads the design in *strips*
of rows (design.py), so scratch does not grow with their number, and threads share a
long one in a fixed number of sections.py. One pass forms the Gram matrix (moments.py),
whose preconditioner is the solver's, or a QR factor (gram.py). Each step of
refinement.py is another pass, for residuals.py. One mostly suffices, since the
condition number bounds the error that a step leaves.

A rolling fit does not iterate. windows/sums.py runs along the record with the entries
of one window in a register, and windows/solver.py puts a window in each lane.
streams/fixed.py carries the sums of `harmonics` from block to block. streams/newton.py
follows a frequency by Gauss-Newton steps, with inverse Gram matrices that it keeps
while the frequency stays near. For Dask, an operation's `across_chunks` may replace the
blocks along the stack: a long fit adds up chunked/sums.py in doubled precision.
"""
