"""The processor that Numba compiles for, and the variants of a kernel that suit it."""

import platform
from typing import Any, NamedTuple

from llvmlite import binding
from numba import config, types


def _features() -> set[str]:
    """Return the names of the processor features that Numba may use."""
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
IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_ARM = platform.machine().lower() in ("arm64", "aarch64")

VECTOR_BYTES = 64 if "avx512f" in FEATURES else 32 if "avx" in FEATURES else 16
REGISTERS = 32 if VECTOR_BYTES == 64 or _ARM else 16
# The float64 numbers in a register.
WIDTH = VECTOR_BYTES // 8

DTYPES = (types.float32, types.float64, types.complex64, types.complex128)
DOUBLE_DTYPES = (types.float64, types.complex128)
_SINGLE = {types.float64: types.float32, types.complex128: types.complex64}


def real_of(dtype: Any) -> Any:
    """Return the real dtype of the same precision."""
    return getattr(dtype, "underlying_float", dtype)


def double_of(dtype: Any) -> Any:
    """Return float64 for a real dtype, and complex128 for a complex one."""
    return DOUBLE_DTYPES[isinstance(dtype, types.Complex)]


def per_register(dtype: Any) -> int:
    """Return how many real numbers of a dtype's precision fill a register."""
    return 8 * VECTOR_BYTES // real_of(dtype).bitwidth


class Key(NamedTuple):
    """The three numbers by which a table looks up a variant."""

    mode: int  # tells apart the traced variants that are otherwise alike
    kind: int  # of the caller's arrays: a place in DTYPES
    shape: int  # the order of a traced variant; for any other, whether it has lanes


# The order of a traced variant that learns it at run time.
ANY_ORDER = -1


class Variant(NamedTuple):
    """One compiled version of a generic kernel: the type of its matrices.

    A chunk of such a matrix is ``span`` columns of ``lanes`` different matrices.
    """

    dtype: Any = types.float64
    lanes: int = 1
    span: int = WIDTH

    @property
    def label(self) -> str:
        """Return the variant's part of a kernel's name, such as "float64x16"."""
        is_usual = self.lanes > 1 or self.span == per_register(self.dtype)
        return f"{self.dtype}x{self.lanes}" + ("" if is_usual else f"s{self.span}")

    @property
    def key(self) -> Key:
        """Return the key under which a table finds this variant."""
        return Key(0, DTYPES.index(self.dtype), int(self.lanes > 1))

    @property
    def also_serves(self) -> list[Key]:
        """Return the keys that it serves where a kernel has no variant for them.

        Double precision stands in for single.
        """
        return [self.narrow.key]

    @property
    def real(self) -> "Variant":
        """Return the real variant of the same precision, in the same chunks."""
        return self._replace(dtype=real_of(self.dtype))

    @property
    def narrow(self) -> "Variant":
        """Return single precision in the same chunks, so that both mix in one loop."""
        return self._replace(dtype=_SINGLE.get(self.dtype, self.dtype))

    @property
    def wide(self) -> "Variant":
        """Return double precision in the same chunks."""
        return self._replace(dtype=double_of(self.dtype))


def tile(dtype: Any) -> Variant:
    """Return the variant for one matrix, with consecutive columns in a register."""
    return Variant(dtype, 1, per_register(dtype))


def lanes(dtype: Any) -> Variant:
    """Return the variant for a group of matrices, one in each lane."""
    # Factoring is one long chain of dependent steps, so float64 takes two registers to
    # hide their latency. A complex entry has two anyway.
    return Variant(dtype, per_register(dtype) * (2 if dtype == types.float64 else 1), 1)


TILES = tuple(map(tile, DTYPES))
LANES = tuple(map(lanes, DTYPES))
DOUBLE_TILES = tuple(map(tile, DOUBLE_DTYPES))
DOUBLE_LANES = tuple(map(lanes, DOUBLE_DTYPES))
DOUBLES = (*DOUBLE_TILES, *DOUBLE_LANES)
# One matrix, an entry at a time, for code that is written for lanes.
ONE_LANE = Variant(types.float64, 1, 1)
# Products have no latency to hide, and narrower groups leave them more of the cache.
ONE_REGISTER_LANES = tuple(Variant(dtype, per_register(dtype), 1) for dtype in DTYPES)
# The only one of those that is not in LANES.
SHORT_LANES = ONE_REGISTER_LANES[DTYPES.index(types.float64)]
SINGLE_TILES = tuple(tile(dtype) for dtype in _SINGLE.values())
SINGLE_LANES = tuple(lanes(dtype) for dtype in _SINGLE.values())
SINGLES = (*SINGLE_TILES, *SINGLE_LANES)
# Doubles in the chunks of SINGLES, to carry a caller's data to single precision and
# back. Those that are in LANES already are left out.
WIDE_TILES = tuple(variant.wide for variant in SINGLE_TILES)
WIDE_LANES = tuple(v.wide for v in SINGLE_LANES if v.wide not in LANES)
NARROW = tuple(variant.narrow for variant in DOUBLES)
EVERY = (*TILES, *LANES)
WITH_NARROW = (*EVERY, *(variant for variant in NARROW if variant not in EVERY))
# The variants in which generic code is compiled. Code in them may name any kernel.
NAMEABLE = (*WITH_NARROW, SHORT_LANES)
