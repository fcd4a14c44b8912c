"""The errors for code that cannot be traced. Each names the line and a way round."""

import os
import traceback
from typing import NoReturn

import numpy as np

_LIBRARIES = (
    os.path.dirname(np.__file__) + os.sep,
    os.path.dirname(os.path.dirname(os.path.dirname(__file__))) + os.sep,
)


class Untraceable(TypeError):
    """Says what cannot be traced, and what to write instead."""

    def __init__(self, problem: str, way_round: str, line: str = "") -> None:
        super().__init__(problem, way_round, line)

    def __str__(self) -> str:
        problem, way_round, line = self.args
        return f"fastns.vectorize: {problem}.{line}\nInstead, {way_round}."


def refuse_function(name: str) -> NoReturn:
    """Raise the error for a function or an option that has no traced form."""
    raise Untraceable(
        f"{name} cannot be traced",
        "write it with the operations that the manual lists for vectorize, or compute "
        "it outside the function and pass the result as an argument",
    )


def refuse_number() -> NoReturn:
    """Raise the error for a symbol where Python or NumPy needs an actual number."""
    raise Untraceable(
        "a value that depends on the data was used as a plain number, as by float(), "
        "the math module, or storing it in a float array",
        "use NumPy's functions, such as np.sqrt; and build the array with np.array, "
        "np.stack or np.block, or start it as np.zeros_like(x, shape=...) of an "
        "argument x. NumPy must be imported outside the function",
    )


def located(error: BaseException) -> Untraceable | None:
    """Return the refusal behind an error, with the user's line in it, or else None.

    NumPy and our own checks wrap an error that a conversion raises in one of theirs.
    """
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, Untraceable):
        cause = cause.__cause__ or cause.__context__
    if cause is None:
        return None
    frames = traceback.extract_tb(error.__traceback__)
    own = [x for x in frames if not x.filename.startswith(_LIBRARIES)]
    # The user's own line says more than that of a library which it has called.
    own = [x for x in own if "-packages" + os.sep not in x.filename] or own
    line = "".join(traceback.format_list(own[-1:])).rstrip()
    return Untraceable(cause.args[0], cause.args[1], line and f"\n{line}")
