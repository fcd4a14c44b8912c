import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal

from ..support import run_script

da = pytest.importorskip("dask.array")


@pytest.mark.sweep
@pytest.mark.parametrize("chunks", [(2, 3, 4, 4), (5, 1, 3, 2)], ids=["whole", "cut"])
def test_lazy_answers_match_numpy(rng, chunks):
    a = conditioned(rng, 4, 10, "gen", np.complex64, (5, 7))
    lazy = da.from_array(a, chunks)
    columns, vector = normal(rng, (7, 4, 2)), normal(rng, 4, np.float32)
    for answer, expected in (
        (fastns.inv(lazy), np.linalg.inv(a)),
        (fastns.inv(lazy, x0=np.eye(4), accurate=True), np.linalg.inv(a)),
        (fastns.solve(lazy, vector, x0=0), np.linalg.solve(a, vector)),
        (fastns.solve(lazy, da.from_array(columns, 2)), np.linalg.solve(a, columns)),
        (
            fastns.solve(a[:, :1], da.from_array(columns, 3)),
            np.linalg.solve(a[:, :1], columns),
        ),
        (fastns.solve(lazy[0, 0], vector), np.linalg.solve(a[0, 0], vector)),
        (
            fastns.least_squares(lazy[..., :2], columns),
            np.linalg.pinv(a[..., :2]) @ columns,
        ),
    ):
        assert isinstance(answer, da.Array)
        assert (answer.shape, answer.dtype) == (expected.shape, expected.dtype)
        np.testing.assert_allclose(answer.compute(), expected, atol=1e-4)


def test_a_failure_names_its_index_in_the_whole_stack():
    a = np.tile(np.eye(2), (9, 8, 1, 1))
    a[7, 5] = 1
    lazy = da.from_array(a, (2, 3, 2, 2))
    inverse = fastns.inv(lazy)
    with pytest.raises(fastns.LinAlgError, match=r"index \(7, 5\)"):
        inverse[6:].compute()
    result = fastns.solve_ex(lazy, [1, 1])
    assert np.argwhere(result.status.compute()).tolist() == [[7, 5]]
    assert result.x.compute().shape == (9, 8, 2)


def test_mistakes_are_refused_before_anything_runs():
    lazy = da.ones((6, 2, 2), chunks=2)
    with pytest.raises(ValueError, match="square"):
        fastns.inv(lazy[:, :1])
    with pytest.raises(TypeError, match="out"):
        fastns.inv(lazy, out=np.empty(lazy.shape))


@pytest.mark.slow
def test_a_stack_larger_than_a_workers_memory(tmp_path):
    pytest.importorskip("distributed")
    script = tmp_path / "cluster.py"
    script.write_text(
        """
import dask.array as da, numpy as np, pytest, fastns
from distributed import Client, LocalCluster
from fastns._core.jit.threads import _layer

if __name__ == "__main__":
    limit = 1_000_000_000
    shape, chunks = (3_000_000, 8, 8), (50_000, 8, 8)
    a = da.random.default_rng(0).random(shape, chunks=chunks) + 8 * np.eye(8)
    assert a.nbytes > limit
    fastns.inv(a[:99].compute())
    with LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit=limit,
        host="127.0.0.1", dashboard_address=None,
    ) as cluster, Client(cluster) as client:
        inverse = fastns.inv(a)
        miss = da.map_blocks(lambda x, a: abs(x @ a - np.eye(8)), inverse, a)
        assert miss.max().compute() < 1e-14
        alive = (da.arange(shape[0], chunks=chunks[0]) != 2_345_678)[:, None, None]
        with pytest.raises(fastns.LinAlgError, match="index 2345678 "):
            fastns.solve(a * alive, np.ones(8))[2_000_000:].sum().compute()
        # No worker has started a pool of threads.
        print(list(client.run(_layer).values()))
"""
    )
    assert run_script(script).strip() == "[None, None]"


@pytest.mark.parametrize("least", [0, 2, 4, 5, 6])
def test_a_filtered_stack_with_empty_chunks(least):
    scales = np.arange(1.0, 7)[:, None, None]
    a = da.from_array(np.eye(2) * scales, chunks=2)
    a = a[a[:, 0, 0] > least]
    expected = np.eye(2) / scales[least:]
    np.testing.assert_allclose(fastns.inv(a).compute(), expected, strict=True)
    result = fastns.solve_ex(a, np.ones(2))
    np.testing.assert_allclose(result.x.compute(), expected.sum(axis=-1), strict=True)
    assert result.status.compute().shape == (6 - least,)
