"""The time of a whole `bnbqcqp solve`, with an empty and a warm cache of kernels, beside another build.

    python bench/start.py haverly.lp ../release

A build is a folder that holds the package `bnbqcqp`. Both run on this Python and its libraries, in turns.
"""

import argparse
import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

COMMAND = "import sys; from bnbqcqp.cli import main; sys.exit(main())"


class Run(NamedTuple):
    wall: float
    cpu: float
    status: str


def install(build: Path, folder: str) -> Path:
    """A copy as pip leaves it: with Python's bytecode, and with no kernel compiled."""
    shutil.copytree(build / "bnbqcqp", Path(folder, "bnbqcqp"), ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return Path(folder)


def run(build: Path, problem: Path) -> Run:
    environment = os.environ | {"PYTHONPATH": str(build), "NUMBA_CACHE_DIR": str(build / "kernels")}
    words = [sys.executable, "-P", "-c", COMMAND, "solve", str(problem), "--json", "--no-verbose"]
    began, used = time.perf_counter(), sum(os.times()[2:4])
    output = subprocess.check_output(words, env=environment)
    return Run(time.perf_counter() - began, sum(os.times()[2:4]) - used, json.loads(output)["status"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problem", type=Path)
    parser.add_argument("other", type=Path, help="the build to compare with")
    parser.add_argument("--repeats", type=int, default=5, help="warm runs, of which the median counts")
    arguments = parser.parse_args()
    if not (arguments.other / "bnbqcqp").is_dir():
        parser.error(f"{arguments.other} does not hold the package bnbqcqp")
    with tempfile.TemporaryDirectory() as ours_at, tempfile.TemporaryDirectory() as theirs_at:
        builds = [install(Path(__file__).resolve().parents[1], ours_at), install(arguments.other, theirs_at)]
        rounds = [[run(build, arguments.problem) for build in builds] for _ in range(1 + arguments.repeats)]
    print(f"{'':<18}{'this build':>12}{'the other':>12}{'ratio':>8}")
    for cache, chosen in (("empty", rounds[:1]), ("warm", rounds[1:])):
        for clock in ("wall", "cpu") if chosen else ():
            ours, theirs = (statistics.median(getattr(pair[k], clock) for pair in chosen) for k in (0, 1))
            print(f"{f'{cache} cache, {clock}':<18}{ours:>10.2f} s{theirs:>10.2f} s{theirs / ours:>8.1f}")
    statuses = {result.status for pair in rounds for result in pair}
    print("status:", ", ".join(sorted(statuses)))
    return int(len(statuses) > 1)


if __name__ == "__main__":
    sys.exit(main())
