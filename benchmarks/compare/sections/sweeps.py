from functools import partial

from ...fixtures import stack_length, systems
from .common import against_libraries


def _planted(name, n, kind, condition):
    a, b = systems(n, stack_length(n), condition, kind)
    case = against_libraries(
        f"{kind}, n = {n}, condition {condition:.0e}", name, a, b, kind == "pos"
    )
    sort = "positive definite" if kind == "pos" else "general"
    case.place = {"curve": f"{name}, {sort}, n = {n}", "condition": condition}
    return case


def conditions():
    """Against the condition number"""
    for name, n, kind in (
        ("solve", 4, "pos"),
        ("inv", 4, "gen"),
        ("solve", 16, "gen"),
        ("inv", 16, "pos"),
    ):
        yield from (
            partial(_planted, name, n, kind, 10.0**power)
            for power in (1, 4, 7, 10, 12, 14)
        )
