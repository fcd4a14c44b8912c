"""One row of the comparison, and how its contenders are timed and checked."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

ROUNDS = 3
# OpenBLAS and OpenMP threads spin for a while after a call, on the next one's cores.
IDLE_SECONDS = 0.15
TIMED_SECONDS = 0.06
# A peer this much behind the fastest after a first look is not timed further.
OUT_OF_REACH = 2.0


class SelfTimed(NamedTuple):
    """From a contender that times only part of what it does."""

    seconds: float
    answer: Any


@dataclass
class Case:
    label: str
    ours: Callable[[], Any]
    peers: dict[str, Callable[[], Any]]
    # (answer, is ours) -> is right
    check: Callable[[Any, bool], bool]
    per: int = 1
    note: str = ""
    # Reported beside the ratio, but not part of it.
    others: dict[str, Callable[[], Any]] = field(default_factory=dict)
    # Where it goes in a grid or a plot.
    place: dict[str, Any] = field(default_factory=dict)
    is_threaded: bool = True


def _timed(call):
    start = time.perf_counter()
    answer = call()
    return (
        answer
        if isinstance(answer, SelfTimed)
        else SelfTimed(time.perf_counter() - start, answer)
    )


def measure(case):
    """Each contender's best time, over rounds in which they take turns."""
    contenders = {"fastns": case.ours, **case.peers, **case.others}
    for name, call in contenders.items():
        if not case.check(_timed(call).answer, name == "fastns"):
            raise AssertionError(f"{name} is wrong on {case.label}")
    first = {
        name: min(_timed(call).seconds for _ in range(2))
        for name, call in case.peers.items()
    }
    for name, seconds in first.items():
        if seconds > OUT_OF_REACH * min(first.values()) + 1e-3:
            del contenders[name]
    best = dict.fromkeys(contenders, np.inf)
    for _ in range(ROUNDS):
        for name, call in contenders.items():
            time.sleep(IDLE_SECONDS * case.is_threaded)
            end, calls = time.perf_counter() + TIMED_SECONDS, 0
            while calls < 2 or time.perf_counter() < end:
                best[name], calls = (
                    min(best[name], _timed(call).seconds / case.per),
                    calls + 1,
                )
    peer = min(case.peers.keys() & best.keys(), key=best.get)
    return {
        "label": case.label,
        "seconds": best["fastns"],
        "peer": peer,
        "ratio": best[peer] / best["fastns"],
        "place": case.place,
        "note": case.note,
        "others": {name: best[name] / best["fastns"] for name in case.others},
    }


def backward_error_check(a, b=None):
    """LAPACK's ratio below 30. A peer's inverse may meet it on either side."""

    def norm(x):
        return abs(x).sum(axis=-2).max(axis=-1)

    def check(x, is_ours):
        x, n = np.asarray(x), a.shape[-1]
        wide = x.astype(np.promote_types(x.dtype, float))
        if b is None:
            residual = norm(np.eye(n) - wide @ a) / n
            if not is_ours:
                residual = np.minimum(residual, norm(np.eye(n) - a @ wide) / n)
        else:
            wide = wide.reshape(*a.shape[:-1], -1)
            residual = norm(b.reshape(wide.shape) - a @ wide)
        eps = np.finfo(a.dtype).eps / 2
        return x.dtype == a.dtype and bool(
            np.all(residual < 30 * eps * norm(a) * norm(wide))
        )

    return check


def agrees_with(expected, tolerance=1e-9):
    return lambda x, _: np.allclose(
        np.asarray(x), expected, 0, tolerance * np.nanmax(abs(expected)), equal_nan=True
    )
