"""Cholesky's and the LU factor of one large matrix, in column panels.

A *panel* is as many columns as fill three registers, stored row after row, so no
product packs anything. The matrix is padded with the identity to whole panels. A thread
takes the next panel, applies each earlier one as soon as that is finished, and factors
it. So there is no barrier, and the bits do not depend on the number of threads.
"""
