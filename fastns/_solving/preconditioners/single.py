"""Makes any factor work on M rounded to single precision, in half the time.

Richardson's iteration makes up the other digits, if M is not too ill-conditioned.
"""

from typing import Annotated, Any, NamedTuple

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import DOUBLE_TILES, tile
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import load, per_item, real_chunk, store
from ..._core.matrix.elementwise import copy
from ..._core.matrix.simd.exponents import exponent, ldexp
from ..._core.matrix.simd.vector import larger_part, maximum
from ..._core.matrix.storage import (
    Matrix,
    MatrixType,
    as_tile,
    block,
    chunks,
    matrix_like,
    narrow,
    nothing_like,
    span_of,
)
from ..._results import CONVERGED, SINGULAR
from .interface import Preconditioner, Quality, Task, quality_of

# ‖S⁻¹‖·‖M − S‖ up to which the steps cost less than a second factor.
_REACH = 0.25

Singles = Annotated[Matrix, lambda variant: MatrixType(tile(variant.narrow.dtype))]


class RoundedSystem(NamedTuple):
    """M in single precision, with the factor's room and scratch to apply it."""

    matrix: Singles
    given: Singles  # the columns of one chunk, to which S⁻¹ is applied
    image: Singles  # S⁻¹·given
    room: Singles  # the factor's


@inline
def _carve_rounded(room: Matrix) -> RoundedSystem:
    model = as_tile(narrow(room))
    n = room.rows
    given, free = carve(model, room.data, n, 1)
    image, free = carve(model, free, n, 1)
    matrix, free = carve(model, free, n, n)
    return RoundedSystem(matrix, given, image, matrix_like(model, free, n, n, 0))


@inline
def _in_chunks_of(model: Matrix, single: Singles) -> Matrix:
    """Return a view of ``single`` whose chunks have as many entries as the model's."""
    return matrix_like(
        narrow(model), single.data, single.rows, single.columns, single.stride
    )


@kernel(DOUBLE_TILES)
def round_matrix(target: Singles, source: Matrix) -> None:
    """Write ``source`` in single precision to ``target``, with zeros for padding."""
    for i in range(target.rows):
        store(target, i, chunks(target) - 1, 0.0)
    copy(_in_chunks_of(source, target), source)


@inline
def _rounded_task(matrix: Singles, task: Task) -> Task:
    """Round the task's M into ``matrix``, and return the task of factoring that."""
    round_matrix(matrix, task.matrix)
    return Task(
        matrix,
        nothing_like(matrix),
        nothing_like(matrix),
        per_item(matrix, task.norm),
        per_item(matrix, task.asymmetry),
        task.active,
        False,
        0.0,
        task.aim,
        task.most_steps,
        task.interruptible,
    )


@inline
def _within_reach(model: Matrix, quality: Quality) -> Quality:
    """Return the quality, changed to SINGULAR if S is too poor to be worth steps."""
    status, steps, inverse_norm, blur = quality
    is_beyond = status == CONVERGED and not inverse_norm * blur < _REACH
    return quality_of(
        model, SINGULAR if is_beyond else status, steps, inverse_norm, blur
    )


@inline
def _round_chunk(given: Singles, source: Matrix, c: int) -> Any:
    """Round chunk c of each row into ``given``, with each column scaled to about 1.

    Return the powers of two taken out. A residual could underflow without them.
    """
    peak = real_chunk(source, 0.0)
    for i in range(source.rows):
        peak = maximum(peak, larger_part(load(source, i, c)))
    for i in range(source.rows):
        store(given, i, 0, 0.0)
        store(
            _in_chunks_of(source, given),
            i,
            0,
            ldexp(load(source, i, c), -exponent(peak)),
        )
    return exponent(peak)


@inline
def _widen_chunk(target: Matrix, c: int, image: Singles, powers: Any) -> None:
    """Write ``image`` to chunk c of each row, with the powers of two put back."""
    for i in range(target.rows):
        store(target, i, c, ldexp(load(_in_chunks_of(target, image), i, 0), powers))


def with_single_factor(factor: Preconditioner) -> Preconditioner:
    """Return the preconditioner that runs ``factor`` on M in single precision.

    It serves solves in double-precision tiles only.
    """
    lay_out_factor = factor.lay_out
    build_factor = factor.build
    apply_factor = factor.apply

    @inline
    def lay_out(room: Matrix) -> tuple[RoundedSystem, Any]:
        s = _carve_rounded(room)
        return s, lay_out_factor(s.room)[1]

    @inline
    def build(s: RoundedSystem, task: Task) -> Quality:
        quality = build_factor(lay_out_factor(s.room)[0], _rounded_task(s.matrix, task))
        return _within_reach(task.matrix, quality)

    @inline
    def apply(s: RoundedSystem, target: Matrix, source: Matrix) -> None:
        for c in range(chunks(source)):
            n = source.rows
            count = min(span_of(source), source.columns - c * span_of(source))
            given = block(s.given, 0, 0, n, count)
            image = block(s.image, 0, 0, n, count)
            powers = _round_chunk(given, source, c)
            apply_factor(lay_out_factor(s.room)[0], image, given)
            _widen_chunk(target, c, image, powers)

    return factor._replace(
        name=f"single_{factor.name}",
        lay_out=lay_out,
        build=build,
        apply=apply,
        invert=None,
        variants=DOUBLE_TILES,
    )
