"""Ordinary forms of input, and the advice in messages, followed to the letter."""

import re

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from astropy import nddata
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose

import fastns

FITS = {
    "least_squares": fastns.least_squares,
    "regress": lambda *args, **kw: fastns.regress(*args, **kw).coefficients,
    "rolling": lambda *args, **kw: fastns.rolling_least_squares(*args, 3, **kw)[-1],
    "rolling_regress": lambda *args, **kw: fastns.rolling_regress(
        *args, 3, **kw
    ).coefficients[-1],
}


@pytest.mark.parametrize("name", FITS)
def test_a_vector_is_a_design_of_one_column(name):
    for x in (pd.Series([1.0, 2, 3]), np.array([1.0, 2, 3])):
        assert_allclose(FITS[name](x, 2 * x), np.array([2.0]), strict=True)
        assert_allclose(FITS[name](x, np.c_[x, -x]), np.array([[1.0, -1]]), strict=True)


MASK = [[False, True], [False, False]]


@pytest.mark.sweep
@pytest.mark.parametrize(
    "a",
    [
        np.ma.masked_array([[1, 2], [3, 4]], MASK),
        list(np.ma.masked_array([[1j, 2], [3, 4]], MASK)),
        Masked(np.eye(2), MASK),
        nddata.NDDataArray(np.eye(2), mask=np.array(MASK)),
        scipy.sparse.eye(2).tocsr(),
        pd.DataFrame(np.eye(2), dtype=object),
        pd.DataFrame([["1", "0"], ["0", "1"]]),
    ],
)
def test_the_conversion_that_is_advised_works(a):
    with pytest.raises(TypeError) as refusal:
        fastns.inv(a)
    code = re.search(r"(?:as in|pass|with) (\(?(?:np|a)\..*?\)), ", str(refusal.value))
    result = fastns.inv_ex(eval(code[1]))
    is_masked = "masked" in str(refusal.value)
    assert result.status == (fastns.Status.NON_FINITE if is_masked else 0)


@pytest.mark.parametrize("call", [fastns.sqrtm, numba.njit(lambda a: fastns.sqrtm(a))])
def test_a_root_says_why_it_refuses(call):
    skew, indefinite = np.array([[1, 0.1], [0, 1]]), np.diag([1, -1e-3])
    for a, cause in ((skew, "not Hermitian"), (indefinite, "indefinite")):
        with pytest.raises(
            fastns.LinAlgError, match=f"DEFINITE: the matrix is {cause}"
        ):
            call(a)
        with pytest.raises(fastns.LinAlgError, match=cause):
            call(np.stack([np.eye(2)] * 20 + [a]))
        assert fastns.sqrtm_ex(a).status is fastns.Status.NOT_POSITIVE_DEFINITE
    with pytest.raises(fastns.LinAlgError, match=r"index 1 .* indefinite"):
        fastns.sqrtm(np.stack([np.eye(2), indefinite, skew]))
    assert_allclose(fastns.sqrtm(indefinite, rtol=2e-3), np.diag([1, 0]))
