"""The operations of `fastns.linalg`. What their kernels leave goes to NumPy."""

import collections
import ctypes
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._boundary.declaring.operation import (
    MATRIX,
    REAL,
    SIDES,
    SQUARE,
    Answer,
    Cost,
    Operation,
    Sizes,
)
from .._boundary.declaring.plans import CallPlan, known_plan
from .._boundary.declaring.work import THREAD_WORK
from .._boundary.nopython.overloads import NO_NUMBER
from .._boundary.running.shortcuts import finder, with_shortcut
from .._functions.request import PSEUDO_INVERSE
from .._jit.compiler import inline
from .._jit.interpreter import from_python
from .._jit.linker import kernel
from .._jit.pointers import address_in
from .._jit.target import WIDTH
from .._jit.tuples import replaced
from .._linalg import groups
from .._matrix.arena import address_of_array, keep_alive
from .._matrix.precision import EPS, epsilon_of
from .._matrix.views import View, holds_complex, holds_doubles
from .._solving.crossovers import TRACED_LANE_SIZE, least_lane_items
from .._solving.problem import AS_GIVEN, AUTO, NO_LIMIT, UNKNOWN
from .._stacks.call import Call, as_numbers
from .._stacks.report import NO_REPORT, REPORT_BYTES, report_at
from . import functions, solving

# As they are now, in case a program points NumPy's names at ours.
NUMPY = SimpleNamespace(
    **{name: getattr(np.linalg, name) for name in np.linalg.__all__}
)

# An operation's first option. Cached callers pass these codes, so they must not change.
_SOLVE, _INV, _PINV, _DET, _SLOGDET, _CHOLESKY, _EIGH, _EIGVALSH, _MATMUL = range(9)
# By code: from a, b and the other two options, the answers.
_BY_NUMPY: tuple[Callable[..., Any], ...] = (
    lambda a, b, *_: [NUMPY.solve(a, b)],
    lambda a, *_: [NUMPY.inv(a)],
    lambda a, b, rcond, hermitian: [NUMPY.pinv(a, rcond, bool(hermitian))],
    lambda a, *_: [NUMPY.det(a)],
    lambda a, *_: NUMPY.slogdet(a),
    lambda a, b, is_upper, _: [NUMPY.cholesky(a, upper=bool(is_upper))],
    lambda a, b, is_upper, _: NUMPY.eigh(a, "LU"[int(is_upper)]),
    lambda a, b, is_upper, _: [NUMPY.eigvalsh(a, "LU"[int(is_upper)])],
    lambda a, b, *_: [np.matmul(a, b)],
)
# Up to these orders Jacobi's rotations beat LAPACK, on real and on complex matrices.
_ROTATED = min(8 * WIDTH, 32), min(6 * WIDTH, 32)
# By code: up to which we are the faster, on a real and a complex matrix, and on stacks.
_ORDERS = (
    (256, 32, 192, 96),
    (192, 32, 192, 96),
    (192, 96, 192, 96),
    (64, 32, 96, 48),
    (64, 32, 96, 48),
    (64, 32, 96, 96),
    (12, 12, *_ROTATED),
    (16, 12, *_ROTATED),
    (0, 0, 48, 32),
)
# Up to these a factor and a product are faster in lanes than in tiles.
_FACTORED_IN_LANES, _MULTIPLIED_IN_LANES = 48, 7
# Real and complex products in tiles need so much work, for threads to repay the copies.
# OpenBLAS makes none of a small real matrix with AVX-512.
_TILED_WORK = (32 if WIDTH == 8 else 8) * THREAD_WORK, 8 * THREAD_WORK
# By code, from that of det on.
_OWN = (
    *[groups.DETERMINANT] * 2,
    groups.CHOLESKY_FACTOR,
    *[groups.EIGENVALUES] * 2,
    groups.PRODUCT,
)
# So many items, or so much work, repay the 50 µs of a call that has no shortcut.
_LONG_STACK, _LONG_WORK = 2000, 20 * THREAD_WORK
# For each operation, shortcuts to what `_verdicts` said of its recent calls.
VERDICTS: dict[Operation, tuple[Any, ...]] = collections.defaultdict(tuple)
_SLOTS = 7
# NumPy gets so many entries at a time, so that no copy grows with the stack.
_PIECE_ENTRIES = 1 << 18
# Beyond so many bytes of copies, a product inside @njit is NumPy's, which needs none.
_MOST_PRODUCT_BYTES = 1 << 22


def _array_of(view: View) -> Any:
    if not view.address:
        return None
    interface = {"version": 3, "data": (view.address, False), "shape": view[2:5]}
    interface |= {"typestr": np.dtype("fdFD"[view.kind]).str, "strides": view[5:]}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def _chosen(stack: Any, items: Any) -> Any:
    """Those items of a stack or of None, with no copy of a shared one or of a run."""
    if stack is None:
        return None
    if not stack.strides[0]:
        return stack[:1]
    is_run = items[-1] - items[0] == len(items) - 1
    return stack[items[0] : items[-1] + 1] if is_run else stack[items]


@from_python
def ask_numpy(call: int, code: int, left: int) -> int:
    """Answer the items whose bytes from ``left`` on are set, or raise as NumPy does."""
    words = (ctypes.c_int64 * 8 * _SLOTS).from_address(call)
    a, b, _, _, *answers = (_array_of(View(*view)) for view in words)
    options = (ctypes.c_double * 3).from_address(call + ctypes.sizeof(words))
    items = np.flatnonzero((ctypes.c_int8 * len(a)).from_address(left))
    entries = sum(
        y[0].size for y in (a, b, answers[0]) if y is not None and y.strides[0]
    )
    length = max(_PIECE_ENTRIES // max(entries, 1), 1)
    for first in range(0, len(items), length):
        piece = items[first : first + length]
        found = _BY_NUMPY[code](_chosen(a, piece), _chosen(b, piece), *options[1:])
        for answer, values in zip(answers, found, strict=False):
            answer[piece] = values.reshape(len(values), *answer.shape[1:])
    return 0


@inline
def _least_in_lanes(code: int, n: int) -> int:
    """From where one group gains little, it takes two."""
    if code == _EIGVALSH:
        return 4 * WIDTH if n > 16 else least_lane_items(n, n)
    if code == _EIGH:
        return 4 * WIDTH if n > 24 else least_lane_items(n, n // 2)
    return 4 * WIDTH if n > 32 else least_lane_items(n, 0)


@inline
def _by_own_kernels(code: int, call: Call, left: int) -> int:
    a = call.a
    items = call.x.items
    order = max(a.rows, a.columns, call.b.columns)
    most = _MULTIPLIED_IN_LANES if code == _MATMUL else _FACTORED_IN_LANES
    if code in (_EIGH, _EIGVALSH):
        most = _ROTATED[int(holds_complex(a))]
    in_lanes = order <= most and items >= _least_in_lanes(code, order)
    return groups.in_groups(_OWN[code - _DET], in_lanes, call, left)


@kernel()
def like_numpy_call(call: Call) -> int:
    code = int(call.options[0])
    value = call.options[1]
    hermitian = call.options[2]
    a = call.a
    items = call.x.items
    if code == _PINV and value < 0.0:
        value = max(a.rows, a.columns) * epsilon_of(a)
    rows = np.empty(items * (REPORT_BYTES if code <= _PINV else 1), np.uint8)
    report = report_at(address_of_array(rows), items) if code <= _PINV else NO_REPORT
    left = report.status or address_of_array(rows)
    call.crew = replaced(call.crew, report=report)
    is_large = (
        code == _MATMUL and groups.product_bytes(call, False) > _MOST_PRODUCT_BYTES
    )
    if (
        is_large
        or hermitian
        or np.isnan(value)
        or not a.rows * a.columns * call.x.columns
    ):
        failure = 1
        rows.fill(1)
    elif code == _PINV:
        call.options = as_numbers((PSEUDO_INVERSE, AUTO, 0.0, value))
        failure = functions.function_call(call)
    elif code < _PINV:
        # So near to singular, it is for NumPy to say which have an answer.
        claim = UNKNOWN if holds_doubles(a) else AS_GIVEN
        call.options = as_numbers((claim, AUTO, 0.0, NO_LIMIT, False, EPS))
        failure = solving.solve_call(call)
    else:
        rows.fill(0)
        failure = _by_own_kernels(code, call, left)
    if failure:
        call.options = as_numbers((code, value, hermitian))
        ask_numpy(address_in(call), code, left)
    keep_alive(rows)
    return 0


def _cost(sizes: Sizes, options: Any) -> Cost:
    items, m, n, k, parts = sizes
    work = (m + 2) * (n + 4) * (k + 2)
    if options[0] in (_EIGH, _EIGVALSH):
        work += 25 * n**3
        # Out of lanes, LAPACK would start BLAS's threads to fight with ours.
        items = items if items >= _least_in_lanes(int(options[0]), n) else 1
    return Cost(work * (2 * parts - 1), items if n <= 96 else 1)


def _plain(code: int) -> Any:
    return inline(lambda: (code,))


def _of_triangle(code: int) -> Any:
    @inline
    def options(UPLO: str) -> tuple[int, bool]:
        if UPLO not in ("L", "U", "l", "u"):
            raise ValueError("UPLO argument must be 'L' or 'U'")
        return code, UPLO in ("U", "u")

    return options


@inline
def _cutting(rcond: Any, hermitian: bool, rtol: Any) -> Any:
    """A cutoff of −1 depends on the shape."""
    if rcond is not None:
        if rtol is None or rtol != NO_NUMBER:
            raise ValueError("`rtol` and `rcond` can't be both set.")
        return _PINV, max(float(rcond), 0.0), hermitian
    if rtol is None:
        return _PINV, -1.0, hermitian
    return _PINV, 1e-15 if rtol == NO_NUMBER else max(float(rtol), 0.0), hermitian


def _declared(
    inputs: Any, answers: Any, options: Any, cost: Any = _cost, **others: Any
) -> Operation:
    answers = tuple(Answer(x) if isinstance(x, str) else x for x in answers)
    return Operation(inputs, answers, options, like_numpy_call, cost, **others)


_FACTORS = MATRIX._replace(name="x1"), SIDES._replace(name="x2", may_be_vector=False)
SOLVE = _declared(
    (SQUARE, SIDES),
    ["nk"],
    _plain(_SOLVE),
    solving.SOLVE.cost,
    folds=lambda sizes, options: sizes.items * (sizes.n + 4) ** 3 > _LONG_WORK,
)
INV = _declared((SQUARE,), ["nn"], _plain(_INV), solving.INVERT.cost)
PINV = _declared((MATRIX,), ["nm"], _cutting, functions.PINV.cost)
DET = _declared((SQUARE,), [""], _plain(_DET))
SLOGDET = _declared((SQUARE,), ["", Answer("", REAL)], _plain(_SLOGDET))
CHOLESKY = _declared((SQUARE,), ["nn"], inline(lambda upper: (_CHOLESKY, upper)))
EIGH = _declared((SQUARE,), [Answer("n", REAL), "nn"], _of_triangle(_EIGH))
EIGVALSH = _declared((SQUARE,), [Answer("n", REAL)], _of_triangle(_EIGVALSH))
MATMUL = _declared(_FACTORS, ["mk"], _plain(_MATMUL))


def _repays_as_stack(code: int, plan: CallPlan) -> bool:
    items, m, n, k, parts = plan.sizes
    if code in (_EIGH, _EIGVALSH):
        return items >= _least_in_lanes(code, n)
    if code != _MATMUL:
        return items >= max(2, min(n, WIDTH))
    work = items * plan.cost.work
    most = TRACED_LANE_SIZE if m == n else _MULTIPLIED_IN_LANES
    if max(m, n, k) <= most and n > 1:
        return work >= 20_000
    # A tile is only as fast as NumPy's BLAS, and with a vector it is slower.
    return items >= 4 and work >= _TILED_WORK[parts - 1] and min(m, k) > 1


def _verdicts(plan: CallPlan, given: Any) -> tuple[bool, bool]:
    """Whether we are the faster if the arrays' strides allow a shortcut, and if not."""
    items, m, n, k, parts = plan.sizes
    code = int(plan.options[0])
    order = max(m, n, k) if code == _MATMUL else min(m, n)
    kinds = "" if code == _MATMUL else "iub"
    is_faster = (
        all(y.dtype.char in "fdFD" or y.dtype.kind in kinds for y in given)
        and items * m * n * k > 0
        and order <= _ORDERS[code][2 * _repays_as_stack(code, plan) + parts - 1]
        and not (code == _EIGH and n == 1 and items > 200)  # NumPy only copies
        and not plan.options[2]
    )
    has_shortcut = plan.threads and all(y.dtype == plan.dtype for y in given)
    is_long = items >= _LONG_STACK or items * plan.cost.work > _LONG_WORK
    return is_faster and (has_shortcut or is_long), is_faster and is_long


def keep_units() -> None:
    """Let astropy's quantities know NumPy's functions, which we hand them to.

    If a program has pointed NumPy's names at ours, astropy knows only ours, and would
    silently give NumPy's answers the wrong units.
    """
    helpers = sys.modules.get("astropy.units.quantity_helper.function_helpers")
    for name, original in vars(NUMPY).items() if helpers else ():
        if (current := getattr(np.linalg, name)) is original:
            continue
        for table in list(vars(helpers).values()):
            if isinstance(table, dict) and current in table:
                table.setdefault(original, table[current])
            elif isinstance(table, set) and current in table:
                table.add(original)


def is_ours(op: Operation, given: Any, keywords: Any = ()) -> bool:
    """Subclasses, other dtypes and every mistake are NumPy's to deal with."""
    known = VERDICTS[op]
    place = finder()(known, (keywords, given, None))
    if place >= 0:
        return known[place][0][0]
    if place < -1:
        return known[-2 - place][0][1]
    if any(type(y) is not np.ndarray for y in given):
        keep_units()
        return False
    try:
        plan = known_plan(
            op, *keywords, *(x for y in given for x in (y.shape, y.dtype))
        )
    except (TypeError, ValueError):
        return False
    verdicts = _verdicts(plan, given)
    VERDICTS[op] = known = with_shortcut(known, verdicts, plan, keywords, given)
    return verdicts[finder()(known, (keywords, given, None)) < -1]
