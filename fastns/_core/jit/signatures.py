"""Numba types from Python annotations, so that a kernel states its types once."""

from typing import Annotated, Any, get_origin

from numba import types

from .target import Variant

_SCALARS = {
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    str: types.unicode_type,
    None: types.none,
}


def numba_type(annotation: Any, variant: Variant) -> Any:
    """Return the Numba type that an annotation stands for in a variant.

    ``Annotated[T, rule]`` stands for ``rule(variant)``.
    """
    if get_origin(annotation) is Annotated:
        return annotation.__metadata__[0](variant)
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if issubclass(annotation, tuple):
        fields = annotation.__annotations__.values()
        members = [numba_type(field, variant) for field in fields]
        return types.BaseTuple.from_types(members, annotation)
    return annotation.numba_type(variant)


def fixed(annotation: Any, variant: Variant) -> Any:
    """Return an annotation that stands for this variant's type in every variant."""
    return Annotated[annotation, lambda _: numba_type(annotation, variant)]


def signature_of(function: Any, variant: Variant) -> Any:
    """Return the Numba signature of an annotated function in a variant."""
    *arguments, result = (
        numba_type(annotation, variant)
        for annotation in function.__annotations__.values()
    )
    return result(*arguments)
