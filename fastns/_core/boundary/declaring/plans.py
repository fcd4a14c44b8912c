"""What follows from the shapes, dtypes and keywords of one call."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ...jit.compiler import inline
from ...jit.machine import SURELY_FITS
from ...jit.pointers import peek_word
from ...matrix.views import kind_of_dtype
from ...stacks.call import OPTION_COUNT, first_answer, view_count
from ..checks.arrays import Array, as_array, working_dtype
from ..checks.keywords import KEYWORDS
from .operation import (
    DATA,
    GUESS,
    INDICES,
    SQUARE,
    UNLIMITED,
    WEIGHTS,
    Cost,
    Input,
    Operation,
    Sizes,
)
from .work import SLAB_WORK, useful_threads

# The entries of history that a slab has room for. A stack that cannot need more gets
# its full history at once.
SLAB_ROOM = 1 << 18
_CONSTANT = type(None), str, int, float, tuple, np.generic, np.dtype
ArraySpec = tuple[tuple[int, ...], np.dtype[Any]]
# How an array is read: the number of its axes that are the stack's, and its dtype.
Reading = tuple[int, np.dtype[Any]]
DEPTH, KIND = range(2)  # the columns of `readings_of`


class CallPlan(NamedTuple):
    """All that calls with the same shapes, dtypes and keywords have in common."""

    operation: Operation
    keywords: dict[str, Any]
    options: Array  # the kernel's
    readings: Array  # see `readings_of`
    stack: tuple[int, ...]
    dtype: np.dtype[Any]
    answers: tuple[ArraySpec, ...]
    sizes: Sizes
    cost: Cost
    threads: int  # the most that are useful; 0 if the call can have no shortcut
    folds: bool


@functools.lru_cache(maxsize=1024)
def readings_of(
    inputs: tuple[Reading | None, ...], answers: tuple[Reading, ...]
) -> Array:
    """Return the depth of the stack and the kind of each of a call's views, in rows.

    Calls share the array, so it must not be changed.
    """
    table = np.zeros((view_count(len(inputs), len(answers)), 2), np.int64)
    rows = *enumerate(inputs), *enumerate(answers, first_answer(len(inputs)))
    for place, reading in rows:
        if reading:
            table[place] = reading[0], kind_of_dtype(reading[1])
    return table


@inline
def reading_at(readings: int, place: int, column: int) -> int:
    """Return an entry of the array from `readings_of`, given its data's address."""
    return peek_word(readings + 8 * (2 * place + column))


def core_of(given: Input, shape: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Cut a shape into its stack and its core."""
    if len(shape) == 1 and given.may_be_vector:
        return (), (*shape, 1)
    return shape[: -len(given.core)], shape[-len(given.core) :]


def _complaint(given: Input, shape: tuple[int, ...], a: tuple[int, ...]) -> ValueError:
    """Return the error for an input of the wrong shape; ``a`` is the first's shape."""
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


def _match(present: dict[Input, ArraySpec]) -> tuple[dict[str, int], tuple[int, ...]]:
    """Check that the shapes agree; return each letter's length, and the stack."""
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


def _check_guess(guess: ArraySpec, answer: ArraySpec) -> None:
    """Raise unless x0 broadcasts to the answer, and is real if that is."""
    if guess[1].kind == "c" and answer[1].kind != "c":
        raise TypeError("x0 is complex but the answer is real; pass np.real(x0)")
    pairs = zip(guess[0][::-1], answer[0][::-1], strict=False)
    if len(guess[0]) > len(answer[0]) or any(x not in (1, y) for x, y in pairs):
        raise ValueError(
            f"x0 must broadcast to the answer's shape {answer[0]}, but has shape "
            f"{guess[0]}"
        )


def _depth_of(given: Input, shape: tuple[int, ...], stack: tuple[int, ...]) -> int:
    """Return the number of an input's axes that are the stack's."""
    return len(stack if given.role == GUESS else core_of(given, shape)[0])


def _is_ready(
    given: Input, spec: ArraySpec, stack: tuple[int, ...], answer: ArraySpec
) -> bool:
    """Whether an input can go to the kernel with no reshaping or check in Python."""
    if given.role == GUESS:
        return spec == answer and len(spec[0]) - len(stack) >= (2 if stack else 1)
    if given.role == WEIGHTS:
        return False
    return core_of(given, spec[0])[0] in (stack, ())


def plan_call(op: Operation, *key: Any, is_lazy: bool = False) -> CallPlan:
    """Check a call's keywords, shapes and dtypes, and return its plan.

    ``key`` has the keywords' values, then each input's shape and dtype, or two Nones
    if it is absent. ``is_lazy`` is for Dask, which needs a history's length up front.
    """
    keywords = dict(zip(op.keywords, key, strict=False))
    numbers = op.options(
        *(KEYWORDS[name].read(x, name) for name, x in keywords.items())
    )
    specs = zip(key[len(keywords) :: 2], key[len(keywords) + 1 :: 2], strict=True)
    present = {}
    for given, spec in zip(op.inputs, specs, strict=True):
        if given and (spec[0] is not None or not given.is_optional):
            empty = None if spec[0] is None else np.empty(0, spec[1])
            present[given] = spec[0], as_array(empty, given.name).dtype
    lengths, stack = _match(present)
    dtype = working_dtype(*(x[1] for given, x in present.items() if given.role == DATA))
    options = np.array([*numbers, *[0] * (OPTION_COUNT - len(numbers))], float)
    items = math.prod(stack)
    n = lengths["n"]
    lengths["p"] = min(lengths.get("m", n), n)
    if op.lengths:
        lengths["u"], lengths["v"] = op.lengths(options, lengths.get("m", n), n)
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
    for given, spec in present.items():
        if given.role == GUESS:
            _check_guess(spec, answers[0])
        elif given.role == WEIGHTS and spec[1].kind == "c":
            raise TypeError(f"{given.name} must be real, not complex")
        elif given.role == INDICES and spec[1].kind not in "iu":
            raise TypeError(f"{given.name} must hold integers, not {spec[1]}")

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
    read = {
        given: (_depth_of(given, x[0], stack), given.dtype_for(x[1], dtype))
        for given, x in present.items()
    }
    readings = readings_of(
        tuple(map(read.get, op.inputs)), tuple([(len(stack), x) for _, x in answers])
    )
    return CallPlan(
        op,
        keywords,
        options,
        readings,
        stack,
        dtype,
        answers,
        sizes,
        cost,
        threads,
        folds,
    )


@functools.lru_cache(maxsize=4096, typed=True)
def known_plan(op: Operation, *key: Any) -> CallPlan:
    """Return the plan of `plan_call`, from a cache.

    A key that cannot be cached raises TypeError, as does a wrong argument. To tell
    which it was, call `plan_call`.
    """
    if not all(isinstance(x, _CONSTANT) for x in key):
        raise TypeError("a cache would keep this alive, and miss a change in it")
    return plan_call(op, *key)
