"""How much work repays a thread, and how much makes a slab."""

# Work is counted in multiply-adds, with an allowance for what goes on around them.
# THREAD_WORK repays the start of a thread, and SLAB_WORK fills a slab.
THREAD_WORK = 200_000
SLAB_WORK = 200_000_000


def useful_threads(shares: int, work: int) -> int:
    """Return how many threads repay their start, from 1 to ``shares``."""
    return max(1, min(shares, work // THREAD_WORK))
