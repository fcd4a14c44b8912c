"""The determinant, as the product of the pivots of an LU factor.

Whether a pivot near its own rounding comes out as zero depends on the order of the
operations, so both kernels leave such an item.
"""

# A pivot of LU has cancelled by the sum of its column of U over itself. One that has
# cancelled also magnifies the rounding of later ones, so this limits a product of two.
MOST_CANCELLATION = 2.0**40
