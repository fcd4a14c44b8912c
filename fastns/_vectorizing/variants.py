"""A vectorized function, and its compiled variant for each set of shapes and dtypes."""

import collections
import contextlib
import functools
import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.core import serialize
from numba.core.compiler_lock import global_compiler_lock

from .._core.boundary.checks.arrays import working_dtype
from .._core.boundary.declaring.plans import ArraySpec
from .._core.jit.compiler import collector_paused
from .._core.jit.threads import one_thread
from .kernels.linking import LinkedFunction
from .recording.exploring import DeadEnd, explore_blindly, explore_items
from .recording.guards import NO_GUARDS, Guards
from .recording.paths import Path
from .recording.refusals import Untraceable
from .recording.terms import DENSE, SPARSE, SPECIFIC, Recording
from .recording.watching import Watch
from .recording.whole import NoPath, Runs, record_paths, runs_of
from .scipys_linalg import enter_rules
from .signature import CoreSignature

Inputs = tuple[ArraySpec, ...]  # the core shape and the dtype of each argument
_MOST_KERNELS = 256


def input_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the dtype in which the function gets an argument that has this one."""
    return dtype.newbyteorder("=") if dtype.kind in "biu" else working_dtype(dtype)


class Recorded(NamedTuple):
    """What a function did for some inputs, and what it read to do so."""

    inputs: Inputs
    recording: Recording
    answers: list[ArraySpec]
    guards: Guards


class FunctionVariant(NamedTuple):
    """The function for one set of core shapes and dtypes, while its guards hold."""

    inputs: Inputs
    answers: list[ArraySpec]
    guards: Guards
    linked: LinkedFunction
    paths: tuple[Path, ...]  # those that it was asked for
    live_paths: tuple[Path, ...]  # those that still return
    generality: int
    skips_zeros: bool  # so it leaves items that a DENSE variant would answer


class Snapshot(NamedTuple):
    """The values that a function read at one moment, and what it did with them."""

    guards: Guards
    inputs: Inputs
    generality: int
    is_thorough: bool
    paths: tuple[Path, ...]
    dtypes: tuple[np.dtype[Any], ...]  # of the answers, which its callers count on
    outcome: Any


def _outcome_of(recording: Recording) -> Any:
    return recording.key, np.array(recording.parameters).tobytes()


class Kernels:
    """The kernels of one function, and the rule by which they grow more general."""

    def __init__(self) -> None:
        self.by_key: dict[Any, LinkedFunction] = {}
        self.checked: set[int] = set()  # the addresses of those that have been checked
        self.paths: dict[Inputs, tuple[Path, ...]] = {}  # those that items have taken
        self.is_thorough = False  # as a `Recording` must be
        # Items that the plain function has answered since a path was last looked for.
        self.left: collections.Counter[Inputs] = collections.Counter()
        self.fruitless: set[Inputs] = set()  # that look found none
        self._used: dict[Inputs, set[int]] = collections.defaultdict(set)
        self._counts: collections.Counter[Any] = collections.Counter()

    def generalities(self, inputs: Inputs) -> list[int]:
        """Return those with which a recording may meet a kernel, likeliest first."""
        return [x for x in (SPARSE, SPECIFIC, DENSE) if x in self._used[inputs]] or [
            SPECIFIC
        ]

    def next_generality(self, inputs: Inputs, recording: Recording) -> int:
        """Return that of a new kernel: one more whenever only constants differ."""
        return min(self._counts[inputs, recording.constants_met], DENSE)

    def linked(
        self, recorded: Recorded, signature: CoreSignature, is_counted: bool
    ) -> LinkedFunction:
        """Return a recording's kernel with its parameters, compiled if need be."""
        recording, key = recorded.recording, recorded.recording.key
        if key not in self.by_key:
            self.by_key[key] = LinkedFunction(recording, signature)
            if is_counted:
                self._used[recorded.inputs].add(recording.generality)
                self._counts[recorded.inputs, recording.constants_met] += 1
            if len(self.by_key) > _MOST_KERNELS:
                del self.by_key[next(iter(self.by_key))]
        return self.by_key[key].with_parameters(recording.parameters)


class VectorizedFunction:
    """A function of one item with its signature, and the variants compiled so far.

    It follows the values that the function reads. Dask's tasks and compiled callers run
    later, so they get a `frozen` copy, which keeps to a ``snapshot``.
    """

    def __init__(
        self,
        pyfunc: Any,
        signature: CoreSignature,
        snapshot: Snapshot | None = None,
        kernels: Kernels | None = None,
    ) -> None:
        self.pyfunc, self.signature, self.snapshot = pyfunc, signature, snapshot
        self.variants: dict[tuple[Inputs, bool], FunctionVariant] = {}
        self.shortcuts: tuple[Any, ...] = ()  # to the plans of calls from Python
        self.kernels = kernels or Kernels()
        self.lengths: list[int] = []  # the lengths of the arrays that it last read

    def _watched(self, work: Callable[..., Any], inputs: Inputs) -> tuple[Any, Guards]:
        """Return ``work(start)`` and the guards; ``start(generality)`` gives `Runs`.

        Symbols in every new array would keep it from code that takes only real ones, so
        recordings are thorough only once the function has needed that.
        """
        enter_rules()
        is_thorough = self.kernels.is_thorough
        watch = Watch(self.pyfunc, is_thorough)
        try:
            # A collector's callback, such as JAX's, would count as the function's code.
            with global_compiler_lock, one_thread(), collector_paused(), watch:
                start = functools.partial(
                    runs_of,
                    watch.function,
                    self.signature,
                    inputs,
                    is_thorough=is_thorough,
                )
                result = work(start)
        except Untraceable:
            if is_thorough:
                raise
        else:
            return result, watch.guards
        finally:
            self.lengths = watch.guards.array_lengths
        self.kernels.is_thorough = True
        return self._watched(work, inputs)

    def record(
        self, inputs: Inputs, paths: Sequence[Path], generality: int | None = None
    ) -> Recorded:
        """Run the function on symbols. By default, do so as suits a known kernel."""
        least = self.snapshot.dtypes if self.snapshot else ()

        def run(start: Any, generality: int) -> Any:
            with start(generality) as runs:
                return runs.recording, record_paths(runs, paths, least)

        def work(start: Any) -> Any:
            return self._best_recording(
                functools.partial(run, start), inputs, generality
            )

        (recording, answers), guards = self._watched(work, inputs)
        return Recorded(inputs, recording, answers, guards)

    def _explored(
        self, inputs: Inputs, explore: Callable[[Runs], Any]
    ) -> tuple[list[Path], Any]:
        """Return the paths that ``explore`` finds, and its result."""

        def work(start: Any) -> Any:
            variant = self.variants.get((inputs, False))
            with start(variant.generality if variant else SPECIFIC) as runs:
                dead_ends = explore(runs)
                for _, error in dead_ends or ():
                    if (
                        isinstance(error, Untraceable)
                        and not runs.recording.is_thorough
                    ):
                        raise error
                return [x.path for x in runs.endings], dead_ends

        return self._watched(work, inputs)[0]

    def paths_of(
        self, inputs: Inputs, items: Sequence[Any]
    ) -> tuple[list[Path], list[DeadEnd]]:
        """Return the paths that some items take, and the items that have none."""
        with self.own_values():
            return self._explored(inputs, lambda runs: explore_items(runs, items))

    def survey(self, inputs: Inputs) -> Recorded:
        """Record the function with no data, to learn its answers' shapes and dtypes."""
        with contextlib.suppress(NoPath):
            return self.record(inputs, [()])
        return self.record(inputs, self._explored(inputs, explore_blindly)[0])

    def _best_recording(self, run: Any, inputs: Inputs, generality: int | None) -> Any:
        kernels, tried = self.kernels, {}
        for own in kernels.generalities(inputs) if generality is None else [generality]:
            recording, _ = tried[own] = run(own)
            if recording.key in kernels.by_key:
                return tried[own]
        if generality is None:
            generality = kernels.next_generality(inputs, recording)
        first = tried.get(generality) or run(generality)
        # As for a second item, which meets whatever the first has left behind.
        second = run(generality)
        if second[0].has_adopted:
            first, second = second, run(generality)
        if _outcome_of(second[0]) != _outcome_of(first[0]):
            raise Untraceable(
                "the function does something else each time that it is called, as with "
                "random numbers, a clock or a counter",
                "pass what changes from item to item as an argument",
            )
        return first

    def variant_for(self, inputs: Inputs, is_dense: bool = False) -> FunctionVariant:
        """Return the variant for these core shapes and dtypes, compiled if need be.

        It has the paths that items have taken. Raise `NoPath` if none is known.
        """
        paths = self.kernels.paths.setdefault(inputs, ((),))
        variant = self.variants.get((inputs, is_dense))
        if variant and variant.paths is paths and variant.guards.hold():
            return variant
        with global_compiler_lock:
            with self.own_values():
                recorded = self.record(inputs, paths, DENSE if is_dense else None)
            self.variants[inputs, is_dense] = variant = FunctionVariant(
                inputs,
                recorded.answers,
                NO_GUARDS if self.snapshot else recorded.guards,
                self.kernels.linked(recorded, self.signature, not is_dense),
                paths,
                recorded.recording.paths,
                recorded.recording.generality,
                recorded.recording.skips_zeros,
            )
        return variant

    def frozen(self, recorded: Recorded) -> "VectorizedFunction":
        """Return a copy that keeps to the values which a recording has read."""
        inputs, recording, answers, guards = recorded
        dtypes = tuple(dtype for _, dtype in answers)
        snapshot = Snapshot(
            guards,
            inputs,
            recording.generality,
            recording.is_thorough,
            recording.paths,
            dtypes,
            _outcome_of(recording),
        )
        return VectorizedFunction(self.pyfunc, self.signature, snapshot, self.kernels)

    def has_own_values(self) -> bool:
        """Whether a frozen function would now read what it did for its snapshot."""
        assert self.snapshot
        guards, inputs, generality, is_thorough, paths, _, outcome = self.snapshot
        if guards.is_complete:
            return guards.hold()
        own = VectorizedFunction(self.pyfunc, self.signature)
        own.kernels.is_thorough = is_thorough
        with contextlib.suppress(NoPath):
            return (
                _outcome_of(own.record(inputs, paths, generality).recording) == outcome
            )
        return False

    @contextlib.contextmanager
    def own_values(self) -> Iterator[None]:
        """Have the plain function read the values of any snapshot, in the block."""
        if self.snapshot is None:
            yield
            return
        with global_compiler_lock, one_thread(), self.snapshot.guards.reinstated():
            if not (self.snapshot.guards.is_complete or self.has_own_values()):
                raise ValueError(
                    "fastns.vectorize: an object that the function reads has changed "
                    "since this Dask array was made, or this caller compiled, and is "
                    "too large or opaque to have been kept; pass its numbers as an "
                    "argument"
                )
            yield

    @functools.cached_property
    def token(self) -> int:
        """Return a positive word that no other function has, in any process."""
        return 1 + secrets.randbits(60)

    def __dask_tokenize__(self) -> int:
        return self.token

    @functools.cached_property
    def _pickled(self) -> bytes:
        return serialize.dumps((self.pyfunc, self.signature, self.snapshot))

    def __reduce__(self) -> Any:
        """Pickle a frozen function for Dask's workers, without its variants."""
        return _unpickled, (self._pickled,)


@functools.lru_cache(maxsize=16)
def _unpickled(pickled: bytes) -> VectorizedFunction:
    """Return the function of a pickle. The tasks of a Dask worker share one."""
    return VectorizedFunction(*serialize.loads(pickled))
