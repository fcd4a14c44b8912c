"""The list of steps that a function takes, and the real numbers that they compute.

A step is known by its place in the list. A truth value is the number 0 or 1, and an
integer is a whole float. Each step rounds as NumPy's does, and only FMA fuses.
"""

import contextlib
import contextvars
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..._core.tracing.symbols import Complex
from .refusals import Untraceable

# So much code takes some ten seconds to compile.
MOST_OPERATIONS = 40_000
# The entries that one result may have, and all together. Many need no operation.
_LARGEST_ARRAY, _MOST_ENTRIES = 4 * MOST_OPERATIONS, 25 * MOST_OPERATIONS
# The steps that are not one of NumPy's functions of a number, with their details:
CONSTANT = "constant"  # its value, in hexadecimal
PARAMETER = "parameter"  # its place in the table of numbers that a kernel is given
READ = "read"  # the number of a buffer
WRITE = "write"  # the same
PRODUCT = "product"  # the left factor's rows and columns, and the right one's columns
ENTRY = "entry"  # its place among the numbers that a READ or a PRODUCT gives
CALL = "call"  # its place in `Recording.calls`
FMA = "fma"  # xy + z
TOTAL = "total"  # the sum of any number of operands, in any order
# The constant 0 is the first step, so NumPy's own padding with zeros means zeros.
ZERO = 0
# Which of the function's own constants a kernel is compiled for: all; the zeros of its
# arrays, which products skip; or none. The others are parameters.
SPECIFIC, SPARSE, DENSE = range(3)
ARITHMETIC = "add", "subtract", "multiply", "divide"
FOLDED: dict[str, Any] = {
    "where": np.where,
    "to_single": np.float32,
    **{x: np.vectorize(getattr(math, x), [float]) for x in ("erf", "erfc")},
    FMA: lambda x, y, z: x * y + z,
}


class Step(NamedTuple):
    """One thing that the function does."""

    name: str
    operands: tuple[int, ...] = ()
    detail: Any = None


class Decision(NamedTuple):
    """What a branch or an index on data gave, on one path."""

    subject: int  # the place of the term that was asked
    value: int
    holds: int  # the place of the term that says where it has that value
    is_index: bool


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


def _refuse_size() -> NoReturn:
    current().is_too_large = True
    raise Untraceable(
        f"the function is too large, at over {MOST_OPERATIONS:,} operations an item",
        "keep long loops outside, calling a vectorized function for each turn; "
        "or split the function in two",
    )


class Recording:
    """The steps so far, and the buffers that they read and write.

    The buffers start with the function's arguments and answers. In one that
    ``is_thorough``, new arrays hold symbols from the start, and `float` takes symbols.
    """

    def __init__(self, arrays: int, generality: int, is_thorough: bool) -> None:
        self.steps: list[Step] = []
        self.buffers = [Buffer("float64", 0, 0)] * arrays
        self.calls: list[Any] = []  # each a `RecordedCall`
        self.arrays, self.generality = arrays, generality
        self.is_thorough, self.is_too_large = is_thorough, False
        self.operations = self.entries = 0
        self.values: dict[int, float] = {}  # of the constants, by place
        self.parameters: list[float] = []
        self.constants_met = 0  # of the function's own, parameters included
        self._places: dict[Any, int] = {}
        self.constant(0.0)
        self.doubts: set[int] = set()  # where any is not 0, the item is left
        self.doubt_buffer: int | None = None
        self.skips_zeros = False
        self.has_adopted = False  # constants that an earlier run left in a cache
        self.paths: tuple[tuple[int, ...], ...] = ()  # those that it has, once finished
        self.made_calls: dict[Any, Any] = {}  # the results of each, for later paths
        self.branch_line = ""  # the user's, of the first decision
        self.has_loose_zeros = False  # a computed zero may not have NumPy's sign
        self.start_path(lambda place, is_index: 0)

    def start_path(self, choose: Callable[[int, bool], int]) -> int:
        """Begin a run of the function, and return the place of its first new step.

        ``choose(place, is_index)`` gives the value of a term that is decided on.
        """
        self.choose, self.has_strayed = choose, False
        self.decisions: list[Decision] = []
        self.on_path = Term(self.constant(1.0))  # where all of those hold
        self.skipped = Term(ZERO)  # the TOTAL of what zeros were not multiplied with
        self._constants_on_path = self.entries = 0
        return len(self.steps)

    @property
    def key(self) -> Any:
        """Return plain data that is equal for recordings which one kernel serves."""
        return tuple(self.steps), tuple(self.buffers), tuple(x.key for x in self.calls)

    def count_entries(self, count: int) -> None:
        """Note that so many entries are about to be made; raise if that is too many."""
        self.entries += count
        if count > _LARGEST_ARRAY or self.entries > _MOST_ENTRIES:
            _refuse_size()

    def append(self, step: Step, operations: int = 1) -> int:
        """Add a step whose code has so many operations, and return its place."""
        self.operations += operations
        if self.operations > MOST_OPERATIONS:
            _refuse_size()
        self.steps.append(step)
        return len(self.steps) - 1

    def once(self, step: Step, operations: int = 1) -> int:
        """Like `append`, but return the place of an equal step if there is one."""
        if step not in self._places:
            self._places[step] = self.append(step, operations)
        return self._places[step]

    def constant(self, value: float) -> int:
        """Return the place of a constant."""
        place = self.once(Step(CONSTANT, (), value.hex()), 0)
        self.values[place] = value
        return place

    def own_constant(self, value: float, is_in_array: bool) -> int:
        """Return the place of one of the function's constants, which may change."""
        self.constants_met += 1
        is_sparse = self.generality == SPARSE and is_in_array and not value
        if self.generality == SPECIFIC or is_sparse:
            return self.constant(value)
        # Paths share the parameters that come before they part.
        self._constants_on_path += 1
        key = self.on_path.place, self._constants_on_path, value.hex()
        if key not in self._places:
            self._places[key] = self.append(
                Step(PARAMETER, (), len(self.parameters)), 0
            )
            self.parameters.append(value)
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
def recording_into(recording: Recording | None) -> Iterator[None]:
    """Have the enclosed arithmetic on terms add its steps to this recording."""
    token = _CURRENT.set(recording)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _CURRENT.reset(token)


def is_recording() -> bool:
    """Whether this thread is running a function on symbols."""
    return _CURRENT.get() is not None


def current(expected: Recording | None = None) -> Recording:
    """Return the recording that is being made, which must be any that is expected."""
    recording = _CURRENT.get()
    if recording is None or expected not in (None, recording):
        raise Untraceable(
            "a value that one item has stored is used by another, so the items are not "
            "independent",
            "return it as an answer, and pass it as an argument of the next call",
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

    __slots__ = ("place",)
    imag = 0.0

    def __init__(self, place: int) -> None:
        self.place = place

    @property
    def real(self) -> "Term":
        """Return itself, so that real and complex terms can be used alike."""
        return self

    @property
    def value(self) -> float | None:
        """Return its value if it is a constant or a parameter, and else None.

        The steps that follow from a parameter's value become part of the `key`.
        """
        recording = current()
        step = recording.steps[self.place]
        if step.name == PARAMETER:
            return recording.parameters[step.detail]
        return recording.values.get(self.place)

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


def _without_a_step(name: str, places: list[int], values: list[Any]) -> int | None:
    """Return the result's place if constant operands settle it exactly, or else None.

    They do not for 0·x, which may be NaN, or for x + 0, which turns −0 into 0.
    """
    if None not in values:
        folded = (FOLDED.get(name) or getattr(np, name))(*values)
        return current().constant(float(folded))
    if name == "where" and (values[0] is not None or places[1] == places[2]):
        return places[1] if values[0] else places[2]
    if name == "subtract" and places[1] == ZERO:
        return places[0]
    if name in ("multiply", "divide") and values[1] == 1.0:
        return places[0]
    if name == "multiply" and values[0] == 1.0:
        return places[1]
    if name in ("logical_and", "logical_or") and values != [None, None]:
        known = int(values[0] is None)
        is_neutral = bool(values[known]) == (name == "logical_and")
        return places[1 - known] if is_neutral else places[known]
    return None


def computed(name: str, *operands: Any, in_single: bool = False) -> Term:
    """Return NumPy's real function of this name, applied to terms or numbers.

    ``in_single`` is for `ARITHMETIC` and roots of float32, and rounds the result so.
    """
    recording = current()
    places = [as_term(x).place for x in operands]
    values = list(map(recording.values.get, places))
    if (known := _without_a_step(name, places, values)) is not None:
        is_rounded = not in_single or known in places
        return Term(known) if is_rounded else computed("to_single", Term(known))
    if name in ("add", "multiply", FMA):
        places[:2] = sorted(places[:2])
    cost = (
        40 if name in ELEMENTARY else 1 if name in (*ARITHMETIC, FMA, "negative") else 2
    )
    return Term(recording.once(Step(name, tuple(places), in_single), cost))


def doubt_where(condition: Term) -> None:
    """Leave to the plain function the items on this path that meet a condition."""
    if (condition := condition & current().on_path).place != ZERO:
        current().doubts.add(condition.place)


# NumPy's functions that take a polynomial or a call for each lane, with C's names.
ELEMENTARY = {
    **{name: name for name in ("exp", "expm1", "exp2", "log", "log1p", "log2")},
    **{name: name for name in ("log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")},
    **{f"arc{name}": f"a{name}" for name in ("sinh", "cosh", "tanh")},
    **{name: name for name in ("cbrt", "erf", "erfc")},
    "power": "pow",
    "fmod": "fmod",
}
