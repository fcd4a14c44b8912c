"""Reads a signature such as "(n),(n,n)->(n)", and matches shapes to it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_CORE = r"\((?:\w+(?:,\w+)*)?\)"
_CORES = rf"{_CORE}(?:,{_CORE})*"
Shape = tuple[int, ...]
Core = tuple[str, ...]


class CoreSignature(NamedTuple):
    """The names of the core axes of each argument and each answer."""

    text: str
    inputs: tuple[Core, ...]
    answers: tuple[Core, ...]


def parsed(text: object) -> CoreSignature:
    """Return the signature that a string spells, as `numpy.vectorize` reads it.

    Numba's own parser takes no fixed length, and no axis that only an answer has.
    """
    example = '"(n,n),(n)->(n),()" for a matrix and a vector in, and a vector and a '
    example += "number out"
    if not isinstance(text, str):
        raise TypeError(f"vectorize needs a signature, such as {example}")
    compact = re.sub(r"\s+", "", text)
    if not re.fullmatch(f"{_CORES}->{_CORES}", compact):
        raise ValueError(f"{text!r} is not a valid signature; write, say, {example}")
    inputs, answers = (
        tuple(tuple(re.findall(r"\w+", core)) for core in re.findall(_CORE, side))
        for side in compact.split("->")
    )
    return CoreSignature(compact, inputs, answers)


def match_core(lengths: dict[str, int], core: Core, shape: Shape, name: str) -> None:
    """Enter the lengths of a core's axes; raise if they differ from those known."""
    spelled = f"({','.join(core)})"
    if len(shape) != len(core):
        raise ValueError(
            f"{name} has shape {shape}, which does not fit {spelled} in the signature"
        )
    for axis, length in zip(core, shape, strict=True):
        known = lengths.setdefault(axis, int(axis) if axis.isdigit() else length)
        if length != known:
            raise ValueError(
                f"{name} has core shape {shape}, but the signature says {spelled}, "
                f"where {axis} = {known}; core axes come last"
            )


def lengths_in(signature: CoreSignature, cores: Sequence[Shape]) -> dict[str, int]:
    """Return the length of each named axis, from the arguments' core shapes."""
    lengths: dict[str, int] = {}
    for i, (core, shape) in enumerate(zip(signature.inputs, cores, strict=True)):
        match_core(lengths, core, shape, f"argument {i}")
    return lengths


def stack_and_cores(
    signature: CoreSignature, shapes: Sequence[Shape]
) -> tuple[Shape, tuple[Shape, ...]]:
    """Return the stack to which the arguments broadcast, and their core shapes."""
    stacks, cores = [], []
    for core, shape in zip(signature.inputs, shapes, strict=True):
        depth = max(len(shape) - len(core), 0)
        stacks.append(shape[:depth])
        cores.append(shape[depth:])
    lengths_in(signature, cores)
    try:
        return np.broadcast_shapes(*stacks), tuple(cores)
    except ValueError:
        raise ValueError(
            f"the stacks {stacks} do not broadcast, under the signature "
            f"{signature.text}"
        ) from None
