"""What to say when there is no answer."""

from .._results import LinAlgError, Status

_CAUSES = {
    Status.MAX_ITERATIONS: (
        "the iteration stopped short of the tolerance; raise maxiter or rtol, or "
        'try method="factorization"'
    ),
    Status.DIVERGED: (
        'the LU factor is unstable for this matrix; try method="auto" or '
        '"newton_schulz"'
    ),
    Status.SINGULAR: (
        "the matrix is singular to the working precision of its dtype, or to rcond; "
        "regularize it, "
        "as least_squares(a, b, ridge=...) does, or if its entries are exact pass "
        "rcond=0, which solves float32 input in float64 as NumPy does"
    ),
    Status.NOT_POSITIVE_DEFINITE: (
        'the matrix is not Hermitian positive definite, as assume_a="pos" claims; '
        "leave assume_a out"
    ),
    Status.NON_FINITE: (
        "an input holds NaN or infinity, or the answer is outside the range of its "
        "dtype; check with np.isfinite, or rescale"
    ),
}
_FIT_CAUSES = {
    **_CAUSES,
    Status.MAX_ITERATIONS: (
        'the design is too ill-conditioned for this method; try method="auto", centre '
        "its columns, or pass ridge > 0"
    ),
    Status.SINGULAR: (
        "the design has fewer rows than columns, or is rank-deficient to the precision "
        "of this method or to rcond; drop dependent columns, set or raise ridge, pass "
        "min_norm=True, or for exact float32 entries pass rcond=0"
    ),
    Status.NON_FINITE: (
        "an input holds NaN or infinity, or the answer is outside the range of its "
        'dtype; nan_policy="omit" leaves out the rows that hold a NaN'
    ),
}
_FUNCTION_CAUSES = {
    **_CAUSES,
    Status.MAX_ITERATIONS: (
        'the residual stayed above the tolerance; raise rtol, or try method="auto"'
    ),
    Status.SINGULAR: (
        "the matrix is singular to the working precision of its dtype; an inverse root "
        'needs a multiple of the identity added, and anything else method="auto"'
    ),
    Status.NOT_POSITIVE_DEFINITE: (
        "the matrix is indefinite or not Hermitian; for a general one use "
        "scipy.linalg.sqrtm"
    ),
}

# By status, for compiled code too, which can raise only constant messages.
MESSAGES, FIT_MESSAGES, FUNCTION_MESSAGES = (
    tuple(f"{status.name}: {causes.get(status)}" for status in Status)
    for causes in (_CAUSES, _FIT_CAUSES, _FUNCTION_CAUSES)
)


def place_in_stack(index: tuple[int, ...]) -> str:
    place = int(index[0]) if len(index) == 1 else tuple(map(int, index))
    return f" at index {place} of the stack" if index else ""


def failure(
    status: int, index: tuple[int, ...] = (), messages: tuple[str, ...] = MESSAGES
) -> LinAlgError:
    message = messages[status]
    if index:
        message = message.replace(":", f"{place_in_stack(index)}:", 1)
        message += ". The _ex form of this call gives every item's status instead"
    return LinAlgError(message)
