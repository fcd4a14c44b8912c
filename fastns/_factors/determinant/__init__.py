"""The determinant, as the product of the pivots of an LU factor.

Whether a pivot near its own rounding comes out as zero depends on the order of the
operations, so both kernels leave such an item to the next stage.
"""

# A pivot's cancellation is the 1-norm of its column of U, over its own size. That also
# magnifies the rounding of later pivots, so this limits the product of any two.
MOST_CANCELLATION = 2.0**40
