"""The functions, traced for a batch whose smaller side is a small order.

Each scales, steps and checks as the general kernels do, but has no remedies. It hands
in an error of NaN for an item that it cannot vouch for.
"""

import math
from typing import Any, NamedTuple

from .._core.elimination.traced import (
    determinant_of,
    factor_hermitian_rows,
    factor_with_any_pivots,
    has_positive_pivots,
    substitute,
)
from .._core.matrix.precision import EPS
from .._core.tracing.batches import (
    Batch,
    layouts_and_lone,
    layouts_in_double,
    traced_stage,
)
from .._core.tracing.formulas import Formula, identity
from .._core.tracing.symbols import (
    as_stored,
    maximum,
    minimum,
    minus_product,
    root_below,
    sqrt,
    squared,
    total,
    uniform,
    unit_scale,
    where,
    worse_of,
)
from .._core.tracing.tables import Table, Variable
from .._core.tracing.trace import if_any, limits, trace, while_any
from .._factors.decompositions.traced_jacobi import (
    orthogonalize_rows,
    sign_of_determinant,
)
from .._solving.small.verify import identity_rows
from .polar import GRAM_FLOOR, GREATEST_SCALE
from .pseudo_inverse import GREATEST_CONDITION, MOST_STEPS
from .request import INVERSE_ROOT, POLAR, PSEUDO_INVERSE, ROOT, ROTATION

LEAST_ORDER, GREATEST_ORDER = 2, 4
# A form is the code of a function, or one of these other shapes of a pseudo-inverse.
TALL, WIDE = ROTATION + 1, ROTATION + 2
# From GRAM_FLOOR the polar steps reach working precision well within so many.
_MOST_POLAR_STEPS = 30.0


class Tolerances(NamedTuple):
    """What a call asks of a traced kernel. These are its options 4 to 7."""

    aim: float  # of the polar steps
    enough: float  # the error that is accepted
    least: float  # an eigenvalue or singular value, over the largest, that is kept
    is_proper: float  # 1 if the polar factor must be a rotation, or 0


class TracedAnswer(NamedTuple):
    """An answer's error, whether it passed the other checks, and its steps."""

    error: Any
    is_sound: Any
    steps: Any


def _trace_of(h: Formula) -> Any:
    """Return the sum of the magnitudes of a Hermitian matrix's diagonal."""
    return total(abs(h.entry(i, i).real) for i in range(h.rows))


def _factor(h: Formula) -> tuple[Any, Any]:
    """Return a Hermitian matrix's factor, and where it is positive definite."""
    f = factor_hermitian_rows(h.all_rows())
    return f, has_positive_pivots(f)


def _orthonormalize(a: Formula, table: Table, aim: Any) -> tuple[Any, Any]:
    """Write the polar factor of A to the table, by the steps of polar.py.

    Return where A is regular enough for them, and their number.
    """
    x = Formula.of(table)
    gram = (a.adjoint() @ a).kept(True)
    scale = 1.0 / minimum(gram.rough_norm(), _trace_of(gram))
    (a * sqrt(scale)).write_to(table)
    # The trace of the inverse bounds the least singular value.
    inverse = substitute(_factor(gram * scale)[0], identity_rows(a.rows))
    low = Variable(1.0 / sqrt(_trace_of(Formula.of_rows(inverse))))
    is_regular = low.get() > GRAM_FLOOR
    active = Variable(is_regular)
    count = Variable(0.0)
    for _ in while_any(active):
        deviation = (x.adjoint() @ x - identity()).kept(True)
        error = deviation.rough_norm()
        goes_on = active.get() & (error > aim)
        least = maximum(low.get(), sqrt(where(error < 1.0, 1.0 - error, 0.0)))
        scale = minimum(sqrt(3.0 / (1.0 + least + least * least)), GREATEST_SCALE)
        cubic = where(goes_on, -0.5 * scale * scale * scale, 0.0)
        same = where(goes_on, 1.5 * scale + cubic, 1.0)
        (x * same + x @ deviation * cubic).write_to(table)
        low.set(minimum(least * (same + cubic * (least * least - 1.0)), same))
        count.set(count.get() + where(goes_on, 1.0, 0.0))
        # The step has squared the error, so there is no need to see it again.
        active.set(goes_on & (error * error > aim) & (count.get() < _MOST_POLAR_STEPS))
    return is_regular, count.get()


def _as_returned(x: Formula, table: Table, scale: Any) -> Formula:
    """Write X times a power of two, rounded as the caller gets it, to the table.

    Return that rounded answer in the scale of X.
    """
    (x * scale).each_entry(as_stored).write_to(table)
    return Formula.of(table) * (1.0 / scale)


def _polar(a: Formula, table: Table, _: Any, d: Tolerances) -> TracedAnswer:
    """Write the polar factor of A to the table, and check it."""
    is_sound, steps = _orthonormalize(a, table, d.aim)
    u = _as_returned(Formula.of(table), table, 1.0)
    norm = a.norm()
    h = (u.adjoint() @ a).kept()
    deviation = (u.adjoint() @ u - identity()).kept(True).norm()
    error = worse_of(deviation, (h - h.adjoint()).norm() / norm)
    is_kept = Variable(_factor(h.hermitian_part() + identity() * (d.enough * norm))[1])
    with if_any(d.is_proper > 0.0):
        determinant = determinant_of(factor_with_any_pivots(u.all_rows()))
        is_kept.set(is_kept.get() & (determinant.real > 0.0))
    return TracedAnswer(error, is_sound & is_kept.get(), steps)


def _root(a: Formula, table: Table, unit: Any, d: Tolerances) -> TracedAnswer:
    """Write the root or inverse root of A to the table and check it, as in roots.py."""
    n = a.rows
    h = a.hermitian_part()
    norm = h.norm()
    f, is_sound = _factor(h)
    # With a margin, so that only the general kernels decide that A is not Hermitian.
    allowed = 0.9 * math.sqrt(limits(trace.layout.stored).eps)
    is_sound &= (a - a.adjoint()).rough_norm() <= allowed * norm
    scales = [sqrt(over) for over in f.over_pivots]
    r = Formula(n, n, lambda i, j: f.upper[i][j] * scales[i] if j >= i else 0.0).kept()
    is_regular, steps = _orthonormalize(r, table, d.aim)
    u = Formula.of(table)
    if trace.layout.mode == ROOT:
        x = _as_returned((u.adjoint() @ r).hermitian_part(), table, 1.0 / unit).kept()
        return TracedAnswer(
            (x @ x - h).kept(True).norm() / norm, is_sound & is_regular, steps
        )
    rows = u.all_rows()
    for k in reversed(range(n)):
        for j in range(k + 1, n):
            rows[k] = minus_product(rows[k], r.entry(k, j), rows[j])
        rows[k] = rows[k] * scales[k]
    squares = total(squared(row[j]) for row in rows for j in range(n))
    is_sound &= is_regular & (norm * squares * d.least < 1.0)
    x = _as_returned(Formula.of_rows(rows).hermitian_part(), table, unit).kept()
    error = ((x @ h).kept() @ x - identity()).norm() / (norm * squared(x.norm()))
    return TracedAnswer(error, is_sound, steps)


def _pseudo_inverse(a: Formula, table: Table, unit: Any, d: Tolerances) -> TracedAnswer:
    """Write the pseudo-inverse to the table as pseudo_inverse.py does, and check it.

    The products are written for a tall matrix, and mirrored for a wide one.
    """

    def times(left: Formula, right: Formula) -> Formula:
        return right @ left if trace.layout.mode == WIDE else left @ right

    gram = times(a.adjoint(), a).kept(True)
    f, is_sound = _factor(gram)
    inverse = Formula.of_rows(substitute(f, identity_rows(gram.rows))).kept(True)
    condition = gram.rough_norm() * inverse.rough_norm()
    is_sound &= (condition < GREATEST_CONDITION) & (condition * squared(d.least) < 0.99)
    times(inverse, a.adjoint()).write_to(table)
    x = Formula.of(table)
    norm = a.norm()
    aim = maximum(EPS * norm * x.rough_norm(), d.aim)
    active = Variable(is_sound)
    count = Variable(0.0)
    for _ in while_any(active):
        residual = (times(x, a) - identity()).kept()
        error = residual.rough_norm()
        goes_on = active.get() & (error > aim)
        share = where(goes_on, 1.0, 0.0)
        with if_any(goes_on):
            (x - times(residual, x) * share).write_to(table)
        count.set(count.get() + share)
        active.set(goes_on & (error * error > aim) & (count.get() <= MOST_STEPS))
    if trace.layout.mode == PSEUDO_INVERSE:
        is_hermitian = (a - a.adjoint()).rough_norm() <= 0.0
        h = x.hermitian_part()
        x = Formula(
            a.rows, a.rows, lambda i, j: where(is_hermitian, h.entry(i, j), table[i, j])
        )
    x = _as_returned(x, table, unit * unit)
    size = x.norm()
    projector = times(x, a).kept()
    error = worse_of(
        (times(a, projector) - a).norm() / norm, (times(projector, x) - x).norm() / size
    )
    is_sound &= count.get() <= MOST_STEPS
    return TracedAnswer(error / (norm * size), is_sound, count.get())


_BY_FORM = {POLAR: _polar, ROOT: _root, INVERSE_ROOT: _root}
_BY_FORM |= dict.fromkeys((PSEUDO_INVERSE, TALL, WIDE), _pseudo_inverse)
_ORDERS = range(LEAST_ORDER, GREATEST_ORDER + 1)


@traced_stage([x for form in _BY_FORM for x in layouts_in_double(_ORDERS, form)])
def evaluate_small(call: Any, batch: Batch) -> None:
    """Evaluate the function of each matrix, and hand in its error and its steps."""
    n, form = trace.layout.order, trace.layout.mode
    shape = call.a.rows if form == TALL else n, call.a.columns if form == WIDE else n
    d = Tolerances._make(map(uniform, call.options[4:8]))
    matrix, answer = Table(*shape), Table(*shape[::-1])
    given = Formula.of(matrix)
    for _ in batch:
        batch.read(call.a, matrix)
        batch.prefetch(call.x, answer)
        # A is scaled by the square of this power of two.
        unit = root_below(unit_scale(given.rough_norm()))
        (given * (unit * unit)).write_to(matrix)
        error, is_sound, steps = _BY_FORM[form](given, answer, unit, d)
        is_right = is_sound & (error <= d.enough)
        batch.hand_in(where(is_right, error, math.nan), steps)
        batch.write(call.x, answer)


@traced_stage([x for x in layouts_and_lone(_ORDERS, _ORDERS) if x.parts == 1])
def nearest_rotation_batch(call: Any, batch: Batch) -> None:
    """Write each matrix's nearest rotation from its SVD, and hand in its error."""
    n = trace.layout.order
    enough = Tolerances._make(map(uniform, call.options[4:8])).enough
    for _ in batch:
        given = batch.formula_of(call.a, n, n)
        a = (given * unit_scale(given.rough_norm())).kept()
        q, _, w, converged = orthogonalize_rows(a)
        sign = sign_of_determinant(q) * sign_of_determinant(w)
        w[-1] = [z * sign for z in w[-1]]
        u = batch.answer(call.x, Formula.of_rows(q).adjoint() @ Formula.of_rows(w))
        h = (u.adjoint() @ a).kept()
        deviation = (u.adjoint() @ u - identity()).kept(True).norm()
        error = worse_of(deviation, (h - h.adjoint()).norm() / a.norm())
        batch.hand_in(where(converged & (error <= enough), error, math.nan))
