"""Conjugate transposes, by shuffles for tiles and entry by entry for lanes."""

from typing import Any

from .._jit.compiler import by_type
from .._jit.linker import kernel
from .._jit.target import TILES
from .chunks import load, store
from .packing import transpose_in
from .simd.vector import conjugate
from .storage import Matrix, chunks, itemsize, parts_in


@kernel(TILES)
def adjoint_tile(target: Matrix, source: Matrix) -> None:
    transpose_in(target, source, source.address, source.stride * itemsize(source))
    for i in range(target.rows if parts_in(target) == 2 else 0):
        for c in range(chunks(target)):
            store(target, i, c, conjugate(load(target, i, c)))


def _of_tile(target: Matrix, source: Matrix) -> None:
    adjoint_tile(target, source)


def _of_lanes(target: Matrix, source: Matrix) -> None:
    for i in range(target.rows):
        for j in range(target.columns):
            store(target, i, j, conjugate(load(source, j, i)))


@by_type
def adjoint(target: Any, source: Any) -> Any:
    """target = sourceᴴ. They must not overlap."""
    return _of_tile if target.span > 1 else _of_lanes
