"""Products, norms and copies, for one matrix or for one matrix per SIMD lane."""
