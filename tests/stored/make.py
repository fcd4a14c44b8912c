"""Store one of each thing that a release can pickle: ``python make.py``.

Run it with that release installed. It writes ``<version>.pickle`` beside itself.
"""

import pickle
from pathlib import Path

import numpy as np

import fastns

A = np.eye(20) + np.sin(np.arange(400.0)).reshape(20, 20) / 50
SIGNAL = 2 * np.cos(2 * np.pi * 50 * np.arange(130) / 1000 + 0.5)
PLANS = (45, "auto"), (45, "paper"), (6, (2, 2)), (5, "horner"), (14, "auto")


def objects():
    found = {
        "tracker": fastns.Tracker(A),
        "result": fastns.solve_ex(A, A.sum(axis=1)),
        "run": fastns.newton_schulz(A, steps=3),
        "plans": [fastns.plan(*x) for x in PLANS],
        "error": fastns.LinAlgError("SINGULAR"),
    }
    if hasattr(fastns, "regress"):
        found["fit"] = fastns.regress(np.ones((3, 1)), [1, 2, 6])
    if hasattr(fastns, "HarmonicTracker"):
        tracker = fastns.HarmonicTracker(1000, [50], 40, follow=True, constant=False)
        found |= {"harmonics": tracker.update(SIGNAL[:100]), "following": tracker}
    return found


if __name__ == "__main__":
    path = Path(__file__).with_name(f"{fastns.__version__}.pickle")
    path.write_bytes(pickle.dumps(objects(), protocol=4))
