"""A vectorized function, and its compiled form for each set of shapes and dtypes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.core import serialize
from numba.core.compiler_lock import global_compiler_lock

from .._boundary.checks.arrays import Array, working_dtype
from .._boundary.declaring.plans import Form
from .kernels.linking import LinkedFunction
from .recording.freezing import Freezer
from .recording.whole import answers_in, record
from .signature import CoreSignature


def input_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the dtype in which the function gets an argument that has this one."""
    return dtype if dtype.kind == "b" else working_dtype(dtype)


def name_index(error: Exception, index: Sequence[Any]) -> None:
    """Add to an error's message the index in the stack of the item that raised it."""
    original = vars(error).setdefault("_original_args", error.args)
    error._index = index = tuple(map(int, index))  # type: ignore[attr-defined]
    if index:
        where = f"at index {index[0] if len(index) == 1 else index} of the stack"
        if original and isinstance(original[0], str):
            error.args = (f"{original[0]} ({where})", *original[1:])
        else:
            error.args = (*original, where)


class CompiledForm:
    """The function for one set of core shapes and dtypes."""

    def __init__(self, function: "VectorizedFunction", inputs: Sequence[Form]) -> None:
        self.function, self.inputs = function, inputs
        recording, self.answers = record(function.frozen, function.signature, inputs)
        self.linked = LinkedFunction(recording, function.signature, self)

    def answer_plainly(
        self, inputs: Sequence[Array], answers: Sequence[Array], marks: Array
    ) -> None:
        """Have the plain function answer the marked items; its error names the item.

        All arrays have the stack of ``marks``.
        """
        function = self.function
        for answer in answers:
            if answer.dtype.kind in "fc":
                answer[marks != 0] = np.nan  # in case an error leaves some unanswered
        for index in map(tuple, np.argwhere(marks)):
            items = (
                y[index].astype(dtype).reshape(shape)[()]
                for y, (shape, dtype) in zip(inputs, self.inputs, strict=True)
            )
            try:
                found = answers_in(function.frozen(*items), function.signature)
            except Exception as error:
                name_index(error, index)
                raise
            for answer, value in zip(answers, found, strict=True):
                answer[index] = np.reshape(value, answer.shape[marks.ndim :])


class VectorizedFunction:
    """A function of one item with its signature, and the forms compiled so far."""

    def __init__(self, pyfunc: Any, signature: CoreSignature) -> None:
        self.pyfunc, self.signature = pyfunc, signature
        self.forms: dict[tuple[Form, ...], CompiledForm] = {}
        self.sides: list[int] = []  # the lengths of the arrays among its constants

    @functools.cached_property
    def frozen(self) -> Callable[..., Any]:
        """Return the function with the values that it uses at its first call."""
        freezer = Freezer(self.pyfunc)
        function = freezer.frozen(self.pyfunc)
        self.sides = freezer.sides
        return function

    def form_for(self, inputs: tuple[Form, ...]) -> CompiledForm:
        """Return the form for these core shapes and dtypes, compiled if need be."""
        with global_compiler_lock:
            if inputs not in self.forms:
                try:
                    self.forms[inputs] = CompiledForm(self, inputs)
                except Exception:
                    if not self.forms:  # so that the caller can mend a constant
                        vars(self).pop("frozen", None)
                    raise
            return self.forms[inputs]

    def __reduce__(self) -> Any:
        """Pickle the frozen function by value, and none of the compiled forms."""
        pickled = vars(self).get("_pickled") or serialize.dumps(self.frozen)
        self._pickled = pickled
        return _unpickled, (pickled, self.signature)


@functools.lru_cache(maxsize=256)
def _unpickled(pickled: bytes, signature: CoreSignature) -> VectorizedFunction:
    """Return the function of a pickle. The tasks of a Dask worker share one."""
    function = VectorizedFunction(serialize.loads(pickled), signature)
    vars(function)["frozen"] = function.pyfunc
    return function
