"""Builds the ``@njit`` form of a vectorized function from its arguments' types."""

import functools
import inspect
import itertools
import secrets
from collections.abc import Iterator, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.errors import TypingError
from numba.core.typing import Signature
from numba.np.numpy_support import as_dtype

from .._core.boundary.nopython.arguments import (
    apart_from,
    as_dtype_in_njit,
    as_is,
    new_or_given,
    require_apart,
    require_array,
    require_output,
    type_of_argument,
)
from .._core.boundary.nopython.overloads import exposed_type
from .._core.jit.compiler import inline, intrinsic
from .._core.jit.pointers import WORD, address_in, clear_bytes, on_stack
from .._core.jit.tuples import replaced
from .._core.matrix.arena import keep_alive
from .._core.matrix.views import (
    VIEW_BYTES,
    put_view,
    stack_view_of,
    view_in_table,
    view_of,
)
from .._core.stacks.call import (
    VIEW_COUNT,
    VIEWS_OFFSET,
    call_at,
    first_answer,
    view_count,
    views_in,
)
from .compiled_calls import (
    BY_KEY,
    BY_TOKEN,
    core_of_answer,
    dtypes_code,
    find_vectorized,
    hashed,
    run_vectorized,
)
from .recording.calls import LARGEST_ORDER
from .recording.refusals import Untraceable
from .variants import Recorded, VectorizedFunction, input_dtype

_MOST_TRIALS = 5000


def _likely_cores(function: VectorizedFunction) -> Iterator[list[tuple[int, ...]]]:
    """Yield core shapes: those seen already, then all, the likeliest lengths first."""
    for inputs, _ in list(function.variants):
        yield [shape for shape, _ in inputs]
    cores = function.signature.inputs
    yield [tuple(int(x) if x.isdigit() else 3 for x in core) for core in cores]
    axes = sorted({axis for core in cores for axis in core if not axis.isdigit()})
    likely = dict.fromkeys((*function.lengths, 3, 2, 4, *range(1, LARGEST_ORDER + 1)))
    lengths = [x for x in likely if x > 0]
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
            return function.survey(tuple(zip(cores, dtypes, strict=True)))
        except Untraceable as refusal:
            raise TypingError(str(refusal)) from None
        except Exception as error:  # the function may refuse a shape in any way
            first_error = first_error or error
    raise TypingError(
        "fastns.vectorize: the function failed for every shape that was tried, to find "
        f"its answers' dtypes, first with {first_error!r}. Call it once from Python "
        "before it is used in @njit"
    )


_as_scalar = inline(lambda array: array[()])


def key_for(function: VectorizedFunction) -> int:
    """Return the key by which a cached caller finds a function, or 0 if it cannot.

    It can if the function is the first of its name, and is defined at the top level.
    """
    name = getattr(function.pyfunc, "__qualname__", "<unnamed>")
    module = getattr(function.pyfunc, "__module__", "")
    key = hashed(f"{module}.{name} {function.signature.text}")
    is_lasting = "<" not in name and inspect.isfunction(function.pyfunc)
    return key if is_lasting and BY_KEY.setdefault(key, function) is function else 0


def _constant(token: int, is_lasting: bool) -> Any:
    """Return ``token()`` for compiled code. Numba caches it only if it lasts."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        if is_lasting:
            return WORD(token)
        place = context.add_dynamic_addr(builder, token, info="a vectorized function")
        return builder.ptrtoint(place, WORD)

    return intrinsic(lambda typing_context: (types.int64(), emit))


@functools.cache
def _converter(dtype: np.dtype[Any], is_number: bool) -> Any:
    """Return a function that makes an array of this dtype from an argument."""
    scalar = dtype.type
    if is_number:
        return inline(lambda number: np.full((), number, scalar))
    return inline(lambda array: as_dtype_in_njit(array, scalar))


@inline
def _with_kind(view: Any, kind: int) -> Any:
    return replaced(view, kind=kind)


@inline
def _common_length(views: int, count: int) -> int:
    """Return the length of the stack to which a table's first views broadcast."""
    items = 1
    for number in range(count):
        own = view_in_table(views, number).items
        if own != 1:
            if items != 1 and items != own:
                raise ValueError("the stacks do not broadcast")
            items = own
    return items


@functools.cache
def _allocator(axes: int, is_stack: bool, dtype: np.dtype[Any]) -> Any:
    """Return ``(out, items, core) -> array``, which checks ``out`` or allocates one."""
    first, stop, scalar = int(not is_stack), 1 + axes, dtype.type

    @inline
    def new_answer(out: Any, items: int, core: Any) -> Any:
        return new_or_given(out, (items, core.rows, core.columns)[first:stop], scalar)

    return new_answer


def _input_types(function: VectorizedFunction, given: Sequence[Any]) -> list[Any]:
    """Check the arguments' types; return the dtype in which the function gets each."""
    signature = function.signature
    if any(len(core) > 2 for core in (*signature.inputs, *signature.answers)):
        raise TypingError("fastns: inside @njit, an item has at most two axes")
    dtypes = []
    for i, (core, kind) in enumerate(zip(signature.inputs, given, strict=True)):
        kind = type_of_argument(kind)
        if core or not isinstance(kind, types.Number | types.Boolean):
            require_array(kind, f"argument {i}", len(core), len(core) + 1)
        dtypes.append(input_dtype(as_dtype(getattr(kind, "dtype", kind))))
    return dtypes


def _outputs(out: Any, axes: list[int], dtypes: Sequence[Any]) -> list[str]:
    """Check the type of ``out``; return the source of each of its arrays, or none."""
    if type_of_argument(out) is None:
        return []
    if len(dtypes) == 1 and isinstance(out, types.Array):
        require_output(out, "out", axes[0], dtypes[0])
        return ["out"]
    if not isinstance(out, types.BaseTuple) or len(out) != len(dtypes):
        raise TypingError(f"fastns: out must be a tuple of {len(dtypes)} arrays")
    for i, own in enumerate(out):
        require_output(own, f"out[{i}]", axes[i], dtypes[i])
    return [f"out[{i}]" for i in range(len(out))]


def _body(
    function: VectorizedFunction,
    key: int,
    kinds: list[Any],
    answers: Any,
    out: Any,
    further: int,
) -> Any:
    """Return the function that implements a call with these types of arguments.

    It is built from source, since the counts of inputs and answers vary.
    """
    signature = function.signature
    dtypes = _input_types(function, kinds)
    stacked = [
        getattr(kind, "ndim", 0) > len(core)
        for kind, core in zip(kinds, signature.inputs, strict=True)
    ]
    is_stack = any(stacked)
    outputs = _outputs(out, [len(x) + is_stack for x in signature.answers], answers)
    scope = {
        "__name__": __name__,
        "token": _constant(function.token, bool(key)),
        "room": on_stack(
            VIEWS_OFFSET + VIEW_BYTES * view_count(len(kinds), len(answers))
        ),
    }

    first = first_answer(len(kinds))
    lines = [
        "call = call_at(address_in(room()))",
        "views = views_in(call)",
        f"clear_bytes(views, {VIEW_BYTES * VIEW_COUNT})",
    ]
    for i, (kind, dtype) in enumerate(zip(kinds, dtypes, strict=True)):
        is_number = not isinstance(kind, types.Array)
        scope[f"convert{i}"] = _converter(dtype, is_number)
        scope[f"view{i}"] = stack_view_of if stacked[i] else view_of
        value = f"convert{i}(given{i})"
        value = value if is_number else f"apart_from(out, {value})"
        view = f"_with_kind(view{i}(array{i}), {ord(dtype.char)})"
        lines += [f"array{i} = {value}", f"put_view(views, {i}, {view})"]
    lines += [
        f"items = _common_length(views, {len(kinds)})",
        f"dtypes = {dtypes_code(dtypes + answers)}",
        f"variant = find_vectorized({key}, token(), dtypes, views)",
    ]
    returned = []
    for i, (core, dtype) in enumerate(zip(signature.answers, answers, strict=True)):
        scope[f"new{i}"] = _allocator(len(core), is_stack, dtype)
        scope[f"view{first + i}"] = stack_view_of if is_stack else view_of
        scope[f"finish{i}"] = as_is if core or is_stack or outputs else _as_scalar
        out = outputs[i] if outputs else "None"
        lines += [
            f"core = core_of_answer(variant, {len(kinds) + i})",
            f"answer{i} = new{i}({out}, items, core)",
            f"put_view(views, {first + i}, view{first + i}(answer{i}))",
        ]
        returned.append(f"finish{i}(answer{i})")
    if len(outputs) > 1:
        lines.append(f"require_apart(views, {first}, {first + len(answers)})")
    lines.append("run_vectorized(variant, call, items)")
    lines += [f"keep_alive(array{i})" for i in range(len(kinds))]
    lines.append(f"return {', '.join(returned)}")
    parameters = "".join(f"given{i}, " for i in range(len(kinds)))
    parameters += "out" + "".join(f", further{i}" for i in range(further))
    scope |= _USED_BY_SOURCE
    exec(f"def vectorized({parameters}):\n    " + "\n    ".join(lines), scope)
    vectorized = scope["vectorized"]
    vectorized.__qualname__ = f"vectorized_{secrets.token_hex(8)}"
    return vectorized


_USED_BY_SOURCE = {
    "address_in": address_in,
    "call_at": call_at,
    "views_in": views_in,
    "clear_bytes": clear_bytes,
    "core_of_answer": core_of_answer,
    "find_vectorized": find_vectorized,
    "keep_alive": keep_alive,
    "put_view": put_view,
    "run_vectorized": run_vectorized,
    "apart_from": apart_from,
    "_with_kind": _with_kind,
    "_common_length": _common_length,
    "require_apart": require_apart,
}


def _constant_of(name: str, kind: Any) -> Any:
    """Return the value of a further keyword, which must be known while compiling."""
    if isinstance(kind, types.Literal):
        return kind.literal_value
    if isinstance(kind, types.NoneType):
        return None
    raise TypingError(
        f"fastns: inside @njit, {name} must be a constant string, integer, flag or "
        "None. To pass other numbers, list the argument in the signature"
    )


class NjitForm:
    """A function inside ``@njit``, with the values that it reads when first typed."""

    def __init__(
        self, with_keywords: Any, key: int, names: list[str], defaults: dict[str, Any]
    ) -> None:
        self._with_keywords, self._key, self._names = with_keywords, key, names
        self._further = [x for x in defaults if x not in names]
        self._frozen: dict[str, VectorizedFunction] = {}  # by the further keywords
        kind, empty = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.empty
        numbers = {k: x for k, x in defaults.items() if type(x) in (int, float, bool)}
        parameters = [
            inspect.Parameter(x, kind, default=numbers.get(x, empty)) for x in names
        ]
        parameters += [
            inspect.Parameter(x, kind, default=None) for x in ("out", *self._further)
        ]
        name = f"vectorized_{secrets.token_hex(8)}"
        self.numba_type = exposed_type(name, parameters, self._choose)

    @property
    def is_outdated(self) -> bool:
        """Whether a value that the function reads has changed since."""
        return not all(x.has_own_values() for x in self._frozen.values())

    def _choose(self, given: Any) -> Any:
        further = {x: getattr(given, x) for x in self._further}
        named = {
            k: _constant_of(k, x)
            for k, x in further.items()
            if isinstance(x, types.Type) and not isinstance(x, types.Omitted)
        }
        function = self._frozen.get(repr(named)) or self._with_keywords(named)
        kinds = [getattr(given, name) for name in self._names]
        kinds = [
            x
            if isinstance(x, types.Type) and not isinstance(x, types.Omitted)
            else numba.typeof(getattr(x, "value", x))
            for x in kinds
        ]
        recorded = trial_recording(function, _input_types(function, kinds))
        if not function.snapshot:
            self._frozen[repr(named)] = function = function.frozen(recorded)
            BY_TOKEN[function.token] = function
        answers = [dtype for _, dtype in recorded.answers]
        key = 0 if named else self._key
        return _body(function, key, kinds, answers, given.out, len(further))
