"""The ratios that the functions of a matrix promise to keep below 30."""

import numpy as np

from .fixtures import adjoint


def _norm(x):
    return abs(x).sum(axis=-2).max(axis=-1, initial=0) + 1e-100


def _polar(a, u):
    if a.shape[-2] < a.shape[-1]:
        gram, h = u @ adjoint(u), a @ adjoint(u)
    else:
        gram, h = adjoint(u) @ u, adjoint(u) @ a
    negative = -np.linalg.eigvalsh(h + adjoint(h))[..., 0] / 2
    skew = np.maximum(_norm(h - adjoint(h)) - 1e-100, negative) / _norm(a)
    return np.maximum(_norm(gram - np.eye(h.shape[-1])), skew)


def _pseudo_inverse(a, x):
    errors = np.maximum(
        _norm(a @ x @ a - a) / _norm(a), _norm(x @ a @ x - x) / _norm(x)
    )
    return np.where(a.any(axis=(-2, -1)), errors / _norm(a) / _norm(x), _norm(x))


# The error, and the p of f(cA) = cᵖ·f(A).
_PROMISES = {
    "polar_factor": (_polar, 0),
    "sqrtm": (lambda a, x: (_norm(x @ x - a) - 1e-100) / _norm(a), 0.5),
    "invsqrtm": (
        lambda a, x: _norm(x @ a @ x - np.eye(a.shape[-1])) / _norm(a) / _norm(x) ** 2,
        -0.5,
    ),
    "pinv": (_pseudo_inverse, -1),
}


def promise_ratio(name, a, x):
    """The worst in a stack, with LAPACK's ε, which is half of NumPy's."""
    (error, degree), wide = _PROMISES[name], np.promote_types(a.dtype, float)
    half = np.frexp(abs(a).max(axis=(-2, -1), keepdims=True))[1] // 2
    errors = error(a.astype(wide) / 4.0**half, x.astype(wide) / 4.0 ** (degree * half))
    return np.max(errors, initial=0) / (max(a.shape[-2:]) * np.finfo(a.dtype).eps / 2)
