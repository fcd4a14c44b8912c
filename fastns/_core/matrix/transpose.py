"""Conjugate transposes, by shuffles for tiles and entry by entry for lanes."""

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.target import TILES
from .chunks import load, store
from .packing import pack_transposed
from .simd.vector import conjugate
from .storage import Matrix, chunks, is_tile, itemsize, parts_in


@kernel(TILES)
def adjoint_tile(target: Matrix, source: Matrix) -> None:
    """Write the conjugate transpose of one tile into another."""
    pack_transposed(target, source, source.address, source.stride * itemsize(source))
    if parts_in(target) == 2:
        for i in range(target.rows):
            for c in range(chunks(target)):
                store(target, i, c, conjugate(load(target, i, c)))


@inline
def adjoint(target: Matrix, source: Matrix) -> None:
    """Write the conjugate transpose of source into target. They must not overlap."""
    if is_tile(target):
        adjoint_tile(target, source)
        return
    for i in range(target.rows):
        for j in range(target.columns):
            store(target, i, j, conjugate(load(source, j, i)))
