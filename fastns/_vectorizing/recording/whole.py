"""Records a whole function, from its arguments to its answers, along some paths."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._core.boundary.declaring.plans import ArraySpec
from ..signature import CoreSignature, lengths_in, match_core
from . import indexing, ordering, python_numbers, reductions, shapes  # noqa: F401  (they enter rules)
from .arrays import (
    Symbols,
    as_symbols,
    from_entries,
    map_entries,
    promoted,
    samples_of,
    symbols_at,
    with_exact_integers,
)
from .calls import read, write
from .contractions import doubt_what_was_skipped
from .entrywise import choose
from .paths import Ending, Path, Unexplored, following, joined
from .refusals import Untraceable, refusals_raised
from .terms import Buffer, Recording, Term, doubt_where, recording_into


def answers_in(returned: Any, signature: CoreSignature) -> tuple[Any, ...]:
    """Return what a function has returned as a tuple, with the signature's length."""
    answers = returned if isinstance(returned, tuple) else (returned,)
    if len(answers) != len(signature.answers):
        if len(signature.answers) == 1 and signature.answers[0]:
            return (answers,)  # the entries of one array
        raise ValueError(
            f"the function returns {len(answers)} answers, but the signature "
            f"{signature.text} has {len(signature.answers)}; several go in a tuple"
        )
    if any(x is None for x in answers):
        raise ValueError("the function returns None, in place of an answer")
    return answers


def _pick(condition: Term, x: Symbols, y: Symbols) -> Symbols:
    return map_entries(functools.partial(choose, condition), x.dtype, x, y)


class Runs:
    """Runs of a function on the symbols of one recording, a path each."""

    def __init__(
        self,
        function: Callable[..., Any],
        signature: CoreSignature,
        inputs: Sequence[ArraySpec],
        recording: Recording,
    ) -> None:
        self._function, self._signature, self.recording = function, signature, recording
        self._lengths = lengths_in(signature, [shape for shape, _ in inputs])
        self._arguments = []
        with refusals_raised():
            for number, (shape, dtype) in enumerate(inputs):
                recording.buffers[number] = Buffer.holding(shape, dtype)
                self._arguments.append(read(number, shape))
        self.endings: list[Ending] = []

    def run_path(self, choose: Callable[[int, bool], int]) -> Exception | None:
        """Run the function once, and add its ending or return its error.

        ``choose`` gives the decisions, which stay in the recording until the next run.
        """
        recording, signature = self.recording, self._signature
        first = recording.start_path(choose)
        try:
            with contextlib.suppress(Unexplored), refusals_raised():
                given = (symbols_at(x.places.copy(), x.dtype) for x in self._arguments)
                returned = answers_in(self._function(*given), signature)
                if recording.has_strayed:
                    return None
                # A number of Python's own takes the precision of the other paths.
                answers = [
                    x
                    if type(x) in (int, float)
                    else with_exact_integers(as_symbols(x)).copy()
                    for x in returned
                ]
                lengths = dict(self._lengths)
                for i, core in enumerate(signature.answers):
                    match_core(
                        lengths, core, getattr(answers[i], "shape", ()), f"answer {i}"
                    )
                doubt_what_was_skipped(first)
                self._lengths = lengths
                self.endings.append(Ending(recording.decisions, answers))
        except Exception as error:
            return error
        return None

    def specs(self) -> list[ArraySpec]:
        """Return the shape of each answer, and the dtype that holds every path's."""
        each = zip(*(x.answers for x in self.endings), strict=True)
        return [
            (getattr(x[0], "shape", ()), np.result_type(*samples_of(x))) for x in each
        ]

    def finish(self, least: Sequence[np.dtype[Any]]) -> list[ArraySpec]:
        """Write the joined answers, in these dtypes or wider; return their specs."""
        recording, specs = self.recording, self.specs()
        if least:
            specs = [
                (x[0], np.result_type(x[1], y))
                for x, y in zip(specs, least, strict=True)
            ]
        recording.start_path(following(()))
        with refusals_raised():
            endings = [
                x._replace(
                    answers=[
                        promoted(y, spec[1])
                        for y, spec in zip(x.answers, specs, strict=True)
                    ]
                )
                for x in self.endings
            ]
            answers, is_covered = joined(endings, _pick)
            for number, answer in enumerate(answers, len(self._arguments)):
                recording.buffers[number] = Buffer.holding(answer.shape, answer.dtype)
                write(number, answer)
            doubt_where(~is_covered)
            if recording.doubts:
                doubt = functools.reduce(
                    operator.or_, map(Term, sorted(recording.doubts))
                )
                recording.doubt_buffer = recording.new_buffer((), bool)
                write(recording.doubt_buffer, from_entries([doubt], (), bool))
        recording.paths = tuple(x.path for x in self.endings)
        return specs


@contextlib.contextmanager
def runs_of(
    function: Callable[..., Any],
    signature: CoreSignature,
    inputs: Sequence[ArraySpec],
    generality: int,
    is_thorough: bool,
) -> Iterator[Runs]:
    """Start a recording. ``inputs`` has the core shape and dtype of each argument."""
    arrays = len(signature.inputs) + len(signature.answers)
    with recording_into(recording := Recording(arrays, generality, is_thorough)):
        yield Runs(function, signature, inputs, recording)


class NoPath(Exception):
    """None of the paths that were tried has returned."""


def record_paths(
    runs: Runs, paths: Sequence[Path], least: Sequence[np.dtype[Any]]
) -> list[ArraySpec]:
    """Record these paths, as far as they still return; return the answers' specs."""
    for path in paths:
        error = runs.run_path(following(path))
        is_everyones = not runs.recording.decisions
        if error and (
            is_everyones
            or (isinstance(error, Untraceable) and runs.recording.is_too_large)
        ):
            raise error
        if is_everyones:
            break
    if not runs.endings:
        raise NoPath
    return runs.finish(least)
