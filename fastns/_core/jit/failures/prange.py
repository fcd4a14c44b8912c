"""Makes an error in a user's ``prange`` loop reach the caller.

Numba compiles the loop's body as a function of its own, and drops its exception. So
where a loop calls fastns, each failing return of that function leaves its exception in
a cell on the caller's stack, and it is raised after the loop. Other loops are left as
they are, and a loop that does not fail pays nothing.
"""

import collections
import itertools
from collections.abc import Iterator
from typing import Any

import numba
from llvmlite import ir as llvm
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import analysis, callconv, cgutils, ir, rewrites
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ..compiler import intrinsic
from ..interpreter import from_python
from ..lowering import failing_returns
from ..pointers import WORD, advance
from ..stamp import is_stamped
from .held import LONG_BITS, take_over_held

from_python(take_over_held)

# The places in a cell. Threads that fail after the first write to the spare ones.
_CODE, _EXCEPTION, _THREAD, _SPARE, _WORDS = 0, 1, 2, 3, 5


@intrinsic
def _new_cell(typing_context: Context) -> Any:
    """Return the address of an empty cell on the stack."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        builder.function.owns_cell = True
        words = cgutils.alloca_once(builder, llvm.ArrayType(WORD, _WORDS), zfill=True)
        return builder.ptrtoint(words, WORD)

    return types.int64(), emit


def _emit_keeping(
    context: BaseContext, builder: IRBuilder, cell: Any, code: Any
) -> None:
    """Emit a write of the function's failure to the cell, unless that holds one."""
    place = advance(builder, cell, _CODE, WORD)
    typed = builder.inttoptr(builder.ptrtoint(place, WORD), WORD.as_pointer())
    swap = builder.cmpxchg(typed, WORD(0), builder.sext(code, WORD), "monotonic")
    first = builder.select(
        builder.extract_value(swap, 1), *map(WORD, (_EXCEPTION, _SPARE))
    )
    place = advance(builder, cell, first, WORD)
    exception = builder.load(context.call_conv._get_excinfo_argument(builder.function))
    prototype = llvm.FunctionType(llvm.IntType(LONG_BITS), [])
    name = "PyThread_get_thread_ident"
    thread = builder.call(
        cgutils.get_or_insert_function(builder.module, prototype, name), []
    )
    builder.store(exception, place)
    builder.store(builder.zext(thread, WORD), advance(builder, place, 1, WORD))


@intrinsic
def _before_call(typing_context: Context, cell: Any) -> Any:
    """Note the cell, and where the code of the next call starts."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        builder.function.last_call = args[0], len(builder.function.blocks)
        return context.get_dummy_value()

    return types.none(types.int64), emit


@intrinsic
def _after_call(typing_context: Context, cell: Any) -> Any:
    """Make the last call's failing returns fill the cell, and return quietly."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        function, here = builder.function, builder.block
        address, first = function.last_call
        # A loop that Numba has left serial raises as usual.
        if not hasattr(function, "owns_cell"):
            for end in failing_returns(function.blocks[first:]):
                builder.position_before(end)
                _emit_keeping(context, builder, address, end.return_value)
                end.operands = [callconv.RETCODE_NONE]
            builder.position_at_end(here)
        return context.get_dummy_value()

    return types.none(types.int64), emit


@intrinsic
def _raise_kept(typing_context: Context, cell: Any) -> Any:
    """Raise the exception that the cell holds, if any."""

    def emit(
        context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
    ) -> Any:
        convention = context.call_conv
        code, exception, thread = (
            advance(builder, args[0], x, WORD) for x in (_CODE, _EXCEPTION, _THREAD)
        )
        failure = builder.load(code, typ=WORD)
        with builder.if_then(cgutils.is_not_null(builder, failure), likely=False):
            builder.store(WORD(0), code)
            status = convention._get_return_status(
                builder,
                builder.trunc(failure, callconv.errcode_t),
                builder.load(exception, typ=callconv.excinfo_ptr_t),
            )
            # Otherwise an exception is set already, and Python must not be called.
            with builder.if_then(status.is_user_exc):
                take_over = context.get_function(
                    take_over_held, types.int64(types.int64)
                )
                take_over(builder, [builder.load(thread, typ=WORD)])
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64), emit


@rewrites.register_rewrite("after-inference")
class _KeepErrors(rewrites.Rewrite):
    """Adds the four calls above to a parallel function whose loops call fastns."""

    def __init__(self, state: Any) -> None:
        self._state = state
        # What is to go before a statement, by the statement's `id`.
        self._additions: dict[int, list[Any]] = collections.defaultdict(list)
        if state.flags.auto_parallel.enabled and not state.func_ir.is_generator:
            self._plan(state.func_ir.blocks)

    def _calls_in(self, labels: Any) -> Iterator[tuple[Any, Any, Any]]:
        """Yield each call in these blocks: its function's type, itself and the next."""
        for body in (self._state.func_ir.blocks[x].body for x in labels):
            for own, following in itertools.pairwise(body):
                if getattr(getattr(own, "value", None), "op", None) == "call":
                    yield self._state.typemap[own.value.func.name], own, following

    def _is_parallel(self, loop: Any) -> bool:
        keys = (
            getattr(x, "typing_key", None) for x, *_ in self._calls_in(loop.entries)
        )
        return any(key is numba.prange or key is numba.pndindex for key in keys)

    def _reaches_us(self, function: Any, call: Any) -> bool:
        """Whether a call is of a helper of ours, or of compiled code that has one."""
        key = getattr(function, "typing_key", None)
        if str(getattr(key, "__module__", "")).startswith("fastns"):
            return True
        try:
            code = self._state.targetctx.get_function(
                function, self._state.calltypes[call]
            )
        except (NotImplementedError, KeyError):  # Numba lowers it in a way of its own
            return False
        return any(map(is_stamped, getattr(code, "libs", ())))

    def _add(self, place: Any, function: Any, *given: Any) -> Any:
        """Plan a call of an intrinsic before a statement, and return its result."""
        state, where = self._state, place.loc
        scope = next(iter(state.func_ir.blocks.values())).scope
        name, result = (scope.redefine(f"$fastns_{x}", where) for x in ("call", "cell"))
        call = ir.Expr.call(name, given, (), where)
        kind = state.typemap[name.name] = state.typingctx.resolve_value_type(function)
        signature = kind.get_call_type(state.typingctx, (types.int64,) * len(given), {})
        state.calltypes[call] = signature
        state.typemap[result.name] = signature.return_type
        for target, value in (name, ir.Global("keep", function, where)), (result, call):
            self._additions[id(place)].append(ir.Assign(value, target, where))
            state.func_ir._definitions[target.name] = [value]
        return result

    def _plan(self, blocks: Any) -> None:
        loops = analysis.compute_cfg_from_blocks(blocks).loops().values()
        parallel = list(filter(self._is_parallel, loops))
        cell = None
        for loop in parallel:
            if any(loop.body < other.body for other in parallel):
                continue
            calls = [
                x
                for x in self._calls_in(loop.body)
                if self._reaches_us(x[0], x[1].value)
            ]
            if not calls:
                continue
            cell = cell or self._add(blocks[min(blocks)].body[0], _new_cell)
            for _, call, following in calls:
                self._add(call, _before_call, cell)
                self._add(following, _after_call, cell)
            for label in loop.exits:
                self._add(blocks[label].body[0], _raise_kept, cell)

    def match(self, function: Any, block: Any, typemap: Any, calls: Any) -> bool:
        self._block = block
        return any(id(statement) in self._additions for statement in block.body)

    def apply(self) -> Any:
        rewritten = self._block.copy()
        rewritten.clear()
        for statement in self._block.body:
            rewritten.body += [*self._additions.pop(id(statement), ()), statement]
        return rewritten
