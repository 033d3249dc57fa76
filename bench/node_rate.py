"""Nodes a second of this build and of another, on the instances that need a large tree.

    python bench/node_rate.py DATA/index.csv minlplib OTHER [--match kall] [--seconds 5]

OTHER is the Python of an environment with the other build, or a folder that holds its packages. An instance
counts if the other build takes more than --nodes nodes. Each build runs in its own process, one at a time.
"""

import argparse
import csv
import json
import os
import re
import statistics
import subprocess
import sys
from pathlib import Path

# Runs in either build, so it uses only what every release has. A short solve first loads the kernels.
SOLVER = """
import json, sys
import bnbqcqp
for line in sys.stdin:
    path, threads, seconds = json.loads(line)
    problem = bnbqcqp.read(path)
    bnbqcqp.solve(problem, threads=1, node_limit=150, time_limit=seconds / 5)
    result = bnbqcqp.solve(problem, threads=threads, time_limit=seconds)
    print(json.dumps([result.nodes, result.seconds, result.status]), flush=True)
"""


class Build:
    def __init__(self, place: Path) -> None:
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        if place.is_dir():
            environment["PYTHONPATH"] = str(place.resolve())
        command = [sys.executable if place.is_dir() else str(place), "-P", "-c", SOLVER]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)

    def solve(self, path: Path, threads: int, seconds: float) -> tuple[int, float, str]:
        """The nodes, the nodes a second, and the status."""
        assert self._process.stdin and self._process.stdout
        print(json.dumps([str(path.resolve()), threads, seconds]), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            raise SystemExit(f"a build failed on {path}")
        nodes, elapsed, status = json.loads(line)
        return nodes, nodes / elapsed, status

    def close(self) -> None:
        self._process.communicate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("index", type=Path)
    parser.add_argument("set")
    parser.add_argument("other", type=Path)
    parser.add_argument("--match", default="", help="a regular expression for the paths")
    parser.add_argument("--seconds", type=float, default=5.0, help="the time limit of each solve")
    parser.add_argument("--nodes", type=int, default=1000)
    arguments = parser.parse_args()
    with arguments.index.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == arguments.set]
    paths = [arguments.index.parent / row["path"] for row in rows if re.search(arguments.match, row["path"])]
    other, ours = Build(arguments.other), Build(Path(__file__).resolve().parents[1])
    gains, scalings, solved = [], [], [0, 0]
    print("| instance | other, nodes/s | this build | ratio | two threads | ratio |\n" + "|---" * 6 + "|")
    for path in paths:
        nodes, theirs, their_status = other.solve(path, 1, arguments.seconds)
        if nodes > arguments.nodes:
            (_, one, status), (_, two, _) = (ours.solve(path, count, arguments.seconds) for count in (1, 2))
            gains.append(one / theirs)
            scalings.append(two / one)
            solved = [solved[0] + (their_status == "optimal"), solved[1] + (status == "optimal")]
            cells = f"{theirs:.0f} | {one:.0f} | {gains[-1]:.2f} | {two:.0f} | {scalings[-1]:.2f}"
            print(f"| {path.stem} | {cells} |", flush=True)
    other.close()
    ours.close()
    if gains:
        means = statistics.geometric_mean(gains), statistics.geometric_mean(scalings)
        print(f"| geometric mean of {len(gains)} | | | {means[0]:.2f} | | {means[1]:.2f} |")
        print(f"\nSolved on one thread: {solved[0]} by the other build, {solved[1]} by this one.")


if __name__ == "__main__":
    main()
