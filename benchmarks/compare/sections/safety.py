from functools import partial

import numpy as np

import fastns

from ...fixtures import stack_length, systems
from ..timing import Case, backward_error_check


def _against_itself(label, a, b, other_name, other, **options):
    ours = partial(fastns.solve, a, b, **options)
    return Case(
        label,
        ours,
        {other_name: other},
        lambda x, _: backward_error_check(a, b)(x, True),
        a.size // a.shape[-1] ** 2,
    )


def _accurate(n, items, condition):
    a, b = systems(n, items, condition)
    label = (
        "`accurate=True`, "
        + (f"{items:,} × " if items else "")
        + f"n = {n}, condition {condition:.0e}"
    )
    return _against_itself(
        label,
        a,
        b,
        "the default `solve`",
        partial(fastns.solve, a, b),
        accurate=True,
    )


def _one_bad_item(n):
    a, b = systems(n, stack_length(n))
    spoiled = a.copy()
    spoiled[77] = n * np.eye(n) - 1
    ours, clean = (partial(fastns.solve_ex, matrices, b) for matrices in (spoiled, a))
    return Case(
        f"one singular item in {len(a):,} × n = {n}",
        ours,
        {"the clean stack": clean},
        lambda result, is_ours: np.count_nonzero(result.status) == is_ours,
        len(a),
    )


def safety():
    """The price of last digits and of a bad item"""
    yield from (partial(_accurate, 8, 20_000, condition) for condition in (1e2, 1e12))
    yield partial(_accurate, 512, None, 1e2)
    yield partial(_one_bad_item, 4)
