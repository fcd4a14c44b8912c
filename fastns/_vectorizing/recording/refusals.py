"""The errors for code that cannot be traced. Each names the line and a way round."""

import contextlib
import contextvars
import itertools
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
        "a value that depends on the data was used as a plain number, as by compiled "
        "code, by text, or by storing it in an array that was not made in the function",
        "use NumPy's functions or those of math, and store into an array from np.zeros "
        "or from a copy",
    )


def too_many_paths(line: str) -> Untraceable:
    """Return the error for branches that multiply. The first is at this line."""
    return Untraceable(
        "the items take more than 64 different paths through the function's branches",
        "compute both sides of the independent ones, and choose with "
        "np.where(condition, x, y); or give a loop a fixed length",
        line,
    )


def refuse_random() -> NoReturn:
    """Raise the error for a draw of random numbers."""
    raise Untraceable(
        "random numbers would be drawn once, and be the same for every item",
        "draw them outside the function, and pass them as an argument",
    )


def _line_among(frames: traceback.StackSummary) -> str:
    """Return the innermost line that is the user's, as a traceback shows it."""
    own = [x for x in frames if not x.filename.startswith(_LIBRARIES)]
    own = [x for x in own if not x.filename.endswith(".pyx")]
    # The user's own line says more than that of a library which it has called.
    own = [x for x in own if not is_installed(x.filename)] or own
    line = "".join(traceback.format_list(own[-1:])).rstrip()
    return line and f"\n{line}"


def users_line() -> str:
    """Return the line of the recorded function that is running now."""
    frames = itertools.takewhile(
        lambda x: x[0].f_code.co_name != "run_path", traceback.walk_stack(None)
    )
    return _line_among(traceback.StackSummary.extract(reversed(list(frames))))


def located(refusal: Exception, error: Exception) -> Untraceable:
    """Return a refusal with the user's line at which an error was raised."""
    line = _line_among(traceback.extract_tb(error.__traceback__))
    return Untraceable(refusal.args[0], refusal.args[1], line)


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
        raise located(refusals[0], refusals[0]) from None
