"""Vector width and register count of the processor that Numba compiles for."""

import platform

from llvmlite import binding
from numba import config, types

from .._jit.signatures import Variant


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

# Elements in a chunk: one float32 register or two float64 ones, so that both
# precisions share a layout.
LANES = VECTOR_BYTES // 4

PRECISIONS = (Variant(1, types.float64), Variant(1, types.float32))
LAYOUTS = (Variant(1), Variant(LANES))
LAYOUTS_AND_PRECISIONS = (
    *PRECISIONS,
    Variant(LANES, types.float64),
    Variant(LANES, types.float32),
)
