import os

import numpy as np
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# xdist's workers inherit these. An idle thread that spins would take another's core.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


@pytest.fixture
def rng():
    return np.random.default_rng(20200712)
