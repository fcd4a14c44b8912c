"""The messages and exceptions of numerical failures."""

from typing import Any, NamedTuple

from ...._results import LinAlgError, Status

# The status for each code that a kernel returns. The last code is `NOT_HERMITIAN`.
STATUSES = (*Status, Status.NOT_POSITIVE_DEFINITE)

_CAUSES: dict[int, str] = {
    Status.MAX_ITERATIONS: (
        "the iteration stopped short of the tolerance; leave out whichever of maxiter, "
        "rtol, accurate and method you passed"
    ),
    Status.DIVERGED: (
        'the LU factor is unstable for this matrix; try method="auto" or '
        '"newton_schulz"'
    ),
    Status.SINGULAR: (
        "the matrix is singular to the working precision of its dtype, or to rcond; "
        "use pinv, or least_squares with a ridge. If it is only ill-conditioned and "
        "its entries are exact, solve and inv take rcond=0, and then work in float64"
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


class Messages(NamedTuple):
    """An operation's error messages. Compiled code raises them too, as constants."""

    texts: tuple[str, ...]  # by the failure's code
    has_ex: bool = True  # the call has a form that returns statuses


def messages_for(causes: dict[Any, str], has_ex: bool = True) -> Messages:
    """Return the usual messages, with ``causes`` in place of those of its codes."""
    causes = _CAUSES | causes
    codes = range(max(causes) + 1)
    return Messages(
        tuple(f"{STATUSES[x].name}: {causes.get(x)}" for x in codes), has_ex
    )


MESSAGES, WITHOUT_EX = messages_for({}), messages_for({}, False)


def failure(
    code: int, index: tuple[Any, ...] = (), messages: Messages = MESSAGES
) -> LinAlgError:
    """Return the exception for a failure's code, naming any index in the stack."""
    message = messages.texts[code]
    index = tuple(map(int, index))
    if index:
        place = index[0] if len(index) == 1 else index
        message = message.replace(":", f" at index {place} of the stack:", 1)
        if messages.has_ex:
            message += ". The _ex form of this call gives every item's status instead"
    error = LinAlgError(message)
    error._place = code, index  # type: ignore[attr-defined]
    return error
