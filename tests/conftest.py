import os

import numpy as np
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# xdist's workers inherit these. An idle thread that spins would take another's core.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


def _is_other_dtype(name, value):
    if name == "variant":
        return str(value.dtype) != "float64"
    return name == "dtype" and np.dtype(value) != np.float64


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as a sweep each case for a dtype other than float64."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if any(_is_other_dtype(*parameter) for parameter in parameters.items()):
            item.add_marker(pytest.mark.sweep)


@pytest.fixture(params=["our threads", "BLAS's threads"])
def large_products(request):
    """Give large products to either, on a machine of any size."""
    import numba

    from fastns._solving.crossovers import _the_cores

    cores, threads = _the_cores().count, numba.get_num_threads()
    _the_cores().count = 1 if request.param == "our threads" else 3
    numba.set_num_threads(min(threads, 2))
    yield request.param
    _the_cores().count = cores
    numba.set_num_threads(threads)


@pytest.fixture
def rng():
    return np.random.default_rng(20200712)
