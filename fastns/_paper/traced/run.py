"""The traced kernel: the start, a loop over the step, the stopping rule and the answer.

It has no remedies. An item that is not finite, is singular, is near the limits of the
range or only seems to meet an rtol gets a residual of NaN, and is left to run.py.
"""

import math
from typing import Any, NamedTuple

from llvmlite import ir

from ..._core.matrix.packing import Group
from ..._core.tracing.batches import Batch
from ..._core.tracing.formulas import Formula
from ..._core.tracing.symbols import as_stored, total, uniform, where
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import if_any, if_ordered, trace, while_any
from ..._results import CONVERGED, MAX_ITERATIONS, SINGULAR
from .. import program
from ..recipes import EXPAND
from ..running.returned import CLEAR_OF_ROUNDING
from ..running.state import Operands
from ..stopping import GO_ON, IN_DOUBT, is_borderline, stopping_rule
from .inputs import Inputs, in_run_precision, is_well_in_range, size_of_row
from .measures import Measures, true_residual
from .registers import Registers

_judge = stopping_rule(where)


class Limits(NamedTuple):
    """When a run stops, and where it notes its residuals."""

    rtol: float  # 0 for working precision
    first_stop: int  # the earliest step at which it may stop
    last_stop: int
    history: int  # the address of a row of float64 for each item
    capacity: int  # its length; steps beyond so many are left out


class Ending(NamedTuple):
    """How each item stood when it stopped."""

    status: Any
    steps: Any
    residual: Any
    backward_error: Any


def _keep(answer: Table, iterate: Table, wanted: Any = None) -> None:
    """Copy the iterate to the answer, in the wanted lanes or else in all."""
    for i in range(answer.rows):
        for j in range(answer.columns):
            answer.put(i, j, iterate[i, j], wanted)


def _iterate(
    batch: Batch, registers: Registers, measures: Measures, stop: Limits, usual: Any
) -> tuple[Table, Ending]:
    """Step until every lane has stopped; return each one's last iterate and ending."""
    source = trace.layout.source
    iterate = registers[program.THETA if source.sides else program.G]
    answer = Table(iterate.rows, iterate.columns)
    _keep(answer, iterate)
    ending = Ending(*(Variable(math.nan) for _ in Ending._fields))
    active = Variable(usual)
    first_inverse_norm = measures.inverse_norm()
    now_residual, now_contraction = map(Variable, measures.norms())
    first_contraction = now_contraction.get()
    last_residual, last_contraction = Variable(0.0), Variable(0.0)
    last_stop = uniform(stop.last_stop)

    for k in while_any(active):
        residual, contraction = now_residual.get(), now_contraction.get()
        with if_ordered(k, "<", stop.capacity):
            batch.write_to_rows(stop.history, stop.capacity, k, residual)
        with if_ordered(k, ">=", stop.first_stop):
            now = measures.whole(residual, contraction)
            first = now._replace(
                contraction=first_contraction, inverse_norm=first_inverse_norm
            )
            last = now._replace(
                residual=last_residual.get(), contraction=last_contraction.get()
            )
            steps = uniform(k)
            is_final = steps >= last_stop
            status = _judge(measures.aim, first, last, now, steps > 0.0, is_final)
            is_free = uniform(stop.first_stop) < last_stop
            status = where(
                is_free & is_borderline(measures.aim, now, status), IN_DOUBT, status
            )
            stops = active.get() & (is_final | ~status.equals(GO_ON))
            with if_any(stops):
                _keep(answer, iterate, stops)
                figures = status, steps, residual, now.backward_error
                for kept, figure in zip(ending, figures, strict=True):
                    kept.set(where(stops, figure, kept.get()))
                active.set(active.get() & ~stops)
        with if_any(active.get()):
            last_residual.set(residual)
            last_contraction.set(contraction)
            registers.run(source.programs.step)
            residual, contraction = measures.norms()
            now_residual.set(residual)
            now_contraction.set(contraction)
    return answer, Ending(*(kept.get() for kept in ending))


def _deliver(
    batch: Batch, x: Any, iterate: Formula, inputs: Inputs
) -> tuple[Table, Any]:
    """Write the answer. Return it as stored, in b's scales, and where it fits."""
    layout = trace.layout
    rows, n = iterate.rows, layout.order
    solves = layout.source.sides > 0
    written = Table(n, rows)
    answer = written.transposed() if solves else written
    if solves:
        overs = [1.0 / scale for scale in inputs.scales]
        unscaled = Formula(rows, n, lambda i, j: iterate.entry(i, j) * overs[i])
        unscaled.each_entry(as_stored).write_to(answer)
    else:
        iterate.each_entry(as_stored).write_to(answer)
    batch.write(x, written)

    def is_held(size: Any) -> Any:
        return is_well_in_range(size) & is_well_in_range(size, layout.stored)

    sizes = [size_of_row(answer, i) for i in range(rows)]
    if not solves:
        return answer, inputs.is_usual & is_held(total(sizes))
    fits = inputs.is_usual
    for size, has_side in zip(sizes, inputs.has_side, strict=True):
        fits &= is_held(size) | ~has_side
    Formula(rows, n, lambda i, j: answer[i, j] * inputs.scales[i]).write_to(answer)
    return answer, fits


def _vouch(answer: Table, inputs: Inputs, ending: Ending, rtol: Any) -> Any:
    """Return the stored answer's residual, or NaN where the ending is in doubt."""
    layout = trace.layout
    is_single = layout.source.in_single
    is_rounded = layout.is_widened and not is_single
    is_blurred = ending.backward_error < (math.inf if is_rounded else CLEAR_OF_ROUNDING)
    residual = Variable(ending.residual)
    with if_any(is_blurred):
        true = true_residual(answer, inputs, not (is_single or is_rounded))
        residual.set(where(is_blurred, true, ending.residual))
    misses = ending.status.equals(CONVERGED) & (residual.get() > rtol) & (rtol > 0.0)
    is_left = misses | ending.status.equals(SINGULAR) | ending.status.equals(IN_DOUBT)
    return where(is_left, math.nan, residual.get())


def whole_run(operands: Operands, stop: Limits, items: Group, figures: int) -> int:
    """Run a batch, and hand in each item's residual, steps and status."""
    layout = trace.layout
    source = layout.source
    batch = Batch(items, figures)
    rtol = uniform(stop.rtol)
    registers = Registers()
    for _ in batch:
        inputs = Inputs(batch, operands, registers)
        batch.prefetch(operands.x, Table(layout.order, source.sides or layout.order))
        with in_run_precision():
            registers.write_constants()
            registers.run(source.programs.start)
            iterate = registers[program.G]
            if source.method != EXPAND:
                registers.run(source.programs.terms)
                measures = Measures(registers, inputs, uniform(stop.rtol), rtol > 0.0)
                iterate, ending = _iterate(
                    batch, registers, measures, stop, inputs.is_usual
                )
        answer, fits = _deliver(batch, operands.x, Formula.of(iterate), inputs)
        if source.method == EXPAND:
            zero = uniform(ir.DoubleType()(0.0))
            batch.hand_in(where(fits, zero, math.nan), zero, zero)
        else:
            residual = where(fits, _vouch(answer, inputs, ending, rtol), math.nan)
            status = where(ending.status.equals(GO_ON), MAX_ITERATIONS, ending.status)
            batch.hand_in(residual, ending.steps, status)
    return ir.IntType(64)(0)
