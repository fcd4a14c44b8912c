"""Compare a commit with a release on the asv suites, and fail if it is slower.

``asv continuous`` times one version minutes after the other, and a shared machine
drifts by more in that time than a regression costs. Here each version has a process,
and they take turns every few milliseconds.
"""

import argparse
import contextlib
import io
import os
import re
import shutil
import statistics
import subprocess
import sys
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .suites import timings

ROOT = Path(__file__).parent.parent
RELEASES = (ROOT / "benchmarks" / "releases.txt").read_text().split()
# These make OpenBLAS take kernels for an older processor.
_HANDICAPS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
_TURNS, _TURN_SECONDS = 10, 0.02
# A process can be slow for all its life, by where its memory lies. So a slowdown must
# show in so many pairs of them.
_TRIALS = 4


def _move_to_core(turn):
    """Two cores of a shared machine can differ by half, so a turn is taken on one."""
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[turn % len(cores)]])
        os.sched_setaffinity(0, cores)


def serve():
    """For each name that is read, print the best time of a turn, or 0 for a skip."""
    known, name, call = timings(), None, None
    for line in sys.stdin:
        turn, wanted = line.strip().split(" ", 1)
        if wanted != name:
            name, call = wanted, known[wanted]()
        _move_to_core(int(turn))
        times, end = [], time.perf_counter() + _TURN_SECONDS
        while call and (len(times) < 2 or time.perf_counter() < end):
            start = time.perf_counter()
            call()
            times.append(time.perf_counter() - start)
        print(min(times, default=0), flush=True)


def _git(*arguments):
    return subprocess.check_output(["git", *arguments], cwd=ROOT)


def commit_of(revision):
    return _git("rev-parse", f"{revision}^{{commit}}").decode().strip()


def unhandicapped():
    """Our environment, less the settings that slow OpenBLAS."""
    return {k: v for k, v in os.environ.items() if k not in _HANDICAPS}


def tree_of(revision, side):
    """That fastns beside today's benchmarks. It is kept, for its compiled kernels."""
    commit = commit_of(revision)[:7]
    folder = ROOT / ".asv" / "trees" / f"{side}-{commit}"
    with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, "fastns"))) as archive:
        archive.extractall(folder, filter="data")
    shutil.rmtree(folder / "benchmarks", ignore_errors=True)
    shutil.copytree(ROOT / "benchmarks", folder / "benchmarks")
    return folder


@contextlib.contextmanager
def timer_in(tree):
    with subprocess.Popen(
        [sys.executable, "-c", f"from {__package__}.regress import serve; serve()"],
        cwd=tree,
        env=unhandicapped() | {"NUMBA_CACHE_DIR": str(tree / "cache")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def seconds(name, turn=0):
            print(turn, name, file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                sys.exit(f"{name} failed at {tree.name}")
            return float(answer)

        yield seconds


def ratios_of(names, trees):
    """Yield each name, with the median of the new time over the old one beside it."""
    with timer_in(trees[0]) as old, timer_in(trees[1]) as new:
        # Both compile at once, and nothing does while the other is timed.
        with ThreadPoolExecutor() as pool:
            first = list(pool.map(lambda timer: list(map(timer, names)), (old, new)))
        for name, before, after in zip(names, *first, strict=True):
            if before:
                turns = (new(name, i) / old(name, i) for i in range(_TURNS))
                yield name, statistics.median(turns) if after else float("inf")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", nargs="?", default=RELEASES[-1])
    parser.add_argument("commit", nargs="?", default="HEAD")
    parser.add_argument(
        "--bench", default="bench_families", help="a regular expression"
    )
    parser.add_argument("--factor", type=float, default=1.15, help="that is too slow")
    given = parser.parse_args()
    trees = tree_of(given.release, "old"), tree_of(given.commit, "new")
    names = [name for name in timings() if re.search(given.bench, name)]
    if not names:
        parser.error(f"no benchmark matches {given.bench}")
    seen = {name: [] for name in names}
    for trial in range(_TRIALS):
        print(f"Trial {trial + 1}, of {len(names)}: new time over old", flush=True)
        for name, ratio in ratios_of(names, trees):
            print(f"{ratio:6.2f}  {name}", flush=True)
            seen[name].append(ratio)
        names = [name for name in names if min(seen[name], default=0) > given.factor]
        if not names:
            print(f"No row took {given.factor} times as long in every trial.")
            return
    print("Slower in every trial:")
    for name in names:
        print(f"{statistics.median(seen[name]):6.2f}  {name}")
    sys.exit(1)


if __name__ == "__main__":
    main()
