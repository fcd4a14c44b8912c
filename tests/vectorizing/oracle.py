import numpy as np

import fastns


def as_tuple(answers):
    return answers if isinstance(answers, tuple) else (answers,)


def assert_as_numpy(function, signature, *arrays, tolerance=None):
    """Compare with numpy.vectorize, and return the vectorized function."""
    ours = fastns.vectorize(function, signature=signature)
    with np.errstate(all="ignore"):
        expected = np.vectorize(function, signature=signature)(*arrays)
        found = ours(*arrays)
    is_single = any(np.asarray(x).dtype.char in "fF" for x in arrays)
    tolerance = tolerance or (2e-4 if is_single else 1e-11)
    pairs = zip(as_tuple(found), as_tuple(expected), strict=True)
    for number, (x, y) in enumerate(pairs):
        assert (x.shape, x.dtype) == (y.shape, y.dtype), number
        np.testing.assert_allclose(
            x, y, tolerance, tolerance, err_msg=f"answer {number}"
        )
    return ours


def flat(*values):
    """One vector of them all, so that one kernel tries many operations."""
    return np.concatenate([np.ravel(x) for x in values])
