"""Finds the dtypes of a function's answers before its shapes are known.

Numba needs them to compile a caller, and knows only the arguments' dtypes by then.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numba.core.errors import TypingError

from ..._vectorizing.forms import Recorded, VectorizedFunction
from ..._vectorizing.recording.refusals import Untraceable
from ..._vectorizing.signature import LONGEST_SIDE

_MOST_TRIALS = 5000


def _likely_cores(function: VectorizedFunction) -> Iterator[list[tuple[int, ...]]]:
    """Yield core shapes: those seen already, then all, the likeliest lengths first."""
    for inputs, _ in list(function.forms):
        yield [shape for shape, _ in inputs]
    cores = function.signature.inputs
    yield [tuple(int(x) if x.isdigit() else 3 for x in core) for core in cores]
    axes = sorted({axis for core in cores for axis in core if not axis.isdigit()})
    likely = dict.fromkeys((*function.sides, 3, 2, 4, *range(1, LONGEST_SIDE + 1)))
    lengths = [x for x in likely if 0 < x <= LONGEST_SIDE]
    for count in range(1, len(lengths) + 1):
        for chosen in itertools.product(lengths[:count], repeat=len(axes)):
            if lengths[count - 1] in chosen or (count == 1 and not axes):
                known = dict(zip(axes, chosen, strict=True))
                yield [tuple(known.get(x) or int(x) for x in core) for core in cores]


def trial_recording(
    function: VectorizedFunction, dtypes: Sequence[np.dtype[Any]]
) -> Recorded:
    """Record the function for these dtypes, and the first shapes that it accepts."""
    first_error = None
    for cores in itertools.islice(_likely_cores(function), _MOST_TRIALS):
        try:
            return function.record(tuple(zip(cores, dtypes, strict=True)))
        except Untraceable as refusal:
            raise TypingError(str(refusal)) from None
        except Exception as error:  # the function may refuse a shape in any way
            first_error = first_error or error
    raise TypingError(
        "fastns.vectorize: the function failed for every shape that was tried, to find "
        f"its answers' dtypes, first with {first_error!r}. Call it once from Python "
        "before it is used in @njit"
    )
