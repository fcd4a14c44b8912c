"""The way from a Python caller to a vectorized function's kernel."""

import contextlib
import functools
import math
from collections.abc import Sequence
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from .._core.boundary.checks.arrays import Array, as_array, converted
from .._core.boundary.declaring.plans import ArraySpec, readings_of
from .._core.boundary.declaring.work import useful_threads
from .._core.boundary.running.apply import checked_outputs
from .._core.boundary.running.dask import holds_dask, in_blocks, with_known_chunks
from .._core.boundary.running.entry import UNEVEN, run_kernel, run_on_threads
from .._core.boundary.running.shortcuts import finder, shortcut_for, with_shortcut
from .._core.boundary.running.slabs import run_slab, slab_length, slabs
from .._core.jit.linker import KERNELS
from .._core.jit.machine import SURELY_FITS, require_memory
from .._core.jit.threads import one_thread
from .kernels.running import run_fused
from .learning import FEW_LEFT, variant_for_items, variant_for_left
from .plain import WiderAnswer, answer_plainly, check_against_plain, name_index
from .recording.refusals import Untraceable
from .recording.whole import NoPath
from .signature import stack_and_cores
from .variants import FunctionVariant, Inputs, VectorizedFunction, input_dtype

_SLOT = KERNELS[run_fused][0].slot


class StackPlan(NamedTuple):
    """All that calls with the same shapes and dtypes have in common."""

    variant: FunctionVariant
    task: int  # the address of `run_fused`
    readings: Array
    stack: tuple[int, ...]
    answers: tuple[ArraySpec, ...]
    threads: int  # the most that are useful; 0 if the call must go in slabs


def _readings(variant: FunctionVariant, depths: Sequence[int], depth: int) -> Array:
    """Return the readings of inputs and answers with so many axes of stack."""
    return readings_of(
        tuple(zip(depths, [dtype for _, dtype in variant.inputs], strict=True)),
        tuple([(depth, dtype) for _, dtype in variant.answers]),
    )


def _inputs_of(
    function: VectorizedFunction, given: Sequence[ArraySpec]
) -> tuple[tuple[int, ...], Inputs]:
    """Check the arguments' shapes and dtypes; return the stack, and an item's specs."""
    stack, cores = stack_and_cores(function.signature, [shape for shape, _ in given])
    dtypes = [as_array(np.empty(0, dtype), "an argument").dtype for _, dtype in given]
    return stack, tuple(zip(cores, map(input_dtype, dtypes), strict=True))


def _new_plan(function: VectorizedFunction, arrays: Sequence[Array]) -> StackPlan:
    signature, given = function.signature, [(y.shape, y.dtype) for y in arrays]
    stack, inputs = _inputs_of(function, given)
    arrays = _over_stack(stack, inputs, arrays)
    variant = variant_for_items(function, inputs, arrays)
    check_once(function, variant, arrays)
    answers = tuple((stack + shape, dtype) for shape, dtype in variant.answers)
    items = math.prod(stack)
    is_direct = all(
        dtype == wanted
        and (shape == stack + core or math.prod(shape) == math.prod(core))
        for (shape, dtype), (core, wanted) in zip(given, variant.inputs, strict=True)
    )
    is_direct &= all(len(x) <= 2 for x in (*signature.inputs, *signature.answers))
    is_direct &= items > 0 and _bytes_in(answers) < SURELY_FITS
    threads = useful_threads(items, items * variant.linked.work) if is_direct else 0
    depths = [len(x[0]) - len(y[0]) for x, y in zip(given, inputs, strict=True)]
    readings = _readings(variant, depths, len(stack))
    return StackPlan(variant, _SLOT.fill(), readings, stack, answers, threads)


def _plan_for(
    function: VectorizedFunction, given: tuple[Array, ...], out: Any
) -> tuple[StackPlan, bool]:
    """Return a call's plan, and whether ``out`` is known to need no check or copy.

    The plan is that of an earlier call, if its guards still hold.
    """
    shortcuts = function.shortcuts
    if (found := finder()(shortcuts, ((), given, out))) != -1:
        place = found if found >= 0 else -2 - found
        plan: StackPlan = shortcuts[place][0]
        if plan.variant.guards.hold():
            return plan, found >= 0
        function.shortcuts = shortcuts[:place] + shortcuts[place + 1 :]
    plan = _new_plan(function, given)
    shortcut = shortcut_for(plan, (), given, plan.answers, plan.readings)
    function.shortcuts = with_shortcut(function.shortcuts, shortcut)
    return plan, False


def _over_stack(
    stack: tuple[int, ...], inputs: Inputs, given: Sequence[Array]
) -> list[Array]:
    pairs = zip(given, inputs, strict=True)
    return [np.broadcast_to(y, stack + core) for y, (core, _) in pairs]


def _bytes_in(specs: Sequence[ArraySpec]) -> int:
    return sum(math.prod(shape) * dtype.itemsize for shape, dtype in specs)


def _answer_in_slabs(
    variant: FunctionVariant,
    inputs: Sequence[Array],
    answers: Sequence[Array],
    marks: Array,
) -> None:
    """Run the kernel on arrays of any strides and dtypes, copying a slab at a time."""
    work = variant.linked.work
    kernel = (
        _SLOT.fill(),
        variant.linked.options,
        _readings(variant, [1] * len(inputs), 1),
    )
    for index in slabs(marks.shape, slab_length(work, True)):
        given = [
            converted(y[index], dtype)
            for y, (_, dtype) in zip(inputs, variant.inputs, strict=True)
        ]
        own = marks[index]
        useful = useful_threads(own.size, own.size * work)
        run_slab(
            *kernel,
            own.shape,
            given,
            [np.asarray(y)[index] for y in answers],
            (own,),
            useful,
        )


def _by_kernel(
    variant: FunctionVariant, inputs: Sequence[Array]
) -> tuple[list[Array], Array]:
    """Return a kernel's answers for a stack with one axis, and where it left items."""
    items = len(inputs[0])
    answers = [np.empty((items, *core), dtype) for core, dtype in variant.answers]
    _answer_in_slabs(variant, inputs, answers, marks := np.zeros(items, np.int8))
    return answers, marks


def check_once(
    function: VectorizedFunction, variant: FunctionVariant, inputs: Sequence[Array]
) -> None:
    """Compare a kernel with the plain function, unless that has been done."""
    checked = function.kernels.checked
    if variant.linked.kernel not in checked:
        run = functools.partial(_by_kernel, variant)
        if check_against_plain(function, variant, inputs, run):
            checked.add(variant.linked.kernel)


def answer_left(
    function: VectorizedFunction,
    variant: FunctionVariant,
    inputs: Sequence[Array],
    answers: Sequence[Array],
    marks: Array,
) -> None:
    """Answer the items that a kernel has left. All arrays have the stack of ``marks``.

    Kernels with more paths come first. And many items may hold a NaN, as in a masked
    stack, so one that skips no zero is next.
    """

    def answer_by(other: FunctionVariant) -> None:
        if other.answers != variant.answers:
            raise WiderAnswer
        left = marks != 0
        given = [y[left] for y in inputs]
        check_once(function, other, given)
        found, marks[left] = _by_kernel(other, given)
        for answer, own in zip(answers, found, strict=True):
            answer[left] = own

    latest: FunctionVariant | None = variant
    while latest and marks.any():
        if latest := variant_for_left(function, latest, inputs, marks):
            function.shortcuts = ()
            answer_by(latest)
    if variant.skips_zeros and np.count_nonzero(marks) > FEW_LEFT:
        with contextlib.suppress(Untraceable, NoPath):  # it may be too large
            answer_by(function.variant_for(variant.inputs, is_dense=True))
    answer_plainly(function, variant, inputs, answers, marks)


def _answer_arrays(
    function: VectorizedFunction, given: tuple[Array, ...], out: Any
) -> Sequence[Array]:
    """Return the answers for NumPy arrays. ``out`` may overlap them."""
    plan, is_ready = _plan_for(function, given, out)
    variant, task, readings, stack, specs, threads = plan
    if out is None:
        if not threads:
            require_memory(_bytes_in(specs))
        answers = tuple(starmap(np.empty, specs))
    elif is_ready and threads:
        answers = out if len(specs) > 1 else (out,)
    else:
        answers = checked_outputs(specs, out)
        given = tuple(
            y.copy() if any(np.may_share_memory(y, x) for x in answers) else y
            for y in given
        )
    marks = np.zeros(stack, np.int8)
    options, fields, code = variant.linked.options, (marks,), UNEVEN
    if threads == 1:  # a call on one item has no time for more
        code = run_kernel()(task, options, readings, given, answers, fields, 1, {})[0]
    elif threads:
        code = run_on_threads(threads, task, options, readings, given, answers, fields)[
            0
        ]
    if not (code and marks.size):
        return answers
    inputs = _over_stack(stack, variant.inputs, given)
    if code == UNEVEN:
        _answer_in_slabs(variant, inputs, answers, marks)
    if marks.any():
        try:
            answer_left(function, variant, inputs, answers, marks)
        except WiderAnswer:
            is_free = out is None and not function.snapshot
            wider = is_free and variant_for_left(function, variant, inputs, marks, True)
            if not wider or wider.answers == variant.answers:
                raise
            function.shortcuts = ()
            return _answer_arrays(function, given, out)
    return answers


def _as_arrays(given: Sequence[Any]) -> tuple[Array, ...]:
    return tuple(as_array(y, f"argument {i}") for i, y in enumerate(given))


def _answer_block(function: VectorizedFunction, *blocks: Any) -> Any:
    """Return the answers of one of Dask's blocks. The items' positions come last."""
    count = len(function.signature.inputs)
    given = _as_arrays(blocks[:count])
    try:
        with one_thread():  # Dask runs a task on every core already
            return tuple(_answer_arrays(function, given, None))
    except Exception as error:
        if index := getattr(error, "_index", None):
            name_index(
                error, [x[i] for x, i in zip(blocks[count:], index, strict=True)]
            )
        raise


def _lazy_answers(function: VectorizedFunction, given: Any) -> list[Any]:
    given = with_known_chunks(
        y if holds_dask(y) else as_array(y, f"argument {i}")
        for i, y in enumerate(given)
    )
    stack, inputs = _inputs_of(function, [(y.shape, y.dtype) for y in given])
    recorded = function.survey(inputs)
    cores = function.signature.inputs
    depths = [y.ndim - len(core) for y, core in zip(given, cores, strict=True)]
    answer_block = functools.partial(_answer_block, function.frozen(recorded))
    answers = [(stack + core, dtype) for core, dtype in recorded.answers]
    return in_blocks(answer_block, given, depths, answers)


def answers_for(function: VectorizedFunction, given: Any, out: Any) -> Sequence[Any]:
    """Return a vectorized function's answers for any arrays, lazily for Dask's."""
    if isinstance(out, tuple) and len(out) == len(function.signature.answers) == 1:
        (out,) = out
    for y in given:
        if type(y) is not np.ndarray:
            break
    else:
        return _answer_arrays(function, given, out)
    if not holds_dask(*given):
        return _answer_arrays(function, _as_arrays(given), out)
    if out is not None:
        raise TypeError("out cannot be used with Dask arrays")
    return _lazy_answers(function, given)
