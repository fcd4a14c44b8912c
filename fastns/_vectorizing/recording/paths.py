"""Branches on data. The function runs once for each *path*, and the answers are joined.

A path is the list of what each decision on data gave: a truth value, or an index. All
paths of a recording share their steps, so what comes before a branch is computed once.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .refusals import users_line
from .terms import Decision, Term, as_term, current

Path = tuple[int, ...]
# Each item computes every path, and each path is run in Python to be recorded.
MOST_PATHS = 64


class Unexplored(BaseException):
    """Ends a run that has left its path. The user's ``except Exception`` lets it by."""


class Ending(NamedTuple):
    """A path that has returned."""

    decisions: list[Decision]
    answers: list[Any]

    @property
    def path(self) -> Path:
        """Return what its decisions gave."""
        return tuple(x.value for x in self.decisions)


def decided(term: Term, is_index: bool = False) -> int:
    """Return the truth value or the index that a term has on the path being run."""
    if term.value is not None:
        return int(term.value)
    recording = current()
    for decision in recording.decisions:
        if decision.subject == term.place:
            return decision.value
    value = int(recording.choose(term.place, is_index))
    holds = term.equals(value) if is_index else term if value else ~term
    recording.decisions.append(Decision(term.place, value, holds.place, is_index))
    recording.on_path &= holds
    recording.branch_line = recording.branch_line or users_line()
    return value


def following(path: Path) -> Callable[[int, bool], int]:
    """Return the `Recording.choose` that keeps to a path."""

    def choose(place: int, is_index: bool) -> int:
        recording = current()
        if len(recording.decisions) == len(path):
            recording.has_strayed = True
            raise Unexplored
        value = path[len(recording.decisions)]
        return value if is_index else bool(value)

    return choose


def joined(
    endings: Sequence[Ending], pick: Callable[..., Any], depth: int = 0
) -> tuple[list[Any], Term]:
    """Return each item's answers, and whether it takes any of these paths.

    ``pick(condition, x, y)`` chooses between two answers.
    """
    branches: dict[Decision, list[Ending]] = {}
    for ending in endings:
        if len(ending.decisions) == depth:
            return ending.answers, as_term(1.0)
        branches.setdefault(ending.decisions[depth], []).append(ending)
    found = [
        (Term(x.holds), *joined(own, pick, depth + 1)) for x, own in branches.items()
    ]
    answers = found[-1][1]
    for holds, own, _ in found[:-1]:
        answers = [pick(holds, x, y) for x, y in zip(own, answers, strict=True)]
    has_both = (
        len(branches) == 2 and len({x.subject for x in branches if not x.is_index}) == 1
    )
    if (
        has_both
        and not any(x.is_index for x in branches)
        and all(x[2].value for x in found)
    ):
        return answers, as_term(1.0)
    return answers, functools.reduce(operator.or_, (x & y for x, _, y in found))
