"""The errors for code that cannot be traced. Each names the line and a way round."""

import contextlib
import contextvars
import os
import sysconfig
import traceback
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

_LIBRARIES = (
    os.path.dirname(np.__file__) + os.sep,
    os.path.dirname(os.path.dirname(os.path.dirname(__file__))) + os.sep,
)
_PYTHONS = sysconfig.get_path("stdlib") + os.sep

_REFUSALS: contextvars.ContextVar[list[Exception] | None] = contextvars.ContextVar(
    "refusals", default=None
)


class Untraceable(TypeError):
    """Says what cannot be traced, and what to write instead."""

    def __init__(self, problem: str, way_round: str, line: str = "") -> None:
        super().__init__(problem, way_round, line)
        if (refusals := _REFUSALS.get()) is not None:
            refusals.append(self)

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
        "the math module, a bare list, or storing it in a float array",
        "use NumPy's functions, such as np.sqrt; and build the array with np.array, "
        "np.stack or np.block, or start it as np.zeros_like(x, shape=...) of an "
        "argument x",
    )


def refuse_random() -> NoReturn:
    """Raise the error for a draw of random numbers."""
    raise Untraceable(
        "random numbers would be drawn once, and be the same for every item",
        "draw them outside the function, and pass them as an argument",
    )


def _located(refusal: Exception) -> Untraceable:
    """Return a refusal with the user's line in it."""
    frames = traceback.extract_tb(refusal.__traceback__)
    own = [x for x in frames if not x.filename.startswith(_LIBRARIES)]
    own = [x for x in own if not x.filename.endswith(".pyx")]
    # The user's own line says more than that of a library which it has called.
    own = [x for x in own if not is_installed(x.filename)] or own
    line = "".join(traceback.format_list(own[-1:])).rstrip()
    return Untraceable(refusal.args[0], refusal.args[1], line and f"\n{line}")


def is_installed(path: str) -> bool:
    """Whether a file is Python's own, or in a folder of installed packages."""
    return "-packages" + os.sep in path or path.startswith((_PYTHONS, "<frozen"))


@contextlib.contextmanager
def refusals_raised() -> Iterator[None]:
    """Raise the first refusal in the enclosed code, with the line that caused it.

    That holds even if the code has caught it, or NumPy has raised another error for it.
    """
    refusals: list[Exception] = []
    token = _REFUSALS.set(refusals)
    try:
        yield
    except Exception as error:
        if not refusals:
            raise
        if (error.__cause__ or error.__context__) is refusals[0]:
            refusals[0].__traceback__ = error.__traceback__  # with the user's frames
    finally:
        _REFUSALS.reset(token)
    if refusals:
        raise _located(refusals[0]) from None
