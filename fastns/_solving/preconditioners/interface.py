"""What a preconditioner is given, and what it provides."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..._core.elimination.substitution import Triangles, estimate_inverse_norm
from ..._core.jit.compiler import inline
from ..._core.jit.target import Variant
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import per_item
from ..._core.matrix.simd.vector import Mask, PerItem, any_of, where
from ..._core.matrix.storage import Matrix, epsilon, span_of


class Task(NamedTuple):
    """What a preconditioner is built from, and the limits that it works within."""

    matrix: Matrix  # M, which is only read
    identity: Matrix
    guess: Matrix  # a guess at M⁻¹, or absent
    norm: PerItem  # ‖M‖₁
    asymmetry: PerItem  # as in `Structure`
    active: Mask  # the other lanes may hold anything
    inverting: bool  # `invert` will follow, so no estimate of ‖M⁻¹‖ is needed
    harmless: float  # below this condition number, a bound will do for an estimate
    aim: float  # the backward error that `invert` should reach
    most_steps: int
    interruptible: bool


class Quality(NamedTuple):
    """How building S ended, and what S says about M's condition."""

    status: PerItem
    steps: PerItem
    inverse_norm: PerItem  # an estimate of ‖M⁻¹‖₁
    blur: PerItem  # about ‖M − S‖, within which S cannot tell M from singular


@inline
def quality_of(
    model: Matrix, status: Any, steps: Any, inverse_norm: Any, blur: Any
) -> Quality:
    """Return a `Quality` with each field converted to the model's `PerItem`."""
    return Quality(
        per_item(model, status),
        per_item(model, steps),
        per_item(model, inverse_norm),
        per_item(model, blur),
    )


@inline
def carve_room(model: Matrix, free: Any, n: int) -> tuple[Matrix, Any]:
    """Reserve space for any preconditioner's state.

    Return a square at its start, spare until S is built, and the free pointer.
    """
    return carve(model, free, n, n)[0], carve(
        model, free, 3 * n + 16, n + 4 * span_of(model)
    )[1]


class Preconditioner(NamedTuple):
    """The functions of one preconditioner, and the matrices that it suits."""

    name: str
    # (room) -> (state, the pointer past it)
    lay_out: Callable[..., Any]
    # (state, task) -> Quality
    build: Callable[..., Any]
    # (state, target, source): target = S⁻¹·source
    apply: Callable[..., Any]
    # (state, task, target, steps so far) -> steps; target = M⁻¹ to the task's aim
    invert: Callable[..., Any] | None  # None if it is for solves only
    method: int  # for Result.method
    definite: bool  # it needs a Hermitian positive definite M
    variants: Sequence[Variant]


@inline
def inverse_norm_of(s: Triangles, task: Task, bound: PerItem, blur: PerItem) -> PerItem:
    """Return ‖M⁻¹‖₁: ``bound`` where that is harmless, and an estimate elsewhere.

    The bound, from the determinant, spares most small matrices the estimate.
    """
    rough = per_item(task.matrix, bound)
    # A blur beyond rounding counts as a larger norm.
    unclear = task.active & ~(rough * blur < task.harmless * epsilon(task.matrix))
    if task.inverting or not any_of(unclear):
        return rough
    return where(unclear, per_item(task.matrix, estimate_inverse_norm(s)), rough)
