"""How an operation is declared."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...._results import Result
from ...jit.compiler import inline
from ...jit.linker import KERNELS
from ..checks.arrays import Array, index_dtype
from .failures import MESSAGES, Messages

# An input's role. Data set the answer's dtype, a guess takes that dtype, weights become
# float64, and indices stay integers. Indices are a vector, in a call's `extra`.
DATA, GUESS, WEIGHTS, INDICES = range(4)
REAL = object()  # stands for the dtype of the data's real parts
UNLIMITED = 1 << 40


class Input(NamedTuple):
    """Declares an array that an operation takes."""

    name: str
    core: str  # a letter for each axis after the stack; a 1-D array has no "k"
    wanted: str  # completes "<name> must ..."
    role: int = DATA
    is_optional: bool = False
    may_be_vector: bool = False  # a 1-D array is one column
    may_be_answer: bool = False  # the kernel can write x over it

    def dtype_for(self, own: np.dtype[Any], data: np.dtype[Any]) -> np.dtype[Any]:
        """Return the dtype in which the kernel gets it, from its own and the data's."""
        if self.role == INDICES:
            return index_dtype(own)
        return np.dtype(float) if self.role == WEIGHTS else data


class Answer(NamedTuple):
    """Declares an array that an operation returns."""

    core: str  # "p" is min(m, n), and "h" a length that `Operation.room` gives
    dtype: Any = None  # by default that of the data

    def dtype_for(self, data: np.dtype[Any]) -> np.dtype[Any]:
        """Return the answer's dtype, for data of this one."""
        return (
            np.finfo(data).dtype if self.dtype is REAL else np.dtype(self.dtype or data)
        )


class Sizes(NamedTuple):
    """The dimensions of one call."""

    items: int
    m: int  # the shape of a
    n: int
    k: int  # the columns of b, or n
    parts: int  # 2 if complex


class Cost(NamedTuple):
    """An estimate of a call's work, from which its threads and slabs are chosen."""

    work: int  # of an item, in multiply-adds, with an allowance for all around them
    shares: int  # how many threads could share the items
    together: int = 1  # items that take no longer than one, and so stay in one slab


SQUARE = Input("a", "nn", "be a square matrix or a stack of them, (..., n, n)")
MATRIX = Input("a", "mn", "be a matrix or a stack of them, (..., m, n)")
SIDES = Input("b", "nk", "have as many rows as a", may_be_vector=True)


@functools.cache
def picker_of(count: int) -> Any:
    """Return an ``@inline`` function that picks from (x, y, z) what a caller gets.

    That is x if ``count`` is 1, and otherwise a tuple of the first so many.
    """
    if count == 1:
        return inline(lambda answers: answers[0])
    return inline(lambda answers: answers[:count])


def cubic_cost(sizes: Sizes, options: Array) -> Cost:
    """Return the cost of about one product, where threads can share the items."""
    items, m, n, k, parts = sizes
    return Cost((m + 2) * (n + 4) * (k + 2) * (2 * parts - 1), items)


def never_folds(sizes: Sizes, options: Array) -> bool:
    """Return False: items that share a matrix are answered one by one."""
    return False


@dataclass(frozen=True, eq=False)
class Operation:
    """Declares an operation's inputs, answers, options, kernel and cost.

    See "Adding an operation" in docs/architecture.md.
    """

    inputs: tuple[Any, ...]  # an `Input` or None for a `Call`'s a, b, start and extra
    answers: tuple[Answer, ...]  # a `Call`'s x, and any y and z
    options: Callable[..., Any]  # an @inline function from keywords to numbers
    task: Callable[..., int]  # a kernel of a `Call`, which returns a failure or 0
    cost: Callable[[Sizes, Array], Cost] = cubic_cost
    messages: Messages = MESSAGES
    # Whether items that share a are answered as one, with all their right-hand sides.
    folds: Callable[[Sizes, Array], bool] = never_folds
    # An @inline function that gives the length "h" from the options, n and a limit.
    room: Callable[..., int] | None = None
    # For the letters "u" and "v": an @inline function of the options, m and n.
    lengths: Callable[..., tuple[int, int]] | None = None
    # In place of `answer_stack`: (plan, arrays, raises) -> the arrays, and the fields.
    fill: Callable[..., tuple[Any, Any]] | None = None
    # For Dask arrays: (plan, inputs, raises) -> the lazy answers and then the fields,
    # or None if whole items are to go in blocks along the stack.
    across_chunks: Callable[..., list[Any] | None] | None = None

    @functools.cached_property
    def keywords(self) -> tuple[str, ...]:
        """Return the names of the keywords, in the order that `options` takes them."""
        return tuple(inspect.signature(self.options).parameters)

    @functools.cached_property
    def address(self) -> int:
        """Return the kernel's address, compiling or loading it first if need be."""
        return KERNELS[self.task][0].slot.fill()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached address, which is another on Dask's workers."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def result(self, answers: Any, fields: Any) -> Any:
        """Return the `Result` of an ``_ex`` call. Several answers make x a tuple."""
        x = answers[0] if len(answers) == 1 else answers
        return tuple.__new__(Result, (x, *fields))  # twice as fast as Result(...)

    def compiled(self, run: Any, is_stack: bool) -> Any:
        """Return the ``@njit`` counterpart of `result`, a function of the arguments.

        ``run(room, arguments)`` runs the kernel, and returns the answers and fields.
        """
        wanted = picker_of(len(self.answers))

        @inline
        def result(arguments: Any) -> Result:
            answers, fields = run(UNLIMITED, arguments)
            return Result(wanted(answers), *fields)

        return result
