"""Measure commits for the asv history, whose results are in benchmarks/results.

With none named, measure the releases and HEAD afresh, in place of this machine's
earlier results.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from llvmlite import binding

from .regress import RELEASES, ROOT, commit_of, unhandicapped

RESULTS = ROOT / "benchmarks" / "results"


def machine_name():
    """By its processor, since a host's name means nothing to a reader."""
    return f"{binding.get_host_cpu_name()}-{os.cpu_count()}-cores"


def facts_of(machine):
    """The machine's record, which stays as it is once it has results.

    asv starts a new graph if any of it changes, as the kernel's version does.
    """
    from asv.machine import Machine

    known = RESULTS / machine / "machine.json"
    facts = json.loads(known.read_text()) if known.exists() else Machine.get_defaults()
    facts.pop("version", None)
    return facts | {"machine": machine}


def _asv(*arguments):
    environment = unhandicapped() | {"NUMBA_CACHE_DIR": str(ROOT / ".asv" / "cache")}
    command = [sys.executable, "-m", "asv", *arguments]
    subprocess.run(command, cwd=ROOT, env=environment, check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs="*")
    parser.add_argument("--machine", default=machine_name())
    given = parser.parse_args()
    commits = dict.fromkeys(map(commit_of, given.commits or [*RELEASES, "HEAD"]))
    machine = "--machine", given.machine
    # Given a name, "asv machine" would record nothing else of the machine.
    from asv.machine import MachineCollection

    if not given.commits:
        shutil.rmtree(RESULTS / given.machine, ignore_errors=True)
    MachineCollection.save(given.machine, facts_of(given.machine))
    with tempfile.TemporaryDirectory() as folder:
        hashes = Path(folder) / "commits"
        hashes.write_text("\n".join(commits))
        # The commits take turns, so that a machine's drift falls on all of them.
        options = "--bench", "bench_history", "--interleave-rounds", "--show-stderr"
        _asv("run", f"HASHFILE:{hashes}", *options, *machine)


if __name__ == "__main__":
    main()
