"""The processor that Numba compiles for, and the variants of a kernel that suit it."""

import platform
from typing import Any, NamedTuple

from llvmlite import binding
from numba import config, types


def _features() -> set[str]:
    listed = config.CPU_FEATURES
    if listed is None:
        try:
            listed = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on some systems
            listed = ""
        if not config.ENABLE_AVX:
            listed = ""
    return {feature[1:] for feature in listed.split(",") if feature.startswith("+")}


FEATURES = _features()
_ARM = platform.machine().lower() in ("arm64", "aarch64")

VECTOR_BYTES = 64 if "avx512f" in FEATURES else 32 if "avx" in FEATURES else 16
REGISTERS = 32 if VECTOR_BYTES == 64 or _ARM else 16
# The float64 numbers in a register.
WIDTH = VECTOR_BYTES // 8

DTYPES = (types.float32, types.float64, types.complex64, types.complex128)
DOUBLE_DTYPES = (types.float64, types.complex128)
_SINGLE = {types.float64: types.float32, types.complex128: types.complex64}


def real_of(dtype: Any) -> Any:
    return getattr(dtype, "underlying_float", dtype)


def double_of(dtype: Any) -> Any:
    return DOUBLE_DTYPES[isinstance(dtype, types.Complex)]


def per_register(dtype: Any) -> int:
    return 8 * VECTOR_BYTES // real_of(dtype).bitwidth


class Variant(NamedTuple):
    """One compiled form of a generic kernel: the type of its matrices.

    A chunk of such a matrix is ``span`` columns of ``lanes`` different matrices.
    """

    dtype: Any = types.float64
    lanes: int = 1
    span: int = WIDTH
    small: bool = False  # compiled into a kernel that knows the order
    stepwise: bool = False  # small, and yet it iterates
    size: int = 0  # that order, in that kernel

    @property
    def label(self) -> str:
        label = f"{self.dtype}x{self.lanes}"
        if self.span not in (1, per_register(self.dtype)) or self.is_scalar:
            label += f"s{self.span}"
        return label + (f"n{self.size}" if self.small else "") + "i" * self.stepwise

    @property
    def is_scalar(self) -> bool:
        return self.lanes == self.span == 1

    @property
    def real(self) -> "Variant":
        return self._replace(dtype=real_of(self.dtype))

    @property
    def narrow(self) -> "Variant":
        """Single precision in the same chunks, so that the two mix in one loop."""
        return self._replace(dtype=_SINGLE.get(self.dtype, self.dtype))


def tile(dtype: Any) -> Variant:
    return Variant(dtype, 1, per_register(dtype))


def lanes(dtype: Any) -> Variant:
    # A factor is one long chain of steps, and a second register fills its waits. A
    # complex entry has two anyway.
    return Variant(dtype, per_register(dtype) * (2 if dtype == types.float64 else 1), 1)


TILES = tuple(map(tile, DTYPES))
LANES = tuple(map(lanes, DTYPES))
DOUBLE_TILES = tuple(map(tile, DOUBLE_DTYPES))
DOUBLES = (*DOUBLE_TILES, *map(lanes, DOUBLE_DTYPES))
REAL_DOUBLES = (tile(types.float64), lanes(types.float64))
NARROW = tuple(variant.narrow for variant in DOUBLES)
ANY_SIZE = (*TILES, *LANES)
SMALL_LANES = tuple(variant._replace(small=True) for variant in LANES)
SMALL_TILES = tuple(variant._replace(small=True) for variant in DOUBLE_TILES)
# One lane, and so no vectors at all.
SCALARS = tuple(variant._replace(span=1) for variant in SMALL_TILES)
FOR_FACTORS = (*ANY_SIZE, *SMALL_LANES, *SMALL_TILES, *SCALARS)
STEPWISE = lanes(types.float64)._replace(small=True, stepwise=True)
EVERY = (*FOR_FACTORS, STEPWISE)
