from functools import partial

import numba
import numpy as np

import fastns

from ...fixtures import adjoint, generator, normal, stack_length
from ...kinds import stack_of
from ...promises import promise_ratio
from ..timing import Case

NAMES = ("polar_factor", "sqrtm", "invsqrtm", "pinv")


def _by_decomposition(name, library, a):
    if name == "pinv":
        return library.linalg.pinv(a)
    if name == "polar_factor":
        u, _, vh = library.linalg.svd(a, full_matrices=False)
        return u @ vh
    values, vectors = library.linalg.eigh(a)
    roots = library.sqrt(values)[..., None, :]
    return (vectors * roots if name == "sqrtm" else vectors / roots) @ adjoint(vectors)


def _case(name, label, a, **options):
    import torch

    torch.set_num_threads(numba.get_num_threads())
    peers = {
        "NumPy": partial(_by_decomposition, name, np, a),
        "PyTorch": partial(_by_decomposition, name, torch, torch.from_numpy(a)),
    }
    unit = max(a.shape[-2:]) * np.finfo(a.dtype).eps / 2
    limit = max(30, options.get("rtol", 0) / unit)
    return Case(
        f"`{name}`, {label}",
        partial(getattr(fastns, name), a, **options),
        peers,
        lambda x, is_ours: promise_ratio(name, a, np.asarray(x)) < limit,
        len(a) if a.ndim == 3 else 1,
    )


def matrices_for(name, n, items):
    if "sqrtm" in name:
        return stack_of("sample covariances", n, float, items)[0]
    return normal(generator(), (items, 2 * n if name == "pinv" else n, n))


def _stack(name, n):
    case = _case(name, f"n = {n}", matrices_for(name, n, stack_length(n) // 8))
    case.place = {"line": f"`{name}`", "n": n}
    return case


def _large(name, n):
    a = matrices_for(name, n, 1)[0]
    return _case(name, "one {} × {} matrix".format(*a.shape), a)


def _deficient(n):
    a = matrices_for("pinv", n, stack_length(n) // 8)
    a[..., -1] = a[..., 0]
    case = _case("pinv", f"a rank-deficient stack of {2 * n} × {n}", a)
    case.place = {"line": "`pinv`, rank-deficient", "n": n}
    return case


def _gradient():
    a = normal(generator(), (300, 1200), np.float32)
    return _case("polar_factor", "300 × 1200, float32, `rtol=1e-2`", a, rtol=1e-2)


def functions():
    """Polar factor, roots and pseudo-inverse"""
    for name in NAMES:
        yield from (partial(_stack, name, n) for n in (3, 8, 16, 32, 64))
    yield from (partial(_large, name, 450) for name in NAMES)
    yield from (partial(_deficient, n) for n in (3, 8, 16))
    yield _gradient
