"""Finds the paths of a function: those that some items take, or any that return."""

import random
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.boundary.checks.arrays import Array
from .evaluation import Evaluation
from .paths import MOST_PATHS, Path
from .refusals import too_many_paths
from .whole import Runs

# Without data: the runs that are tried, the endings that are enough, and the decisions
# after which a loop may need other answers to end.
_MOST_TRIES, _ENOUGH_ENDINGS, _PLAIN_DECISIONS = 200, 12, 16


class DeadEnd(NamedTuple):
    """Some items that have no path, and why."""

    items: Array
    error: Exception


def explore_items(runs: Runs, arguments: Sequence[Array]) -> list[DeadEnd]:
    """Run each path that some items take, the commonest first; return those left."""
    recording = runs.recording
    values = Evaluation(recording, arguments)
    waiting = [np.arange(len(arguments[0]))]
    dead_ends: list[DeadEnd] = []

    def choose(place: int, is_index: bool) -> int:
        items = waiting.pop()
        found = np.nan_to_num(values[place][items], posinf=0, neginf=0)
        kinds, counts = np.unique(found, return_counts=True)
        # The items that go another way wait for a run of their own.
        waiting.extend(
            items[found == x] for x in kinds[np.argsort(counts, kind="stable")]
        )
        return int(found[items == waiting[-1][0]][0])

    while waiting and len(runs.endings) < MOST_PATHS and len(dead_ends) < MOST_PATHS:
        waiting.sort(key=len)
        error = runs.run_path(choose)
        items = waiting.pop()
        if error:
            dead_ends.append(DeadEnd(items, error))
    if waiting:
        dead_ends.append(
            DeadEnd(np.concatenate(waiting), too_many_paths(recording.branch_line))
        )
    return dead_ends


def explore_blindly(runs: Runs) -> None:
    """Run a few paths that return, with no data; raise the first error if none does."""
    recording, coin = runs.recording, random.Random(0)
    waiting: list[Path] = [()]
    errors = []

    def choose(place: int, is_index: bool) -> int:
        taken = tuple(x.value for x in recording.decisions)
        if len(taken) < len(start):
            if is_index and len(taken) + 1 == len(start) and not runs.endings:
                waiting.append((*taken, start[-1] + 1))  # it may be a key of a dict
            return start[len(taken)]
        value = int(len(taken) >= _PLAIN_DECISIONS and coin.random() < 0.5)
        waiting.append((*taken, 1 - value))
        return value

    for _ in range(_MOST_TRIES):
        if (
            not waiting
            or len(runs.endings) >= _ENOUGH_ENDINGS
            or recording.is_too_large
        ):
            break
        # Until one returns, undo the last decision; then try the early branches.
        waiting.sort(key=len)
        start = waiting.pop(0 if runs.endings else -1)
        if error := runs.run_path(choose):
            errors.append(error)
    if not runs.endings:
        raise errors[0]
