"""Fits of Dask arrays that are chunked by rows."""

import dataclasses

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import normal
from fastns import Status

from ..support import DTYPES, data_file, exact_fit, exact_statistics, run_script

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")


@pytest.fixture(autouse=True)
def _every_design_is_long():
    with dask.config.set({"array.chunk-size": "64B", "scheduler": "sync"}):
        yield


def by_rows(array, rows=7):
    return da.from_array(array, (rows, *array.shape[1:]))


def assert_same_fit(lazy, expected, tolerance=1e-11):
    names = [field.name for field in dataclasses.fields(lazy)]
    assert all(isinstance(getattr(lazy, name), da.Array) for name in names)
    fit = dask.compute(lazy)[0]
    for name in names:
        found, wanted = getattr(fit, name), getattr(expected, name)
        assert np.shape(found) == np.shape(wanted) == getattr(lazy, name).shape
        np.testing.assert_allclose(found, wanted, tolerance, tolerance, err_msg=name)


@pytest.mark.parametrize("dtype", DTYPES)
def test_weights_and_ridges_against_exact_arithmetic(rng, dtype):
    a, b = (
        normal(rng, (90, 3), dtype) * np.float32([1, 1e-9, 1e9]),
        normal(rng, 90, dtype),
    )
    a[:20] *= 1e-6
    weights, eps = rng.random(90) * (np.arange(90) % 9 > 0), np.finfo(dtype).eps
    for options in ({}, {"weights": weights}, {"weights": weights, "ridge": 0.5}):
        x = fastns.least_squares(by_rows(a), by_rows(b, 31), **options)
        assert x.dtype == dtype
        np.testing.assert_allclose(x.compute(), exact_fit(a, b, **options), 2 * eps)
    x = fastns.least_squares(da.from_array(a, (20, 2)), b, ridge=[0, 1, 2]).compute()
    np.testing.assert_allclose(x, fastns.least_squares(a, b, ridge=[0, 1, 2]), 4 * eps)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("has_constant", [False, True])
@pytest.mark.parametrize("nan_policy", ["omit", "propagate"])
@pytest.mark.slow
def test_statistics_are_those_in_memory(rng, dtype, has_constant, nan_policy):
    x, y = normal(rng, (60, 4), dtype), normal(rng, (60, 35), dtype) + 3
    if has_constant:
        x[:, :2] = np.eye(2)[np.arange(60) % 2]
    y[5:30, 1], y[9, 2], y[:, 3], y[3:, 33] = np.nan, np.inf, 2.0, np.nan
    options = {"weights": rng.random(60), "nan_policy": nan_policy}
    assert_same_fit(
        fastns.regress(by_rows(x, 23), y, **options), fastns.regress(x, y, **options)
    )
    lazy = fastns.least_squares_ex(by_rows(x, 23), y[:, :3], **options)
    expected = fastns.least_squares_ex(x, y[:, :3], **options)
    np.testing.assert_allclose(lazy.x.compute(), expected.x, 1e-13)
    assert lazy.status.compute() == expected.status == Status.NON_FINITE


def test_stacks_vectors_and_designs_that_fit_one_chunk(rng):
    x, y = normal(rng, (2, 30, 3)), normal(rng, (30, 2))
    assert_same_fit(
        fastns.regress(da.from_array(x, (1, 9, 3)), y), fastns.regress(x, y)
    )
    column, target = x[0, :, 0], y[:, 0]
    assert_same_fit(
        fastns.regress(by_rows(column), target), fastns.regress(column, target)
    )
    with dask.config.set({"array.chunk-size": "1MiB"}):
        assert_same_fit(
            fastns.regress(by_rows(x[0]), target), fastns.regress(x[0], target)
        )
        assert_same_fit(fastns.regress(da.from_array(x, 1), y), fastns.regress(x, y))


@pytest.mark.parametrize("power", [4, 8, 10, 12, 14, 15, 18])
@pytest.mark.parametrize(("rows", "chunk"), [(300, 11), (3000, 1500)])
def test_it_reaches_as_far_as_a_fit_in_memory(rng, power, rows, chunk):
    t = 10.0**power + rng.integers(0, 100, rows)
    a = np.column_stack([np.ones(rows), t, normal(rng, rows)])
    b = a @ [3, 2, 1] + normal(rng, rows)
    fit = dask.compute(fastns.regress(by_rows(a, chunk), b))[0]
    assert fit.status == (Status.SINGULAR if power == 18 else Status.CONVERGED)
    if fit.status == Status.CONVERGED:
        np.testing.assert_allclose(fit.coefficients, exact_fit(a, b), 1e-11)
        np.testing.assert_allclose(
            fit.standard_errors, exact_statistics(a, b)[0], 1e-11
        )


@pytest.mark.parametrize(
    ("name", "degree"), [("Wampler1", 5), ("Filip", 10), ("Longley", 0)]
)
def test_nists_designs(name, degree):
    table = np.loadtxt(data_file(f"nist/{name}.dat"), skiprows=60)
    b, a = table[:, 0], np.column_stack([np.ones(len(table)), table[:, 1:]])
    a = np.vander(table[:, 1], degree + 1) if degree else a
    x = fastns.least_squares(by_rows(a, 5), b).compute()
    np.testing.assert_allclose(x, exact_fit(a, b), 1e-15)


def test_failures_and_the_ends_of_the_range(rng):
    a, b = normal(rng, (40, 3)), normal(rng, 40)
    x = fastns.least_squares(a, b)
    for size, other in ((1e300, 1e290), (1e-300, 1e-305), (1e-100, 1e100)):
        found = fastns.least_squares(by_rows(a * size), b * other).compute()
        np.testing.assert_allclose(found, x * other / size, 1e-12)
    for design, target, status in (
        (a[:, [0, 1, 0]] * [1, 1, 2], b, Status.SINGULAR),
        (a * [1, 0, 1], b, Status.SINGULAR),
        (normal(rng, (9, 12)), b[:9], Status.SINGULAR),
        (np.where(a > 2, np.inf, a), b, Status.NON_FINITE),
        (a * 1e-300, b * 1e300, Status.NON_FINITE),
        (a * 1e300, b * 1e-300, Status.NON_FINITE),
    ):
        result = dask.compute(fastns.least_squares_ex(by_rows(design), target))[0]
        assert result.status == status
        assert np.isnan(result.x).all()
        with pytest.raises(fastns.LinAlgError, match=status.name):
            fastns.least_squares(by_rows(design), target).compute()
    with pytest.raises(ValueError, match="negative"):
        fastns.least_squares(by_rows(a), b, weights=b).compute()


@pytest.mark.parametrize("offset", [1e9, 1e12, 1e14])
def test_a_variance_has_ten_digits_beside_an_offset(rng, offset):
    x = np.column_stack([np.ones(200), normal(rng, 200)])
    y = offset + x[:, 1] + normal(rng, 200)
    fit = dask.compute(fastns.regress(by_rows(x, 50), y))[0]
    assert fit.status == Status.CONVERGED
    np.testing.assert_allclose(fit.residual_variance, exact_statistics(x, y)[1], 1e-10)


def test_chunks_in_which_a_column_is_empty_or_tiny(rng):
    groups = np.eye(3)[np.repeat(range(3), 40)]
    a = np.column_stack([groups, normal(rng, 120) * np.repeat([1e-200, 1, 1e-160], 40)])
    b = normal(rng, 120)
    for design in (a, np.column_stack([np.ones(120), a[:, 1:]])):
        x = fastns.least_squares(by_rows(design, 20), b).compute()
        np.testing.assert_allclose(x, exact_fit(design, b), 1e-14)


@pytest.mark.filterwarnings("ignore:a matrix of")
@pytest.mark.parametrize("rows", [-1, 9])
def test_targets_stay_in_their_chunks_of_columns(rng, rows):
    x, y = normal(rng, (30, 3)), normal(rng, (30, 20))
    square = normal(rng, (2, 3, 3))
    for call, b in (
        (lambda b: fastns.least_squares(x, b), y),
        (lambda b: fastns.regress(x, b).standard_errors, y),
        (lambda b: fastns.rolling_regress(x, b, 8).r_squared, y),
        (lambda b: fastns.solve(square, b, x0=0), y[:3]),
        (lambda b: fastns.lu_solve(fastns.lu_factor(square), b), y[:3]),
    ):
        seen = []
        lazy = da.from_array(b, (rows, 6)).map_blocks(
            lambda block, seen=seen: seen.append(block.size) or block, meta=b[:0]
        )
        np.testing.assert_allclose(call(lazy).compute(), call(b), 1e-10)
        seen.clear()
        call(lazy)[..., :2].compute()
        assert sum(seen) == 6 * len(b)
    y[1, 15] = np.nan
    result = fastns.solve_ex(square, da.from_array(y[:3], (3, 6)))
    assert result.status.compute().tolist() == [Status.NON_FINITE] * 2


def test_filtered_rows(rng):
    table = normal(rng, (200, 4))
    lazy, rows = by_rows(table, 30), table[table[:, 0] > 0]
    lazy = lazy[lazy[:, 0] > 0]
    x = fastns.least_squares(lazy[:, :3], lazy[:, 3], weights=lazy[:, 0])
    expected = exact_fit(rows[:, :3], rows[:, 3], rows[:, 0])
    np.testing.assert_allclose(x.compute(), expected, 1e-14)
    assert_same_fit(
        fastns.rolling_regress(lazy[:, :3], lazy[:, 3], 9),
        fastns.rolling_regress(rows[:, :3], rows[:, 3], 9),
        1e-9,
    )


def test_long_targets_beside_a_short_design_are_not_gathered(rng):
    x, y = normal(rng, (100, 1)), normal(rng, (100, 40))
    with dask.config.set({"array.chunk-size": "1kB"}):
        lazy = fastns.least_squares(x, by_rows(y))
    assert any("fastns-sums" in name for name in lazy.dask.layers)
    np.testing.assert_allclose(lazy.compute(), np.linalg.lstsq(x, y)[0], 1e-12)


def test_each_chunk_is_read_once(rng):
    seen = []
    a = by_rows(normal(rng, (700, 3))).map_blocks(
        lambda block: seen.append(len(block)) or block, meta=np.empty((0, 0))
    )
    fit = dask.compute(fastns.regress(a, a @ np.arange(3.0)))[0]
    np.testing.assert_allclose(fit.coefficients, [0, 1, 2], atol=1e-14)
    assert sum(seen) == 700


@pytest.mark.parametrize(("window", "chunk"), [(10, 25), (30, 7), (1, 9), (200, 40)])
def test_a_moving_window_is_lazy(rng, window, chunk):
    x, y = normal(rng, (101, 1 if window == 1 else 2)), normal(rng, (101, 2))
    y[40, 0] = np.nan
    for options in (
        {},
        {"weights": rng.random(101), "nan_policy": "omit", "min_periods": 1},
    ):
        lazy = fastns.rolling_regress(
            by_rows(x, chunk), by_rows(y, 50), window, **options
        )
        assert_same_fit(lazy, fastns.rolling_regress(x, y, window, **options), 1e-9)
    lazy = fastns.rolling_regress(x[:, 0], by_rows(y[:, 1], chunk), window)
    assert_same_fit(lazy, fastns.rolling_regress(x[:, 0], y[:, 1], window), 1e-9)
    assert type(fastns.rolling_least_squares(by_rows(x), y, window)) is np.ndarray
    with pytest.raises(TypeError, match="expanding"):
        fastns.rolling_regress(by_rows(x), y, None)
    with pytest.raises(ValueError, match="rows"):
        fastns.rolling_regress(by_rows(x), y[1:], window)


def test_a_large_square_matrix_in_chunks_gets_a_warning(recwarn):
    fastns.solve(da.from_array(np.eye(6), -1), np.ones(6))
    fastns.solve(da.from_array(np.eye(2), 1), np.ones(2))
    assert not recwarn
    with pytest.warns(UserWarning, match=r"dask\.array\.linalg\.solve") as caught:
        x = fastns.solve(da.from_array(np.eye(6), 3), np.ones(6))
    assert caught[0].filename == __file__
    assert x.compute().tolist() == [1] * 6


@pytest.mark.slow
def test_a_design_larger_than_the_workers_memory(tmp_path):
    pytest.importorskip("distributed")
    script = tmp_path / "cluster.py"
    script.write_text(
        """
import dask, dask.array as da, numpy as np, fastns
from distributed import Client, LocalCluster

if __name__ == "__main__":
    limit = 900_000_000
    a = da.random.default_rng(0).random((24_000_000, 10), chunks=(250_000, 10))
    b = a @ np.arange(10.0)
    assert a.nbytes > 2 * limit
    with dask.config.set({"array.chunk-size": "1kB"}):
        fastns.regress(a[:99].rechunk(50), b[:99]).status.compute()
    with LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit=limit,
        host="127.0.0.1", dashboard_address=None,
    ) as cluster, Client(cluster) as client:
        workers = set(client.scheduler_info()["workers"])
        fit = dask.compute(fastns.regress(a, b))[0]
        assert abs(fit.coefficients - np.arange(10)).max() < 1e-14
        assert workers == set(client.scheduler_info()["workers"])
        spilled = client.run(lambda dask_worker: dask_worker.data.spilled_total.disk)
        print(fit.observations, sum(spilled.values()))
"""
    )
    assert run_script(script).split() == ["24000000", "0"]
