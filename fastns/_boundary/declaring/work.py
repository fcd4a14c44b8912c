"""How much work repays a thread, and how much makes a slab."""

# Work is counted in multiply-adds, with an allowance for what goes on around them.
# So much repays a thread, and so much makes a slab.
THREAD_WORK = 200_000
SLAB_WORK = 200_000_000


def useful_threads(shares: int, work: int) -> int:
    """As many as repay their start. Small work leaves the thread pool unstarted."""
    return max(1, min(shares, work // THREAD_WORK))
