"""asv suites (bench_*.py), and `python -m benchmarks.compare` for ratios to peers."""
