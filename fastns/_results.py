"""What the package returns and raises, the same in Python and in ``@njit``."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np


class Status(IntEnum):
    """How a computation ended. Only ``CONVERGED`` vouches for the answer.

    Examples
    --------
    >>> import fastns
    >>> fastns.inv_ex([[1, 1], [1, 1]]).status
    <Status.SINGULAR: 3>
    """

    CONVERGED = 0
    MAX_ITERATIONS = 1
    DIVERGED = 2
    SINGULAR = 3
    NOT_POSITIVE_DEFINITE = 4
    NON_FINITE = 5


class Method(IntEnum):
    """What produced an answer.

    Examples
    --------
    >>> import fastns
    >>> fastns.inv_ex([[2, 1], [1, 2]]).method
    <Method.FACTORIZATION: 1>
    """

    NEWTON_SCHULZ = 0
    FACTORIZATION = 1


class Result(NamedTuple):
    """An answer and how it was reached. Read it by field name.

    For a stack, each field but ``x`` is an array of the stack's shape.

    Attributes
    ----------
    x : ndarray
        The answer. It is the last iterate under ``MAX_ITERATIONS``, and NaN
        under every other failure.
    status : Status
    iterations : int
        Newton-Schulz and Richardson steps taken.
    residual : float
        The normwise backward error that was reached, in the 1-norm.
    method : Method

    Examples
    --------
    >>> import fastns
    >>> result = fastns.solve_ex([[2, 0], [0, 4]], [2, 2])
    >>> result.x, result.status.name
    (array([1. , 0.5]), 'CONVERGED')
    """

    x: Any
    status: Any
    iterations: Any
    residual: Any
    method: Any


class Run(NamedTuple):
    """A run of one of the paper's methods. Read it by field name.

    For a stack, each field but `x` and `history` is an array of the stack's shape.

    Attributes
    ----------
    x : ndarray
        The last iterate.
    status : Status
    iterations : int
    residual : float
        ``‖I − GA‖`` for an inverse and ``‖Aθ − b‖ / ‖b‖`` for a solve, in the
        Frobenius norm.
    products : int
        Matrix-by-matrix products performed.
    history : ndarray
        The residual after each step, from step 0. For a stack the steps are the last
        axis, and an item has NaN after its last.

    Examples
    --------
    >>> import fastns
    >>> run = fastns.newton_schulz([[2, 1], [1, 2]], steps=3)
    >>> run.iterations, len(run.history)
    (3, 4)
    """

    x: Any
    status: Any
    iterations: Any
    residual: Any
    products: Any
    history: Any


@dataclass(frozen=True, eq=False)
class Fit:
    """A least-squares fit and its statistics, as statsmodels' ``WLS`` defines them.

    Each field has the axes of the stack or the windows first, and one for the targets
    last unless y is a vector.

    Attributes
    ----------
    coefficients, standard_errors : ndarray
        One for each column of the design.
    residual_variance : float or ndarray
        The weighted sum of squared errors over ``observations − n``. It and the
        standard errors are NaN if that is zero.
    r_squared : float or ndarray
        Centred if a column, or a combination of columns, is constant. NaN if y does
        not vary.
    observations : int or ndarray
        The rows that were not omitted.
    status : Status or ndarray
        Of each target on its own.

    Examples
    --------
    >>> import fastns
    >>> fit = fastns.regress([[1], [1], [1]], [1, 2, 6])
    >>> fit.coefficients, float(fit.residual_variance), fit.observations
    (array([3.]), 7.0, 3)
    """

    __module__ = "fastns"

    coefficients: Any
    standard_errors: Any
    residual_variance: Any
    r_squared: Any
    observations: Any
    status: Any


class Harmonics(NamedTuple):
    """What `HarmonicTracker.update` returns: arrays with a row for each window.

    Attributes
    ----------
    time : ndarray
        The window's centre, in seconds from the first sample.
    frequency : ndarray
        The first frequency in Hz, as it was fitted if the tracker follows it.
    phasors : ndarray
        A column for each frequency f. A phasor p stands for ``Re(p · exp(2πi f t))`` at
        that time, with the nominal f.
    status : ndarray
        Of `Status`. The frequency and the phasors are NaN unless it is ``CONVERGED``.

    Examples
    --------
    >>> import fastns
    >>> rows = fastns.HarmonicTracker(4, [1], 4).update([2, 0, -2, 0, 2])
    >>> rows.time, abs(rows.phasors).round(12).ravel()
    (array([0.375, 0.625]), array([2., 2.]))
    """

    time: Any
    frequency: Any
    phasors: Any
    status: Any


class LinAlgError(np.linalg.LinAlgError):
    """A numerical failure. The message names its cause and what to try.

    Examples
    --------
    >>> import fastns
    >>> try:
    ...     fastns.inv([[1, 1], [1, 1]])
    ... except fastns.LinAlgError as error:
    ...     print(str(error).split(":")[0])
    SINGULAR
    """

    __module__ = "fastns"


# Kernels hold a status as a float, so that it can differ from lane to lane.
CONVERGED, MAX_ITERATIONS, DIVERGED, SINGULAR, NOT_POSITIVE_DEFINITE, NON_FINITE = map(
    float, Status
)
# A failure with a message of its own, which is reported as NOT_POSITIVE_DEFINITE.
NOT_HERMITIAN = float(len(Status))
NEWTON_SCHULZ, FACTORIZATION = map(int, Method)
