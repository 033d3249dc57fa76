"""Nodes a second of this build and of another, on the instances that need a large tree.

    python bench/node_rate.py DATA/index.csv minlplib OTHER [--match kall] [--seconds 3] [--every 1]

OTHER is the Python of an environment with the other build, or a folder that holds its packages. An instance
counts if either build takes more than --nodes nodes. To save time, one is skipped if this build ends within
a tenth of those. Each build runs in its own process, one at a time.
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

# Runs in either build, so it uses only what every release has.
SOLVER = """
import json, sys
import bnbqcqp
for line in sys.stdin:
    path, options = json.loads(line)
    result = bnbqcqp.solve(bnbqcqp.read(path), **options)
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

    def solve(self, path: Path, **options: float) -> tuple[int, float, str]:
        """The nodes, the nodes a second, and the status."""
        assert self._process.stdin and self._process.stdout
        print(json.dumps([str(path.resolve()), options]), file=self._process.stdin, flush=True)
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
    parser.add_argument("--seconds", type=float, default=3.0, help="the time limit of each solve")
    parser.add_argument("--nodes", type=int, default=1000)
    parser.add_argument("--every", type=int, default=1, help="take every n-th instance")
    arguments = parser.parse_args()
    with arguments.index.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == arguments.set]
    paths = [arguments.index.parent / row["path"] for row in rows if re.search(arguments.match, row["path"])]
    other, ours = Build(arguments.other), Build(Path(__file__).resolve().parents[1])
    gains, scalings, solved = [], [], [0, 0]
    print("| instance | other, nodes/s | this build | ratio | two threads | ratio |\n" + "|---" * 6 + "|")
    limit = {"time_limit": arguments.seconds}
    for path in paths[:: arguments.every]:
        # The short solves also load the kernels.
        if ours.solve(path, threads=1, node_limit=arguments.nodes // 10, **limit)[2] != "node_limit":
            continue
        our_nodes, one, status = ours.solve(path, threads=1, **limit)
        other.solve(path, threads=1, node_limit=3, **limit)
        nodes, theirs, their_status = other.solve(path, threads=1, **limit)
        if max(nodes, our_nodes) > arguments.nodes:
            two = ours.solve(path, threads=2, **limit)[1]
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
