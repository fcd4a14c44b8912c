"""NumPy's tests of the names that we share, from the installed NumPy, on ours."""

import collections

import numpy as np
import pytest

from fastns import linalg
from fastns._api import like_numpy

theirs = pytest.importorskip("numpy.linalg.tests.test_linalg")
NAMES = (
    "solve",
    "inv",
    "pinv",
    "det",
    "slogdet",
    "cholesky",
    "eigh",
    "eigvalsh",
    "matmul",
)
globals().update(
    (name, getattr(theirs, name))
    for name in (
        *("TestSolve", "TestInv", "TestPinv", "TestPinvHermitian", "TestDet"),
        *("TestCholesky", "TestEigh", "TestEighCases", "TestEigvalsh"),
        *("TestEigvalshCases", "test_pinv_rtol_arg", "test_byteorder_check"),
        *(
            "test_generalized_raise_multiloop",
            "test_matmul",
            "test_unsupported_commontype",
        ),
    )
    if hasattr(theirs, name)
)


@pytest.fixture(autouse=True, params=["as routed", "all in our kernels"])
def pointed_at_ours(request, monkeypatch):
    for name in NAMES:
        monkeypatch.setattr(np.linalg, name, getattr(linalg, name))
    if request.param != "as routed":
        monkeypatch.setattr(like_numpy, "_ORDERS", ((999,) * 4,) * len(NAMES))
        monkeypatch.setattr(like_numpy, "_LONG_STACK", 0)
    monkeypatch.setattr(like_numpy, "VERDICTS", collections.defaultdict(tuple))
