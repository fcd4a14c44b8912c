"""The rows of the comparison. A section yields functions that each make a `Case`."""

from . import (
    embedded,
    fitting,
    functions,
    linalg,
    methods,
    safety,
    single,
    stacks,
    sweeps,
    tracking,
)

SECTIONS = {
    section.__name__: section
    for section in (
        stacks.stacks,
        stacks.other_stacks,
        sweeps.conditions,
        single.single,
        embedded.embedded,
        tracking.tracking,
        functions.functions,
        linalg.linalg,
        fitting.fitting,
        methods.methods,
        safety.safety,
        stacks.one_thread,
        stacks.avx2,
        methods.product_kernel,
    )
}
# These are of use to developers alone, and run only when named.
UNPUBLISHED = {"product_kernel"}
