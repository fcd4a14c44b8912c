"""Records that arrive in blocks, and designs that are summed chunk by chunk."""

from functools import partial

import numpy as np

from . import mains
from .bench_families import _Timed, public
from .fixtures import generator, normal


def fed(blocks, **options):
    """A call that gives these blocks to a tracker, and returns the last one's rows."""
    tracker = public("HarmonicTracker")(mains.FS, mains.HERTZ, mains.WINDOW, **options)

    def run():
        for block in blocks:
            rows = tracker.update(block)
        return rows

    return run


def long_design(rows, columns, chunks=8):
    """A design and a target in memory, as Dask arrays."""
    import dask.array as da

    a, b = normal(generator(), (rows, columns)), normal(generator(), 2 * rows)[rows:]
    length = -(-rows // chunks)
    return da.from_array(a, (length, -1), name=False), da.from_array(
        b, length, name=False
    )


class Blocks(_Timed):
    params = ((False, True), (1, 64, 1024))
    param_names = ("follow", "block")

    def prepare(self, follow, block):
        return fed(np.split(mains.drifting(2048), 2048 // block), follow=follow)


class LongDesign(_Timed):
    params = (5, 50)
    param_names = ("columns",)

    def prepare(self, columns):
        public("HarmonicTracker")  # which came with the sums by chunks
        try:
            import dask
        except ImportError:
            raise NotImplementedError("Dask is absent") from None
        with dask.config.set({"array.chunk-size": "1MiB"}):
            fit = public("least_squares")(*long_design(1_000_000 // columns, columns))
        return partial(fit.compute, scheduler="sync")
