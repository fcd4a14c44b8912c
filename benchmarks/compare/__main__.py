"""With no section named, run them all and rewrite docs/performance.md."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from ..start_up import start_up_figures
from . import report
from .sections import SECTIONS, UNPUBLISHED
from .timing import measure

_ONE_THREAD = dict.fromkeys(
    ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    "1",
)
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
_SETTINGS = {"one_thread": _ONE_THREAD, "avx2": _AVX2}
# These make OpenBLAS take kernels for an older processor, which handicaps the peers.
_HANDICAPS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def run_here(name, path):
    if name == "one_thread" and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # JAX has no setting
    rows = []
    for make_case in SECTIONS[name]():
        rows.append(measure(make_case()))
        print(*report.cells(rows[-1]), sep="  |  ", flush=True)
    Path(path).write_text(json.dumps(rows))


def run_in_new_process(name):
    environment = {
        key: value for key, value in os.environ.items() if key not in _HANDICAPS
    }
    print(f"\n{SECTIONS[name].__doc__.splitlines()[0]}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.json"
        command = [sys.executable, "-m", __package__, name, "--rows", str(path)]
        subprocess.run(
            command, env={**environment, **_SETTINGS.get(name, {})}, check=True
        )
        return json.loads(path.read_text())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(SECTIONS)}")
    parser.add_argument(
        "--write", action="store_true", help="put the named sections in the page"
    )
    parser.add_argument("--rows", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    if arguments.rows:
        run_here(*arguments.sections, arguments.rows)
        return
    names = arguments.sections or [name for name in SECTIONS if name not in UNPUBLISHED]
    results = {name: run_in_new_process(name) for name in names}
    if arguments.write or not arguments.sections:
        report.write_page(results, None if arguments.sections else start_up_figures())
        if "conditions" in results:
            report.write_plot(results["conditions"])


if __name__ == "__main__":
    main()
