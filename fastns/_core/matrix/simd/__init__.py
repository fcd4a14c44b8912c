"""Numbers as kernels hold them: scalars and SIMD vectors, real and complex."""
