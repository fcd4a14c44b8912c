"""The first tier: what it vouches for is right, and it leaves little over."""

import numpy as np
import pytest
from numba import types

import fastns
from benchmarks.fixtures import adjoint, conditioned, normal
from benchmarks.kinds import KINDS, rigid_transforms, stack_of
from fastns import Status
from fastns._core.elimination.lapack import factor_by_getrf
from fastns._solving.drivers.reach import kernels_for_one

from ..support import DTYPES, exact_solve, inverse_ratio, run_script, solve_ratio
from .traced import alone, in_lanes

every_dtype = pytest.mark.parametrize("dtype", DTYPES)
both_ways = pytest.mark.parametrize("answer", [alone, in_lanes])


@pytest.mark.sweep
@both_ways
@pytest.mark.parametrize(
    ("name", "dtype"), [(name, d) for name, kind in KINDS.items() for d in kind.dtypes]
)
def test_ordinary_data_needs_no_pipeline(answer, name, dtype):
    for n in (3, 4, 8):
        a, b = stack_of(name, n, dtype, 400)
        b = b[..., :6]
        (x, solved), (inverse, inverted) = answer(a, b), answer(a)
        assert solved.all()
        assert inverted.all()
        assert solve_ratio(a, b, x) < 30
        assert inverse_ratio(a, inverse) < 30


def test_ordinary_and_masked_data_load_nothing_of_the_pipeline():
    script = """
        import numpy as np, fastns
        from fastns._core.jit.linker import KERNELS
        from fastns._solving.attempt import attempt

        a = np.random.default_rng(0).standard_normal((9999, 4, 4))
        fastns.solve(a, a[0, 0]), fastns.inv(a @ a.mT), fastns.solve(a[0], a[1])
        computed = (a @ a.mT + np.eye(4)) * (1 + 1e-13 * a)
        fastns.inv(computed, assume_a="pos"), fastns.inv(computed[0], assume_a="pos")
        a[::2], a[::3] = 0, np.nan
        print(set(fastns.inv_ex(a).status.tolist()) == {0, 3, 5})
        print(any(own.is_loaded for own in KERNELS[attempt]))
    """
    assert run_script(script).split() == ["True", "False"]


@pytest.mark.sweep
@every_dtype
@pytest.mark.parametrize("n", [2, 3, 4, 7])
@pytest.mark.parametrize("kind", ["pos", "indefinite", "gen"])
def test_scales_cost_no_digits(rng, n, kind, dtype):
    """Half of the singular values are small, and the scales reach either end."""
    limits, wide = np.finfo(dtype), np.promote_types(dtype, float)
    condition, reach = limits.eps**-0.4, limits.maxexp - 24
    u, v = np.linalg.qr(normal(rng, (2, n, n), wide))[0]
    values = np.where(np.arange(n) < n // 2, 1 / condition, 1.0)
    values *= (-1) ** np.arange(n) if kind == "indefinite" else 1
    core = (u * values) @ (v if kind == "gen" else adjoint(u))
    core = (core if kind == "gen" else (core + adjoint(core)) / 2).astype(dtype)
    side = (core @ normal(rng, n, dtype)).astype(dtype)
    exact = exact_solve(core, np.column_stack([side, np.eye(n)]))
    for spread, shift in ((0.3, 0), (0.02, 0.9), (0.02, -0.9), (0, 1), (0, -0.97)):
        powers = np.rint(reach * spread * rng.uniform(-1, 1, (2, 12, n, 1)))
        columns = 2.0 ** powers[0]
        rows = 2.0 ** (powers[int(kind == "gen")] + int(reach * shift))
        a = (core * rows * adjoint(columns)).astype(dtype)
        b = (side[:, None] * rows).astype(dtype)
        for x, inverse in (
            (fastns.solve(a, b), fastns.inv(a)),
            (list(map(fastns.solve, a, b)), list(map(fastns.inv, a))),
        ):
            for found, wanted in (
                (x * columns, exact[:, :1]),
                (inverse * columns * adjoint(rows), exact[:, 1:]),
            ):
                bound = 30 * n * condition * limits.eps * abs(wanted).max()
                assert abs(found - wanted).max() < bound


@pytest.mark.sweep
@both_ways
@every_dtype
@pytest.mark.parametrize("n", [2, 3, 4, 8])
def test_it_vouches_for_nothing_wrong_at_any_scale(rng, answer, n, dtype):
    limits = np.finfo(dtype)
    powers = rng.uniform(-1, 1, (4, 3000, n, 1)) * rng.random((4, 3000, 1, 1)) ** 3
    shifts = rng.uniform(-1.1, 1.1, (2, 3000, 1, 1))
    core = np.rint(3 * normal(rng, (3000, n, n), dtype)) * (
        rng.random((3000, n, n)) < 0.8
    )
    core[::3] = core[::3] @ adjoint(core[::3])
    powers[1, ::3] = powers[0, ::3]
    with np.errstate(all="ignore"):
        rows, columns, shift = (
            np.rint(limits.maxexp * x) for x in (*powers[:2], shifts[0])
        )
        a = (core * 2.0 ** (rows + adjoint(columns) + shift)).astype(dtype)
        b = (core[..., :1] * 2.0 ** (limits.maxexp * (powers[2] + shifts[1]))).astype(
            dtype
        )
    (x, solved), (inverse, inverted) = answer(a, b), answer(a)
    assert min(solved.sum(), inverted.sum()) > 300
    assert solve_ratio(a[solved], b[solved], x[solved]) < 30
    assert inverse_ratio(a[inverted], inverse[inverted]) < 30
    # Gradual underflow changes a matrix, and can make a singular one regular.
    parts = abs(a.view(limits.dtype))
    is_exact = ((parts == 0) | (parts >= limits.tiny)).all(axis=(1, 2))
    is_exact &= ((a == 0) == (core == 0)).all(axis=(1, 2))
    is_singular = np.linalg.matrix_rank(core.astype(complex)) < n
    assert not ((solved | inverted) & is_singular & is_exact).any()


@every_dtype
@pytest.mark.parametrize("n", [2, 3, 4, 8])
def test_the_pipeline_gives_the_same_verdicts(rng, n, dtype):
    conditions = np.geomspace(1e-4, 1e2, 300) / np.finfo(dtype).eps
    for kind in ("pos", "gen"):
        a = conditioned(rng, n, conditions, kind, dtype, (300,))
        b = normal(rng, (300, n, 1), dtype)
        by_pipeline = fastns.solve_ex(a, b, accurate=True).status
        is_singular = by_pipeline == Status.SINGULAR
        assert 20 < is_singular.sum() < 200
        for answer in (alone, in_lanes):
            assert not (answer(a, b)[1] | answer(a)[1])[is_singular].any()


@every_dtype
@pytest.mark.parametrize("n", [2, 4, 7])
def test_any_strides_give_the_same_bits(rng, n, dtype):
    a, b = normal(rng, (37, n, n), dtype), normal(rng, (37, n, 2 * n + 1), dtype)
    for rearranged in (
        np.asfortranarray,
        lambda y: y.mT.copy().mT,
        lambda y: np.pad(y, 1)[1:-1, 1:-1, 1:-1],
        lambda y: y[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
    ):
        for part in (slice(None), 0):
            x, y, z = (rearranged(given.copy())[part] for given in (a, b, 0 * b))
            assert np.array_equal(
                fastns.solve(x, y, out=z), fastns.solve(a[part], b[part])
            )
            assert np.array_equal(fastns.inv(x), fastns.inv(a[part]))


@pytest.mark.sweep
@both_ways
@every_dtype
@pytest.mark.parametrize("n", [3, 4, 8])
def test_structure_is_exact(rng, answer, n, dtype):
    for kind in ("pos", "indefinite"):
        x, is_vouched = answer(conditioned(rng, n, 1e3, kind, dtype, (40,)))
        assert is_vouched.all()
        assert np.array_equal(x, adjoint(x))
    upper = rigid_transforms(rng, 40, n, dtype).astype(dtype)
    for a in (upper, adjoint(upper)):
        for x, is_vouched in (
            answer(a),
            answer(a, a[::-1]),
            answer(a, a[::-1, :, -1:]),
        ):
            assert is_vouched.all()
            assert not x[a[..., -x.shape[-1] :] == 0].any()


def test_a_workspace_ignores_a_kernel_from_outside_the_package():
    script = """
        from fastns._core.jit.linker import kernel
        from fastns._core.jit.target import DTYPES
        from fastns._solving.drivers.reach import kernels_for_one

        before = kernels_for_one(3, DTYPES[1])

        @kernel()
        def outsider(x: int) -> int:
            return x

        print(bool(before), kernels_for_one(3, DTYPES[1]) == before)
    """
    assert run_script(script).split() == ["True", "True"]


def test_the_kernels_of_a_workspace_are_known_at_any_order():
    largest = kernels_for_one(100_000, types.float64)
    assert largest == kernels_for_one(700, types.float64)
    assert any(own.function is factor_by_getrf for own in largest)


def test_a_workspace_starts_no_process(tmp_path):
    script = """
        import sys, numpy as np, fastns
        from fastns._core.jit.linker import KERNELS
        from fastns._solving.drivers import reach
        from fastns._solving.small.lone import solve_tiny

        started = []
        sys.addaudithook(lambda event, _: "Popen" in event and started.append(1))
        reach.kernels_for_one = lambda n, dtype: KERNELS[solve_tiny][:2]
        fastns.workspace(np.eye(2))
        print(len(started), KERNELS[solve_tiny][0].is_cached)
    """
    assert run_script(script, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["0", "True"]


@pytest.mark.sweep
@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("n", [2, 4, 7])
@pytest.mark.parametrize("kind", ["pos", "indefinite", "gen"])
def test_products_alone_settle_ordinary_stacks(rng, kind, n, dtype):
    a = conditioned(rng, n, np.geomspace(1, 100, 600), kind, dtype, (600,))
    b = normal(rng, (600, n, 2), dtype)
    a[7, 0] = a[7, 1]
    regular = np.arange(600) != 7
    (x, solved), (inverse, inverted) = in_lanes(a, b, True), in_lanes(a, None, True)
    # The pipeline restarts a symmetric matrix that only looked definite.
    is_left = ~regular | (kind == "indefinite") & (a.diagonal(0, 1, 2) > 0).all(axis=1)
    assert np.array_equal(solved, ~is_left)
    assert np.array_equal(inverted, ~is_left)
    assert solve_ratio(a[solved], b[solved], x[solved]) < 30
    assert inverse_ratio(a[solved], inverse[solved]) < 30
    result = fastns.inv_ex(a, method="newton_schulz")
    assert np.array_equal(result.status, np.where(regular, 0, Status.SINGULAR))
    assert (result.method[regular] == fastns.Method.NEWTON_SCHULZ).all()
    assert 0 < result.iterations[0] < result.iterations[-1]


@both_ways
@pytest.mark.parametrize("kind", ["pos", "gen"])
def test_a_residual_proves_an_ill_conditioned_matrix_regular(rng, answer, kind):
    a = conditioned(rng, 4, 2e13, kind, float, (200,))
    inverse, inverted = answer(a)
    assert inverted.all()
    assert inverse_ratio(a, inverse) < 30
    left, right = rng.integers(-999, 999, (2, 4000, 4, 3)) * 1.0
    assert not answer(left @ (left if kind == "pos" else right).mT)[1].any()


@pytest.mark.parametrize("columns", [1, 9])
@pytest.mark.parametrize("n", [2, 4, 7])
@pytest.mark.parametrize("kind", ["pos", "gen"])
def test_products_alone_vouch_for_no_consistent_singular_system(rng, kind, n, columns):
    a = conditioned(rng, n, np.geomspace(1, 1e20, 2000), kind, "d", (2000,))
    b = a @ normal(rng, (2000, n, columns), "d")
    x, solved = in_lanes(a, b, True)
    assert solved[:200].all()
    assert not solved[1500:].any()
    assert solve_ratio(a[solved], b[solved], x[solved]) < 30
