"""The rows of the comparison. A section yields functions that each make a `Case`."""

from . import (
    embedded,
    factors,
    fitting,
    functions,
    hosted,
    large,
    linalg,
    methods,
    safety,
    single,
    stacks,
    streams,
    sweeps,
    tracking,
    vectorizing,
)

SECTIONS = {
    section.__name__: section
    for section in (
        stacks.stacks,
        sweeps.conditions,
        methods.methods,
        hosted.hosted,
        single.single,
        large.large,
        embedded.embedded,
        tracking.tracking,
        functions.functions,
        factors.factors,
        linalg.linalg,
        vectorizing.vectorizing,
        fitting.fitting,
        streams.streams,
        safety.safety,
        stacks.other_stacks,
        stacks.one_thread,
        stacks.avx2,
        methods.product_kernel,
    )
}
# These are of use to developers alone, and run only when named.
UNPUBLISHED = {"avx2", "product_kernel"}
