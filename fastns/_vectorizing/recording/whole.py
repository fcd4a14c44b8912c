"""Records a whole function, from its arguments to its answers."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

from ..._core.boundary.declaring.plans import Form
from ..signature import CoreSignature, lengths_in, match_core
from . import (
    reductions,  # noqa: F401  (they enter their rules)
    shapes,  # noqa: F401  (they enter their rules)
)
from .arrays import as_symbols, from_entries, with_exact_integers
from .calls import read, write
from .contractions import doubt_what_was_skipped
from .refusals import refusals_raised
from .terms import Buffer, Recording, Term, recording_into


def answers_in(returned: Any, signature: CoreSignature) -> tuple[Any, ...]:
    """Return what a function has returned as a tuple, with the signature's length."""
    answers = returned if isinstance(returned, tuple) else (returned,)
    if len(answers) != len(signature.answers):
        raise ValueError(
            f"the function returns {len(answers)} answers, but the signature "
            f"{signature.text} has {len(signature.answers)}; several go in a tuple"
        )
    if any(x is None for x in answers):
        raise ValueError("the function returns None, in place of an answer")
    return answers


def _record_into(
    recording: Recording,
    function: Callable[..., Any],
    signature: CoreSignature,
    inputs: Sequence[Form],
) -> list[Form]:
    lengths = lengths_in(signature, [shape for shape, _ in inputs])
    arguments = []
    for number, (shape, dtype) in enumerate(inputs):
        recording.buffers[number] = Buffer.holding(shape, dtype)
        arguments.append(read(number, shape))
    answers = list(map(as_symbols, answers_in(function(*arguments), signature)))
    for i, (core, answer) in enumerate(zip(signature.answers, answers, strict=True)):
        match_core(lengths, core, answer.shape, f"answer {i}")
        recording.buffers[len(inputs) + i] = Buffer.holding(answer.shape, answer.dtype)
        write(len(inputs) + i, with_exact_integers(answer))
    doubt_what_was_skipped()
    if recording.doubts:
        doubt = functools.reduce(operator.or_, map(Term, sorted(recording.doubts)))
        recording.doubt_buffer = recording.new_buffer((), bool)
        write(recording.doubt_buffer, from_entries([doubt], (), bool))
    return [(x.shape, x.dtype) for x in answers]


def record(
    function: Callable[..., Any],
    signature: CoreSignature,
    inputs: Sequence[Form],
    generality: int,
) -> tuple[Recording, list[Form]]:
    """Run a function on symbols; return the recording and the answers' forms.

    ``inputs`` has the core shape and the dtype of each argument.
    """
    recording = Recording(len(signature.inputs) + len(signature.answers), generality)
    with refusals_raised(), recording_into(recording):
        return recording, _record_into(recording, function, signature, inputs)
