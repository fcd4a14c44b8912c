"""The committed asv history."""

import json
import shutil
import subprocess
import sys

import pytest

from benchmarks import history

from .support import ROOT


@pytest.mark.slow
def test_a_slower_commit_joins_the_history_and_is_flagged(tmp_path):
    results = pytest.importorskip("asv.results")

    def git(*arguments):
        return subprocess.run(
            ["git", *arguments], cwd=ROOT, capture_output=True, text=True
        )

    machine = max(history.RESULTS.glob("*/machine.json")).parent.name
    shipped = [
        json.loads(x.read_text()) for x in history.RESULTS.glob(f"{machine}/*-py*")
    ]
    last = max(shipped, key=lambda result: result["date"])
    if not shutil.which("git") or git("cat-file", "-e", last["commit_hash"]).returncode:
        pytest.skip("the releases are not in this checkout's history")

    # A clone with two commits after the last result.
    clone = tmp_path / "clone"
    git("clone", "--no-checkout", ".", clone)
    git("-C", clone, "checkout", "-B", "main", last["commit_hash"])
    shutil.copytree(history.RESULTS, tmp_path / "results")
    for day in (1, 2):
        author = "-c", "user.name=test", "-c", "user.email=test@example.com"
        git("-C", clone, *author, "commit", "--allow-empty", "-m", "Slower")
        slower = json.loads(json.dumps(last))
        slower["commit_hash"] = git("-C", clone, "rev-parse", "HEAD").stdout.strip()
        slower["date"] += day * 86_400_000
        # As `asv run` records a new result.
        slower["params"] = history.facts_of(machine) | last["requirements"]
        slower["params"]["python"] = last["python"]
        for columns in slower["results"].values():
            columns[0] = [3 * x for x in columns[0]]
        name = results.get_filename(machine, slower["commit_hash"], last["env_name"])
        (tmp_path / "results" / name).write_text(json.dumps(slower))

    settings = {"version": 1, "repo": "clone", "branches": ["main"]}
    (tmp_path / "asv.conf.json").write_text(json.dumps(settings))
    subprocess.run([sys.executable, "-m", "asv", "publish"], cwd=tmp_path, check=True)
    flagged = json.loads((tmp_path / "html" / "regressions.json").read_text())
    ratios = [x[4] / x[5] for x in flagged["regressions"] if machine in x[1]]
    assert len(ratios) >= 5
    assert max(ratios) > 2.5
