"""The list of steps that a function takes, and the real numbers that they compute.

A step is known by its place in the list. A truth value is the number 0 or 1.
"""

import contextlib
import contextvars
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._tracing.symbols import Complex
from .refusals import Untraceable

# So much code takes some ten seconds to compile.
MOST_OPERATIONS = 40_000
# The steps that are not one of NumPy's functions of a number, with their details:
CONSTANT = "constant"  # its value
READ = "read"  # the number of a buffer
WRITE = "write"  # the same
PRODUCT = "product"  # the left factor's rows and columns, and the right one's columns
ENTRY = "entry"  # its place among the numbers that a READ or a PRODUCT gives
CALL = "call"  # a `RecordedCall`
# The constant 0 is the first step, so NumPy's own padding with zeros means zeros.
ZERO = 0
_FOLDED: dict[str, Any] = {"where": np.where, "to_single": np.float32}


class Step(NamedTuple):
    """One thing that the function does."""

    name: str
    operands: tuple[int, ...] = ()
    detail: Any = None


class Buffer(NamedTuple):
    """An array in memory, with a matrix for each item."""

    dtype: str
    rows: int
    columns: int

    @staticmethod
    def holding(shape: tuple[int, ...], dtype: Any) -> "Buffer":
        """Return the buffer for items of this shape. A vector is one column."""
        columns = shape[-1] if len(shape) > 1 else 1
        rows = math.prod(shape[:-1] if len(shape) > 1 else shape)
        return Buffer(np.dtype(dtype).name, rows, columns)

    @property
    def reals(self) -> int:
        """Return the count of real numbers in an item."""
        return self.rows * self.columns * (2 if "complex" in self.dtype else 1)


class Recording:
    """The steps so far, and the buffers that they read and write.

    The buffers start with the function's arguments and answers.
    """

    def __init__(self, arrays: int) -> None:
        self.steps: list[Step] = []
        self.buffers = [Buffer("float64", 0, 0)] * arrays
        self.arrays = arrays
        self.operations = 0
        self._places: dict[Any, int] = {}
        self.constant(0.0)
        self.doubt = Term(ZERO)  # where the item must go to the plain function
        self.doubt_buffer: int | None = None

    def append(self, step: Step, operations: int = 1) -> int:
        """Add a step whose code has so many operations, and return its place."""
        self.operations += operations
        if self.operations > MOST_OPERATIONS:
            raise Untraceable(
                f"the function is too large, at over {MOST_OPERATIONS:,} operations an "
                "item",
                "keep long loops outside, calling a vectorized function for each turn; "
                "or split the function in two",
            )
        self.steps.append(step)
        return len(self.steps) - 1

    def once(self, step: Step, operations: int = 1) -> int:
        """Like `append`, but return the place of an equal step if there is one."""
        if step not in self._places:
            self._places[step] = self.append(step, operations)
        return self._places[step]

    def constant(self, value: float) -> int:
        """Return the place of a constant."""
        key = value.hex()  # tells −0 from 0, and finds a NaN again
        if key not in self._places:
            self._places[key] = self.append(Step(CONSTANT, (), value), 0)
        return self._places[key]

    def entries_of(self, source: int, count: int) -> list[int]:
        """Return the places of the numbers that a READ or a PRODUCT gives."""
        return [self.once(Step(ENTRY, (source,), i)) for i in range(count)]

    def new_buffer(self, shape: tuple[int, ...], dtype: Any) -> int:
        """Add a buffer in scratch, and return its number."""
        self.buffers.append(Buffer.holding(shape, dtype))
        return len(self.buffers) - 1


_CURRENT: contextvars.ContextVar[Recording | None] = contextvars.ContextVar(
    "recording", default=None
)


@contextlib.contextmanager
def recording_into(recording: Recording) -> Iterator[None]:
    """Have the enclosed arithmetic on terms add its steps to this recording."""
    token = _CURRENT.set(recording)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _CURRENT.reset(token)


def current(expected: Recording | None = None) -> Recording:
    """Return the recording that is being made, which must be any that is expected."""
    recording = _CURRENT.get()
    if recording is None or expected not in (None, recording):
        raise Untraceable(
            "a symbol has outlived the call of the function that made it",
            "return it as an answer",
        )
    return recording


def _operator(name: str, is_reflected: bool = False) -> Any:
    def apply(x: "Term", y: Any) -> Any:
        if isinstance(y, Complex):
            return NotImplemented
        return computed(name, y, x) if is_reflected else computed(name, x, y)

    return apply


class Term:
    """A real number of each item: the place of the step that computes it."""

    imag = 0.0

    def __init__(self, place: int) -> None:
        self.place = place

    @property
    def real(self) -> "Term":
        """Return itself, so that real and complex terms can be used alike."""
        return self

    @property
    def value(self) -> float | None:
        """Return its value if it is a constant, and else None."""
        step = current().steps[self.place]
        return step.detail if step.name == CONSTANT else None

    @property
    def is_computed(self) -> bool:
        """Whether it is neither a constant nor a number as it was read."""
        steps = current().steps
        step = steps[self.place]
        source = steps[step.operands[0]] if step.name == ENTRY else step
        return source.name not in (CONSTANT, READ)

    def conjugate(self) -> "Term":
        """Return itself."""
        return self

    def __neg__(self) -> "Term":
        return computed("negative", self)

    def __abs__(self) -> "Term":
        return computed("absolute", self)

    def __invert__(self) -> "Term":
        return computed("logical_not", self)

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("multiply")
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __lt__, __gt__ = _operator("less"), _operator("less", True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", True)
    __and__, __or__ = _operator("logical_and"), _operator("logical_or")
    equals = _operator("equal")


def as_term(x: Any) -> Term:
    """Return a term as it is, and a number as a constant."""
    return x if isinstance(x, Term) else Term(current().constant(float(x)))


def _without_a_step(name: str, terms: list[Term]) -> Term | None:
    """Return the result if constants among the operands settle it, or else None."""
    values = [x.value for x in terms]
    if name == "multiply" and 0.0 in values:
        return Term(ZERO)
    if None not in values:
        return as_term((_FOLDED.get(name) or getattr(np, name))(*values))
    if name == "where" and values[0] is not None:
        return terms[1] if values[0] else terms[2]
    neutral = {"add": 0.0, "subtract": 0.0, "multiply": 1.0, "divide": 1.0}.get(name)
    if neutral is not None and values[1] == neutral:
        return terms[0]
    if name in ("add", "multiply") and values[0] == neutral:
        return terms[1]
    return None


def computed(name: str, *operands: Any) -> Term:
    """Return NumPy's real function of this name, applied to terms or numbers."""
    terms = list(map(as_term, operands))
    if known := _without_a_step(name, terms):
        return known
    places = [x.place for x in terms]
    if name in ("add", "multiply"):
        places.sort()
    is_arithmetic = name in ("add", "subtract", "multiply", "divide", "negative")
    cost = 1 if is_arithmetic else 40 if name in ELEMENTARY else 2
    return Term(current().once(Step(name, tuple(places)), cost))


def doubt_where(condition: Term) -> None:
    """Leave to the plain function the items for which the condition holds."""
    current().doubt |= condition


# NumPy's functions that take a polynomial or a call for each lane, with C's names.
ELEMENTARY = {
    **{name: name for name in ("exp", "expm1", "exp2", "log", "log1p", "log2")},
    **{name: name for name in ("log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")},
    **{f"arc{name}": f"a{name}" for name in ("sinh", "cosh", "tanh")},
    "power": "pow",
    "fmod": "fmod",
}
