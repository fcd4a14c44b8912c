"""NumPy's tests of the names that we share, from the installed NumPy, on ours."""

import collections

import numpy as np
import pytest

from fastns import linalg
from fastns._like_numpy import standing_in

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
    "svd",
    "svdvals",
)
globals().update(
    (name, getattr(theirs, name))
    for name in (
        *("TestSolve", "TestInv", "TestPinv", "TestPinvHermitian", "TestDet"),
        *("TestCholesky", "TestEigh", "TestEighCases", "TestEigvalsh"),
        *("TestSVD", "TestSVDHermitian", "TestCond", "TestMatrixRank"),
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
        for code, function in list(standing_in.STAND_INS.items()):
            unlimited = function._replace(orders=standing_in.Orders(*[999] * 4))
            monkeypatch.setitem(standing_in.STAND_INS, code, unlimited)
        monkeypatch.setattr(standing_in, "_LONG_STACK", 0)
    monkeypatch.setattr(standing_in, "VERDICTS", collections.defaultdict(tuple))
