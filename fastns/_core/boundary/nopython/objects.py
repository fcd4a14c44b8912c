"""Lets an object pass into ``@njit`` code and back, with its state in one buffer."""

from collections.abc import Callable
from typing import Any

from llvmlite.ir import IRBuilder
from numba import extending, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature

from ...jit.compiler import intrinsic
from ...jit.stamp import stamp


def share_attributes(
    cls: type, kind: Any, fields: dict[str, Any], rebuild: Callable[[Any], Any]
) -> Any:
    """Give a class the Numba type ``kind``, which holds some of its attributes.

    ``fields`` has their names and types, and compiled code can read them. ``rebuild``
    makes a Python object from a tuple of them. Return the same for compiled code.
    """
    state_type = types.Tuple(list(fields.values()))
    extending.typeof_impl.register(cls)(lambda value, context: kind)
    extending.as_numba_type.register(cls, kind)
    members = [(name.lstrip("_"), member) for name, member in fields.items()]
    extending.register_model(type(kind))(
        lambda manager, own: extending.models.StructModel(manager, own, members)
    )
    for name in fields:
        extending.make_attribute_wrapper(type(kind), name.lstrip("_"), name)

    @extending.unbox(type(kind))
    def unbox(kind: Any, value: Any, c: Any) -> Any:
        stamp(c.context, c.builder.module)
        values = []
        for name, member in fields.items():
            attribute = c.pyapi.object_getattr_string(value, name)
            values.append(c.unbox(member, attribute).value)
            c.pyapi.decref(attribute)
        return extending.NativeValue(
            cgutils.make_anonymous_struct(c.builder, values), c.pyapi.c_api_error()
        )

    @extending.box(type(kind))
    def box(kind: Any, value: Any, c: Any) -> Any:
        build = c.pyapi.unserialize(c.pyapi.serialize_object(rebuild))
        values = cgutils.unpack_tuple(c.builder, value, len(fields))
        state = c.box(state_type, c.context.make_tuple(c.builder, state_type, values))
        rebuilt = c.pyapi.call_function_objargs(build, [state])
        c.pyapi.decref(state)
        c.pyapi.decref(build)
        return rebuilt

    def from_state(typing_context: Context, state: Any) -> Any:
        def emit(
            context: BaseContext, builder: IRBuilder, signature: Signature, args: Any
        ) -> Any:
            context.nrt.incref(builder, state_type, args[0])
            values = cgutils.unpack_tuple(builder, args[0], len(fields))
            return cgutils.make_anonymous_struct(builder, values)

        return kind(state_type), emit

    return intrinsic(from_state)
