"""Ordinary functions with branches, and the same written with ``where``."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from .fixtures import generator, normal


def rodrigues(w):
    """The rotation matrix of a rotation vector."""
    angle = math.sqrt(w[0] ** 2 + w[1] ** 2 + w[2] ** 2)
    if angle < 1e-12:
        return np.eye(3)
    x, y, z = w[0] / angle, w[1] / angle, w[2] / angle
    return rotation_about(np, x, y, z, math.sin(angle), math.cos(angle))


def rotation_about(xp, x, y, z, s, c):
    t = 1 - c
    return xp.array(
        [
            [t * x * x + c, t * x * y - s * z, t * x * z + s * y],
            [t * x * y + s * z, t * y * y + c, t * y * z - s * x],
            [t * x * z - s * y, t * y * z + s * x, t * z * z + c],
        ]
    )


def unguarded_rodrigues(xp, w):
    angle = xp.sqrt(w[0] ** 2 + w[1] ** 2 + w[2] ** 2)
    return rotation_about(xp, *(w / angle), xp.sin(angle), xp.cos(angle))


def quaternion(r):
    """That of a rotation matrix, by Shepperd's method."""
    trace = r[0, 0] + r[1, 1] + r[2, 2]
    if trace > 0:
        s = 1 + trace
        q = np.array([s, r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1]])
    elif r[0, 0] > r[1, 1] and r[0, 0] > r[2, 2]:
        s = 1 + 2 * r[0, 0] - trace
        q = np.array([r[2, 1] - r[1, 2], s, r[0, 1] + r[1, 0], r[0, 2] + r[2, 0]])
    elif r[1, 1] > r[2, 2]:
        s = 1 + 2 * r[1, 1] - trace
        q = np.array([r[0, 2] - r[2, 0], r[0, 1] + r[1, 0], s, r[1, 2] + r[2, 1]])
    else:
        s = 1 + 2 * r[2, 2] - trace
        q = np.array([r[1, 0] - r[0, 1], r[0, 2] + r[2, 0], r[1, 2] + r[2, 1], s])
    return q * (0.5 / math.sqrt(s))


def quaternion_by_where(xp, r):
    trace = r[0, 0] + r[1, 1] + r[2, 2]
    a, b, c = r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1]
    d, e, f = r[0, 1] + r[1, 0], r[0, 2] + r[2, 0], r[1, 2] + r[2, 1]
    s = [1 + trace, *(1 + 2 * r[i, i] - trace for i in range(3))]
    rows = xp.array(
        [
            [s[0], a, b, c, s[0]],
            [a, s[1], d, e, s[1]],
            [b, d, s[2], f, s[2]],
            [c, e, f, s[3], s[3]],
        ]
    )
    q = xp.where(r[1, 1] > r[2, 2], rows[2], rows[3])
    q = xp.where((r[0, 0] > r[1, 1]) & (r[0, 0] > r[2, 2]), rows[1], q)
    q = xp.where(trace > 0, rows[0], q)
    return q[:4] * (0.5 / xp.sqrt(q[4]))


# By name: the function, its twin with no branch, its signature, and a stack for it.
BRANCHING = {
    "Rodrigues' formula, with a guard": (
        rodrigues,
        unguarded_rodrigues,
        "(n)->(n,n)",
        lambda count: normal(generator(), (count, 3)),
    ),
    "a rotation's quaternion, with four branches": (
        quaternion,
        quaternion_by_where,
        "(n,n)->(4)",
        lambda count: Rotation.from_quat(normal(generator(), (count, 4))).as_matrix(),
    ),
}
