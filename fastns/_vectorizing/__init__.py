"""Makes one kernel for a stack from a NumPy function of one item.

`recording/` runs the function on symbols and lists its steps. `kernels/` hands those to
the tracer, and runs the result through the driver.
"""
