"""Other libraries' arrays: masks, units, frames and tensors."""

import numpy as np
import pandas as pd
import polars
import pytest
import scipy.sparse.linalg
import xarray
from astropy import nddata, units
from astropy.utils.masked import Masked

import fastns
from fastns._core.jit.machine import memory_size

CALLS = [
    lambda y: fastns.solve(np.eye(3), y),
    lambda y: fastns.least_squares(np.ones((3, 1)), y),
    lambda y: fastns.rolling_least_squares(np.ones((3, 1)), y, 2),
    lambda y: fastns.harmonics(y, 10, [1], 3),
    lambda y: fastns.richardson(np.eye(3), y),
    lambda y: fastns.Tracker(np.eye(3)).solve(np.eye(3), y),
    lambda y: fastns.inv([y, y, y]),
]


@pytest.mark.parametrize("call", CALLS)
def test_masks_and_units_are_refused_by_name(call):
    values, mask = np.array([2.0, 2, -9999]), np.array([False, False, True])
    for masked in (Masked(values, mask), nddata.NDDataArray(values, mask=mask)):
        with pytest.raises(TypeError, match="mask"):
            call(masked)
    for unit in (units.km, units.percent):
        with pytest.raises(TypeError, match=f"unit {unit}"):
            call(values * unit)


def test_an_empty_mask_and_a_pure_number_are_read():
    for b in (Masked([2.0, 4]), [2.0, 4] * units.dimensionless_unscaled):
        assert fastns.solve(2 * np.eye(2), b).tolist() == [1, 2]
    with pytest.raises(TypeError, match="plain"):
        fastns.solve(np.eye(2), np.ones(2), out=np.ones(2) * units.m)


def test_frames_of_mixed_columns():
    x = pd.DataFrame(
        {
            "unit": pd.array([1, 2, 3, 5, 4], "Int64"),
            "mask": [True, False, False, True, True],
            "age": pd.array([0.5, 0.25, 1, 2, 0], "Float32"),
            "known": pd.array([True, True, False, False, True], "boolean"),
        }
    )
    y = pd.Series(x.astype(float).to_numpy() @ [1, 2, 3, 4], dtype="Float64")
    np.testing.assert_allclose(fastns.least_squares(x, y), [1, 2, 3, 4])
    x.loc[2, "unit"] = pd.NA
    assert fastns.least_squares_ex(x, y).status == fastns.Status.NON_FINITE
    with pytest.raises(TypeError, match="dtype"):
        fastns.least_squares(x.assign(name="1"), y)


def test_bfloat16():
    ml_dtypes = pytest.importorskip("ml_dtypes")
    inverse = fastns.inv(np.diag([2, 4]).astype(ml_dtypes.bfloat16))
    np.testing.assert_array_equal(
        inverse, np.diag(np.float32([0.5, 0.25])), strict=True
    )


def test_lazy_and_narrow_tensors():
    torch = pytest.importorskip("torch")
    a = torch.tensor([[2j, 0], [0, 4j]])
    assert fastns.inv(a.mH).diagonal().tolist() == [0.5j, 0.25j]
    assert fastns.inv([a.conj().imag]).diagonal(0, 1, 2).tolist() == [[-0.5, -0.25]]
    assert fastns.inv(a.imag.bfloat16()).diagonal().tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("entry", "file"),
    [
        ("0::/jobs/mine", "jobs/memory.max"),
        ("4:cpu,memory:/jobs/mine", "memory/jobs/mine/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_is_the_least_above_this_process(tmp_path, entry, file):
    for name, text in (
        ("proc/self/cgroup", entry),
        (f"sys/fs/cgroup/{file}", "12345"),
        ("sys/fs/cgroup/memory.max", "max"),
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_size(tmp_path) == 12345


def test_plain_columns_are_promoted_as_in_numpy():
    frame = pd.DataFrame({"x": np.float32([2, 0]), "y": np.int8([0, 4])})
    inverse = fastns.inv(frame)
    assert (inverse.dtype, inverse.tolist()) == (np.float32, [[0.5, 0], [0, 0.25]])


def test_polars_frames_and_series():
    x = polars.DataFrame(
        {
            "count": [1, 2, 3, 5],
            "flag": [True, False, False, True],
            "age": [0.5, 0, 1, 2],
        }
    )
    y = polars.Series(x.cast(polars.Float64).to_numpy() @ [1, 2, 3])
    np.testing.assert_allclose(fastns.least_squares(x, y), [1, 2, 3])
    gaps = x.with_columns(flag=polars.Series([True, None, False, True]))
    assert fastns.least_squares_ex(gaps, y).status == fastns.Status.NON_FINITE
    np.testing.assert_allclose(
        fastns.least_squares(gaps, y, nan_policy="omit"), [1, 2, 3]
    )
    with pytest.raises(TypeError, match="dtype"):
        fastns.least_squares(x.with_columns(name=polars.lit("1")), y)


def test_xarrays_with_and_without_chunks_or_units():
    a = xarray.DataArray(np.diag([2.0, 4]) + np.zeros((3, 1, 1)), attrs={"units": "m"})
    for given in (a, a.chunk({"dim_0": 1})):
        np.testing.assert_array_equal(fastns.solve(given, a[0, 0]), [[1, 0]] * 3)
    with pytest.raises(TypeError, match="unit km"):
        fastns.inv(a.copy(data=a.data * units.km))


def test_rows_with_different_labels_are_refused():
    a = pd.DataFrame([[4.0, 1], [1, 3]], list("uv"), list("uv"))
    b = pd.Series([6.0, 7], a.index)
    for call in (
        fastns.solve,
        fastns.solve_triangular,
        fastns.least_squares,
        fastns.regress,
        fastns.richardson,
        fastns.Tracker(a).solve,
        lambda a, b: fastns.rolling_least_squares(a, b, 2),
        lambda a, b: fastns.least_squares(a, [1, 2], weights=b),
        lambda a, b: fastns.least_squares(a, [1, 2], ridge=b),
        lambda a, b: fastns.solve(xarray.DataArray(a), xarray.DataArray(b)),
    ):
        call(a, b)
        with pytest.raises(ValueError, match=r"index.*reindex.*to_numpy"):
            call(a, b[::-1])
    assert fastns.solve(a, pd.Series([6.0, 7])).tolist() == [1, 2]
    with pytest.raises(ValueError, match="index"):
        fastns.least_squares(a, pd.Series([6.0, 7]))


def test_a_linear_operator_is_refused_by_name():
    with pytest.raises(TypeError, match="LinearOperator"):
        fastns.solve(scipy.sparse.linalg.aslinearoperator(np.eye(3)), np.ones(3))
