"""How an operation is declared, and what follows from the shapes that it is given."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._jit.compiler import inline
from ..._jit.linker import KERNELS
from ..._jit.machine import SURELY_FITS
from ..._results import Result
from ..._stacks.call import OPTION_COUNT
from ..checks.arrays import Array, as_array, working_dtype
from ..checks.options import KEYWORDS
from ..failures import MESSAGES, Messages
from ..stacking.slabs import SLAB_WORK, useful_threads
from ..stacking.stacks import Operands, answer_stack

# What an input's dtype does: it sets the answer's, follows that, or becomes float64.
DATA, GUESS, WEIGHTS = range(3)
REAL = object()  # stands for the dtype of the data's real parts
UNLIMITED = 1 << 40
# Entries that a slab has room for. A stack that cannot need more gets them at once.
SLAB_ROOM = 1 << 18
_CONSTANT = type(None), str, int, float, tuple, np.generic, np.dtype
Form = tuple[tuple[int, ...], np.dtype[Any]]


class Input(NamedTuple):
    name: str
    core: str  # a letter for each axis after the stack; a 1-D array has no "k"
    wanted: str  # completes "<name> must ..."
    role: int = DATA
    is_optional: bool = False
    may_be_vector: bool = False  # a 1-D array is one column


class Answer(NamedTuple):
    core: str  # "h" is a length that `Operation.room` gives
    dtype: Any = None  # by default that of the data

    def dtype_for(self, data: np.dtype[Any]) -> np.dtype[Any]:
        return (
            np.finfo(data).dtype if self.dtype is REAL else np.dtype(self.dtype or data)
        )


class Sizes(NamedTuple):
    items: int
    m: int  # the shape of a
    n: int
    k: int  # the columns of b, or n
    parts: int  # 2 if complex


class Cost(NamedTuple):
    work: int  # of an item, in multiply-adds, with an allowance for all around them
    shares: int  # how many threads could share the items
    together: int = 1  # items that take no longer than one, and so stay in one slab


SQUARE = Input("a", "nn", "be a square matrix or a stack of them, (..., n, n)")
MATRIX = Input("a", "mn", "be a matrix or a stack of them, (..., m, n)")
SIDES = Input("b", "nk", "have as many rows as a", may_be_vector=True)


@dataclass(frozen=True, eq=False)
class Operation:
    """See "Adding an operation" in docs/architecture.md."""

    inputs: tuple[Any, ...]  # an `Input` or None for a `Call`'s a, b, start and extra
    answers: tuple[Answer, ...]  # and x, y and z
    options: Callable[..., Any]  # an @inline function from keywords to numbers
    task: Callable[..., int]  # a kernel of a `Call`, which returns a failure or 0
    cost: Callable[[Sizes, Array], Cost]
    messages: Messages = MESSAGES
    # Whether items that share a are answered as one.
    folds: Callable[[Sizes, Array], bool] = lambda sizes, options: False
    # An @inline function of the options, n and a limit.
    room: Callable[..., int] | None = None

    @functools.cached_property
    def keywords(self) -> tuple[str, ...]:
        return tuple(inspect.signature(self.options).parameters)

    @functools.cached_property
    def data_slots(self) -> list[tuple[int, str]]:
        slots = enumerate(zip(Operands._fields, self.inputs, strict=False))
        return [(i, name) for i, (name, own) in slots if own and own.role == DATA]

    @functools.cached_property
    def address(self) -> int:
        return KERNELS[self.task][0].slot.fill()

    def __getstate__(self) -> dict[str, Any]:
        """For Dask's workers, where the kernel has another address."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def fill(self, plan: "Plan", operands: Operands, raises: bool) -> tuple[Any, Any]:
        """Write the answers; return the operands that hold them, and the fields."""
        return operands, answer_stack(plan, operands, raises)

    def result(self, answers: Any, fields: Any) -> Any:
        """What a call that does not raise returns."""
        return tuple.__new__(Result, (answers[0], *fields))  # in half the time

    def compiled(self, run: Any, is_stack: bool) -> Any:
        """`result` for @njit, where ``run(room, arguments)`` gives what that takes."""

        @inline
        def result(arguments: Any) -> Result:
            answers, fields = run(UNLIMITED, arguments)
            return Result(answers[0], *fields)

        return result


class Plan(NamedTuple):
    operation: Operation
    keywords: dict[str, Any]
    options: Array  # then the number of the stack's axes
    stack: tuple[int, ...]
    dtype: np.dtype[Any]
    answers: tuple[Form, ...]
    sizes: Sizes
    cost: Cost
    threads: int  # at most so many, where the arrays can go to the kernel whole
    folds: bool


def core_of(given: Input, shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Cut a shape into its stack and its core."""
    if len(shape) == 1 and given.may_be_vector:
        return (), (*shape, 1)
    return shape[: -len(given.core)], shape[-len(given.core) :]


def _complaint(given: Input, shape: tuple[int, ...], a: tuple[int, ...]) -> ValueError:
    message = f"{given.name} must {given.wanted}, but has shape {shape}"
    if given is SQUARE and len(shape) > 1:
        message += "; least_squares and pinv take a rectangular one"
    if shape is not a:
        message += f" beside {a}"
    if given.core[-1] == "k" and shape[1:] and shape[-1:] == a[-2:-1]:
        message += (
            f"; for a stack of vectors pass {given.name}[..., None], as an ndarray"
        )
    return ValueError(message)


def _match(present: dict[Input, Form]) -> tuple[dict[str, int], tuple[int, ...]]:
    """The length of each letter, and the stack."""
    lengths: dict[str, int] = {}
    stacks = {}
    a = next(iter(present.values()))[0]
    for given, (shape, _) in present.items():
        if given.role != GUESS:
            stacks[given.name], core = core_of(given, shape)
            known = tuple(map(lengths.setdefault, given.core, core))
            if known != core or len(core) < len(given.core):
                raise _complaint(given, shape, a)
    if len(distinct := set(stacks.values()) - {()}) < 2:
        return lengths, next(iter(distinct), ())
    try:
        return lengths, np.broadcast_shapes(*distinct)
    except ValueError:
        raise ValueError(f"the stacks {stacks} do not broadcast") from None


def _check_guess(guess: Form, answer: Form) -> None:
    if guess[1].kind == "c" != answer[1].kind:
        raise TypeError("x0 is complex but the answer is real; pass np.real(x0)")
    pairs = zip(guess[0][::-1], answer[0][::-1], strict=False)
    if len(guess[0]) > len(answer[0]) or any(x not in (1, y) for x, y in pairs):
        raise ValueError(
            f"x0 must broadcast to the answer's shape {answer[0]}, but has shape "
            f"{guess[0]}"
        )


def _is_ready(given: Input, form: Form, stack: tuple[int, ...], answer: Form) -> bool:
    """Whether it needs no broadcasting that a kernel cannot do."""
    if given.role == GUESS:
        return form == answer and len(form[0]) - len(stack) > bool(stack)
    return given.role == DATA and core_of(given, form[0])[0] in (stack, ())


def make_plan(op: Operation, *key: Any, is_lazy: bool = False) -> Plan:
    """From the keywords' values, then each input's shape and dtype, or two Nones."""
    keywords = dict(zip(op.keywords, key, strict=False))
    numbers = op.options(
        *(KEYWORDS[name].read(x, name) for name, x in keywords.items())
    )
    forms = zip(key[len(keywords) :: 2], key[len(keywords) + 1 :: 2], strict=True)
    present = {}
    for given, form in zip(op.inputs, forms, strict=True):
        if given and (form[0] is not None or not given.is_optional):
            empty = None if form[0] is None else np.empty(0, form[1])
            present[given] = form[0], as_array(empty, given.name).dtype
    lengths, stack = _match(present)
    dtype = working_dtype(*(x[1] for given, x in present.items() if given.role == DATA))
    options = np.array(
        [*numbers, *[0] * (OPTION_COUNT - len(numbers)), len(stack)], float
    )
    items = math.prod(stack)
    n = lengths["n"]
    if op.room:
        lengths["h"] = op.room(options, n, UNLIMITED)
        if stack and not is_lazy and not 0 < items * lengths["h"] <= SLAB_ROOM:
            lengths["h"] = op.room(options, n, 0)
    is_vector = any(
        "k" in given.core and len(x[0]) == 1
        for given, x in present.items()
        if given.role == DATA
    )
    answers = tuple(
        (
            stack + tuple(lengths[x] for x in own.core if x != "k" or not is_vector),
            own.dtype_for(dtype),
        )
        for own in op.answers
    )
    for given, form in present.items():
        if given.role == GUESS:
            _check_guess(form, answers[0])
        elif given.role == WEIGHTS and form[1].kind == "c":
            raise TypeError(f"{given.name} must be real, not complex")

    sizes = Sizes(
        items, lengths.get("m", n), n, lengths.get("k", n), 1 + (dtype.kind == "c")
    )
    work, shares, _ = cost = op.cost(sizes, options)
    folds = op.folds(sizes, options)
    shares_a = stack != core_of(op.inputs[0], present[op.inputs[0]][0])[0]
    is_direct = (
        not (folds and shares_a)
        and 0 < items * work <= max(work, SLAB_WORK)
        and all(0 < math.prod(x) * own.itemsize < SURELY_FITS for x, own in answers)
        and all(_is_ready(given, x, stack, answers[0]) for given, x in present.items())
    )
    threads = useful_threads(shares, items * work) if is_direct else 0
    return Plan(
        op, keywords, options, stack, dtype, answers, sizes, cost, threads, folds
    )


@functools.lru_cache(maxsize=4096, typed=True)
def known_plan(op: Operation, *key: Any) -> Plan:
    """A TypeError if it cannot be kept; `make_plan` tells if that is a real one."""
    if not all(isinstance(x, _CONSTANT) for x in key):
        raise TypeError("a cache would keep this alive, and miss a change in it")
    return make_plan(op, *key)
