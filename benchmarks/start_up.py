"""First calls, each timed in a new process."""

import os
import subprocess
import sys
import tempfile

import numpy as np

_TIMED = """
import time
start = time.perf_counter()
import numba, numpy as np
a, b = np.random.default_rng(0).standard_normal((4, 4)), np.ones(4)
{}
print(time.perf_counter() - start)
"""

ONE_SOLVE = "import fastns; fastns.solve(a, b)"
UNIT = "Numba's own `np.linalg.solve` and `inv`"
FIRST_CALLS = {
    "one `solve`": ONE_SOLVE,
    "`solve` on a stack": "import fastns; fastns.solve(a + np.zeros((999, 1, 1)), b)",
    "one `solve` of order 40": (
        "import fastns; fastns.solve(np.eye(40) + 1, np.ones(40))"
    ),
    "`workspace` and `solve_into` in a compiled function": (
        "import fastns; "
        "numba.njit(lambda a, b: fastns.solve_into(a, b, b, fastns.workspace(a)))(a, b)"
    ),
    "`solve` and `inv` on stacks of every size from 2 to 16": """import fastns
for n in range(2, 17):
    a = np.random.default_rng(0).standard_normal((999, n, n))
    for stack in (a, a @ a.mT):
        fastns.solve(stack, np.ones(n)), fastns.inv(stack)""",
    UNIT: ("numba.njit(lambda a, b: (np.linalg.solve(a, b), np.linalg.inv(a)))(a, b)"),
}


def start_up_seconds(code=ONE_SOLVE):
    """The import and that code, with an empty cache and with a warm one."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", _TIMED.format(code)]
        cold, *warm = (
            float(subprocess.check_output(command, env=environment)) for _ in range(3)
        )
    return cold, min(warm)


def start_up_figures():
    """The better of two rounds."""
    rounds = [list(map(start_up_seconds, FIRST_CALLS.values())) for _ in range(2)]
    return dict(zip(FIRST_CALLS, np.min(rounds, axis=0).tolist(), strict=True))
