"""The paper's methods as operations, and the histories that their runs keep."""

import ctypes
import functools
from typing import Any

import numpy as np

from .._core.boundary.checks.arrays import Array
from .._core.boundary.declaring.failures import WITHOUT_EX
from .._core.boundary.declaring.operation import (
    GUESS,
    SIDES,
    SQUARE,
    UNLIMITED,
    Answer,
    Cost,
    Input,
    Operation,
    Sizes,
)
from .._core.boundary.declaring.plans import SLAB_ROOM, CallPlan
from .._core.boundary.running.slabs import slab_length
from .._core.boundary.running.stacks import answer_slab, answer_stack
from .._core.jit.compiler import inline
from .._core.jit.interpreter import from_python
from .._core.jit.linker import kernel
from .._core.jit.machine import require_memory
from .._core.matrix.arena import address_of_array, keep_alive
from .._core.matrix.products.product import BLAS_SIZE
from .._core.stacks.call import Call
from .._core.stacks.split import WIDEST_GROUP
from .._results import Run
from .._solving.keywords import checked_maxiter, checked_rtol
from . import recipes
from .keywords import checked_order, forms_of, is_single, scheme_for_others, scheme_of
from .plans import form_number
from .running.in_lanes import LANE_SIZE
from .running.log import end_histories
from .running.request import CALLBACK, MAXITER, NEXT_RATES, RECIPE, STEPS, log_in
from .stages import run_items

MAX_STEPS = 10_000_000
_STEPS_HELP = f"steps must be from 0 to {MAX_STEPS}, and excludes maxiter"
# Residuals that each item of a slab has room for, until one needs more.
_FIRST_CAPACITY = 32
# For sharing runs between threads and slabs: the steps of one that stops by itself, and
# the products that the work around a short one is worth.
_TYPICAL_STEPS, _LEAST_PRODUCTS = 6, 50
# Below this order a product takes less time than waking a thread.
_THREADED_SIZE = 48


@functools.cache
def _recipe(method: int, order: int, q: int, p: int, w: int, rates: bytes) -> int:
    """Return a recipe's address. It is cached, since compiled callers ask each time."""
    others = scheme_for_others((p, w))
    form = neumann = form_number(checked_order(order), p, w)
    if q != order:
        neumann = form_number(checked_order(q), *others)
    listed = np.frombuffer(rates, np.int64)
    forms = forms_of(listed, others) if method == recipes.COMPOSITE else ()
    return recipes.recipe_address(method, form, neumann, forms, 1)


@from_python
def find_recipe(
    method: int, order: int, q: int, p: int, w: int, rates: int, count: int
) -> int:
    """Return a method's recipe, by address. ``rates`` points to ``count`` integers."""
    listed = ctypes.string_at(int(rates), 8 * count) if count else b""
    return _recipe(method, order, q, p, w, listed)


@inline
def settings(
    method: int,
    order: int,
    q: Any,
    scheme: Any,
    rates: Any,
    steps: Any,
    rtol: Any,
    maxiter: Any,
    precision: str,
) -> Any:
    """Check a method's keywords, and return the options of `run_call`."""
    exact = -1
    # Order 1 converges only linearly, so it gets more steps.
    most = checked_maxiter(maxiter, 10_000 if order == 1 else 100, MAX_STEPS)
    if steps is not None:
        if maxiter is not None or not 0 <= steps <= MAX_STEPS:
            raise ValueError(_STEPS_HELP)
        exact = most = int(steps)
    address, count = 0, 0
    if rates is not None:
        address = address_of_array(rates)
        count = len(rates)
    other = order if q is None else q
    recipe = find_recipe(method, order, other, scheme[0], scheme[1], address, count)
    keep_alive(rates)
    # `_fill_run` puts any functions to call back in place of the zeros.
    return method, recipe, exact, checked_rtol(rtol), most, 0, 0, is_single(precision)


@inline
def _history_length(options: Any, n: int, limit: int) -> int:
    """Return a history's length: at most ``limit``, unless ``steps`` was given."""
    length = int(options[MAXITER]) + 1
    return min(length, limit) if options[STEPS] < 0 else length


@kernel()
def run_call(call: Call) -> int:
    """Run one of the paper's methods; return the status of a failure or 0."""
    failure = run_items(call)
    if call.options[STEPS] < 0:
        end_histories(log_in(call), call.z.items)
    return failure


def _cost(sizes: Sizes, options: Array) -> Cost:
    items, _, n, k, parts = sizes
    steps = max(int(options[STEPS]), 0)
    if options[STEPS] < 0:
        steps = min(int(options[MAXITER]), _TYPICAL_STEPS)
    products = max(recipes.products_in(int(options[RECIPE]), steps), _LEAST_PRODUCTS)
    work = products * n * (n + 4) * max(n, k) * parts**2 + 1
    if items == 1:
        return Cost(work, UNLIMITED if n * parts >= _THREADED_SIZE else 1)
    # BLAS brings its own threads, and rates from Python need the calling one.
    shares = items if n <= BLAS_SIZE and not options[NEXT_RATES] else 1
    return Cost(work, shares, WIDEST_GROUP if n <= LANE_SIZE else 1)


def _hooks(plan: CallPlan, operands: Any) -> dict[int, Any]:
    """Return the functions for the kernel to call, by their places in the options."""
    hooks: dict[int, Any] = {}
    rates = plan.keywords.get("rates")
    callback = plan.keywords["callback"]
    if callable(rates):
        others = scheme_for_others(scheme_of(plan.keywords["scheme"]))
        hooks[NEXT_RATES] = functools.cache(
            lambda k, threads: recipes.terms_address(
                forms_of(rates(k), others), threads
            )
        )
    if callback is not None:
        if plan.stack:
            raise ValueError("a callback needs a single matrix; a stack has history")

        def report(k: int) -> int:
            callback(
                k, operands.x.reshape(plan.answers[0][0]).copy(), operands.z.item(k)
            )
            return 0

        hooks[CALLBACK] = report
    return hooks


def _joined(pieces: list[Array]) -> Array:
    """Return the slabs' histories in one array, padded with NaN to the longest."""
    if len(pieces) == 1:
        return pieces[0]
    longest = max((piece.shape[1] for piece in pieces), default=1)
    history = np.empty((sum(map(len, pieces)), longest))
    first = 0
    for piece in pieces:
        rows = history[first : first + len(piece)]
        rows[:, : piece.shape[1]] = piece
        rows[:, piece.shape[1] :] = np.nan
        first += len(piece)
    return history


def _grow_history(plan: CallPlan, operands: Any) -> tuple[Array, Any]:
    """Run a stack whose items stop by themselves; return the history and the fields.

    A slab runs again if it needs more room, and keeps only the steps that it took.
    """
    pieces = []
    most = int(plan.options[MAXITER]) + 1
    capacity = min(most, _FIRST_CAPACITY)

    def answer(plan: CallPlan, slab: Any, fields: Any) -> int:
        nonlocal capacity
        while True:
            require_memory(8 * fields.status.size * capacity)
            rows = np.empty((*fields.status.shape, capacity, 1))
            answer_slab(plan, slab._replace(z=rows), fields)
            needed = int(fields.iterations.max()) + 1
            if needed <= capacity:
                pieces.append(rows.reshape(-1, capacity)[:, :needed].copy())
                return 0
            capacity = min(2 * needed, most)

    length = min(
        slab_length(plan.cost.work, True, plan.cost.together), SLAB_ROOM // capacity
    )
    fields = answer_stack(plan, operands, False, answer, length)
    history = _joined(pieces)
    return history.reshape(*plan.stack, history.shape[1]), fields


def _fill_run(plan: CallPlan, operands: Any, raises: bool) -> tuple[Any, Any]:
    """Run with any Python callbacks; return the arrays, history cut, and the fields."""
    hooks = _hooks(plan, operands)
    options = plan.options.copy()
    options[list(hooks)] = list(map(id, hooks.values()))
    plan = plan._replace(options=options)
    if plan.stack and options[STEPS] < 0:
        history, fields = _grow_history(plan, operands)
    else:
        fields = answer_stack(plan, operands, False)
        history = operands.z[..., : fields.iterations.max(initial=0) + 1, 0]
    return operands._replace(z=history), fields


class RunOperation(Operation):
    """One of the paper's methods. It answers with x, the products and the history."""

    def result(self, answers: Any, fields: Any) -> Run:
        """Return a `Run`, with its history cut to the steps that were taken."""
        x, products, history = answers
        status, steps, residual, _ = fields
        if type(steps) is int:
            products = products.item()
            history = history[: steps + 1].copy()
        elif type(steps) is np.ndarray:
            is_full = steps.size and steps.item(0) + 1 == history.shape[-1]
            if not is_full:
                history = history[..., : steps.max(initial=0) + 1]
            history = np.ascontiguousarray(history)
        return Run(x, status, steps, residual, products, history)

    def compiled(self, run: Any, is_stack: bool) -> Any:
        """Return `result` for ``@njit``. A stack runs again if it needs more room."""

        @inline
        def of_one(arguments: Any) -> Run:
            (x, products, history), (status, k, residual, _) = run(UNLIMITED, arguments)
            return Run(x, status, k, residual, products.item(), history[: k + 1].copy())

        @inline
        def of_stack(arguments: Any) -> Run:
            needed = _FIRST_CAPACITY
            while True:
                (x, products, history), (status, steps, residual, _) = run(
                    needed, arguments
                )
                needed = 1
                for k in steps:
                    needed = max(needed, k + 1)
                if needed <= history.shape[1]:
                    return Run(
                        x, status, steps, residual, products, history[:, :needed].copy()
                    )

        return of_stack if is_stack else of_one


_START = Input("g0", "nn", "be of the shape of a, or a stack of such", is_optional=True)
S_INVERSE = _START._replace(name="s_inv")
FIRST_GUESS = Input("x0", "nk", "have the answer's shape", GUESS, is_optional=True)


def method(options: Any, extra: Input | None = None) -> RunOperation:
    """Declare a method. One whose ``extra`` input is a guess solves, and takes a b."""
    has_sides = extra is FIRST_GUESS
    inputs = SQUARE, SIDES if has_sides else None, _START
    answers = (
        Answer("nk" if has_sides else "nn"),
        Answer("", np.int64),
        Answer("h", np.float64),
    )
    return RunOperation(
        (*inputs, extra) if extra else inputs,
        answers,
        options,
        run_call,
        _cost,
        room=_history_length,
        fill=_fill_run,
    )


@inline
def _expansion(order: int, scheme: Any, precision: str) -> Any:
    """Check the keywords of `expand`, and return the options of a run of no steps."""
    return settings(recipes.EXPAND, order, None, scheme, None, 0, None, None, precision)


_EXPANDED = SQUARE, None, _START._replace(name="x", is_optional=False)
EXPAND = Operation(_EXPANDED, (Answer("nn"),), _expansion, run_call, _cost, WITHOUT_EX)
