"""Solves one large system by Richardson steps on a factor in panels.

A is read where it lies. Its factor is in single precision where that serves, and else
in the data's own. The factor is only a preconditioner, so a look at one row is enough
to choose Cholesky's: every residual is that of the whole matrix as given.

Beside the caller's right-hand side the steps solve for a *probe* of noise, in the same
passes over A. A singular matrix would leave part of it in the residual. This stage
settles only what is clearly right, and leaves every failure to the pipeline.
"""
