"""Nodes a second on two threads and on one, and beside another build, on the instances with a large tree.

    python bench/node_rate.py DATA/index.csv minlplib [--other OTHER] [--match kall] [--seconds 1.5]

OTHER is the Python of an environment with the other build, or a folder that holds its packages. An instance
counts if this build takes more than --nodes nodes on one thread, or would at its rate within ten seconds.
Each build runs in its own process, one at a time.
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

HORIZON_SECONDS = 10.0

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
    parser.add_argument("--other", type=Path)
    parser.add_argument("--match", default="", help="a regular expression for the paths")
    parser.add_argument("--seconds", type=float, default=1.5, help="the time limit of each solve")
    parser.add_argument("--nodes", type=int, default=1000)
    parser.add_argument("--every", type=int, default=1, help="take every n-th instance")
    arguments = parser.parse_args()
    with arguments.index.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == arguments.set]
    paths = [arguments.index.parent / row["path"] for row in rows if re.search(arguments.match, row["path"])]
    ours, other = Build(Path(__file__).resolve().parents[1]), arguments.other and Build(arguments.other)
    columns = ["instance", "nodes/s", "two threads", "ratio", *["other build", "ratio"] * bool(other)]
    print(f"| {' | '.join(columns)} |\n" + "|---" * len(columns) + "|")
    limit, ratios = {"time_limit": arguments.seconds}, []
    for path in paths[:: arguments.every]:
        # The short solves also load the kernels.
        short = ours.solve(path, threads=1, node_limit=arguments.nodes // 20, **limit)
        if short[2] not in ("node_limit", "time_limit"):
            continue
        nodes, one, status = ours.solve(path, threads=1, **limit)
        if (one * HORIZON_SECONDS if status == "time_limit" else nodes) <= arguments.nodes:
            continue
        two = ours.solve(path, threads=2, **limit)[1]
        cells, row = f"{one:.0f} | {two:.0f} | {two / one:.2f}", [two / one]
        if other:
            other.solve(path, threads=1, node_limit=3, **limit)
            theirs = other.solve(path, threads=1, **limit)[1]
            cells, row = f"{cells} | {theirs:.0f} | {one / theirs:.2f}", [*row, one / theirs]
        ratios.append(row)
        print(f"| {path.stem} | {cells} |", flush=True)
    for build in filter(None, (ours, other)):
        build.close()
    means = [f"| {statistics.geometric_mean(column):.2f} |" for column in zip(*ratios, strict=True)]
    print(f"| geometric mean of {len(ratios)} | |", *means)


if __name__ == "__main__":
    main()
