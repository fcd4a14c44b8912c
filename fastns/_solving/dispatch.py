"""Turns the table of routes into compiled calls. Nothing here names a route."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from .._core.jit.compiler import by_type, inline
from .._core.jit.linker import kernel, switch
from .._core.matrix.simd.vector import Mask, PerItem, any_of
from .._core.matrix.storage import Matrix
from .preconditioners.interface import Preconditioner, Quality, Task
from .problem import METHODS
from .routes import ROUTES, Case

NO_ROUTE = len(ROUTES)
_DEFINITE = np.array([*(route.preconditioner.definite for route in ROUTES), False])
_METHODS = np.array([route.preconditioner.method for route in ROUTES])


class Solver(NamedTuple):
    """The preconditioner of one route, and where it keeps its state."""

    route: int
    room: Matrix  # see `carve_room`


def _as_kernels(p: Preconditioner) -> dict[str, Any]:
    """Make kernels of a preconditioner's operations, and return them by name.

    Each takes a room, and is compiled only if a matrix takes this route.
    """
    lay_out, build, apply, invert = p.lay_out, p.build, p.apply, p.invert

    def building(room: Matrix, task: Task) -> Quality:
        return build(lay_out(room)[0], task)

    def applying(room: Matrix, target: Matrix, source: Matrix) -> None:
        apply(lay_out(room)[0], target, source)

    def inverting(room: Matrix, task: Task, target: Matrix, steps: PerItem) -> PerItem:
        return invert(lay_out(room)[0], task, target, steps)  # type: ignore[misc]

    operations: dict[str, Any] = {"build": building, "apply": applying}
    if invert is not None:
        operations["invert"] = inverting
    for name, function in operations.items():
        function.__name__ = f"{name}_{p.name}"
        kernel(p.variants)(function)
    return operations


_PRECONDITIONERS = {route.preconditioner.name: route.preconditioner for route in ROUTES}
_KERNELS = {name: _as_kernels(p) for name, p in _PRECONDITIONERS.items()}
_build, _apply, _invert = (
    switch([_KERNELS[route.preconditioner.name].get(operation) for route in ROUTES])
    for operation in ("build", "apply", "invert")
)


def kernels_of(p: Preconditioner) -> list[Any]:
    """Return the kernels that build, apply and invert with this preconditioner."""
    return list(_KERNELS[p.name].values())


@inline
def build(solver: Solver, task: Task) -> Quality:
    """Build the route's preconditioner S in its room, and return its quality."""
    return _build(solver.route, (solver.room, task))


@inline
def apply(solver: Solver, target: Matrix, source: Matrix) -> None:
    """Write S⁻¹·source to ``target``."""
    _apply(solver.route, (solver.room, target, source))


@inline
def invert(solver: Solver, task: Task, target: Matrix, steps: PerItem) -> PerItem:
    """Write M⁻¹ to ``target``, and return ``steps`` plus the steps that it took."""
    return _invert(solver.route, (solver.room, task, target, steps))


@inline
def is_definite(route: int) -> bool:
    """Whether the route needs a positive definite matrix. False for NO_ROUTE."""
    return _DEFINITE[route]


@inline
def method_of(route: int) -> int:
    """Return the route's code for `Result.method`."""
    return _METHODS[route]


@by_type
@functools.cache
def choose(model: Any, case: Any, first: Any, definite: Any, general: Any) -> Any:
    """Return the first route from ``first`` on that suits any lane, or NO_ROUTE.

    ``definite`` and ``general`` are the lanes that may take each sort of route.
    """
    # There are few cases, so tabulate every answer while compiling.
    values = [METHODS if name == "method" else (False, True) for name in Case._fields]
    rows = np.full([*map(len, values), NO_ROUTE + 1, 2], NO_ROUTE, np.int8)
    for fields in itertools.product(*values):
        row = rows[tuple(map(int, fields))]
        for number, (p, when) in reversed(list(enumerate(ROUTES))):
            if model.variant in p.variants and when(Case(*fields)):
                row[: number + 1, int(p.definite)] = number
    table = rows.ravel()
    strides = rows.strides

    def look_up(
        model: Any, case: Case, first: int, definite: Mask, general: Mask
    ) -> int:
        place = 2 * first
        for i in range(len(case)):
            place += case[i] * strides[i]
        for_any = table[place] if any_of(general) else NO_ROUTE
        return min(for_any, table[place + 1] if any_of(definite) else NO_ROUTE)

    return look_up
