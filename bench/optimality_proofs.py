"""Optimality proofs of the set-ups, to a gap of 1%: their sizes, and the times to write and to check them."""

import argparse
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

# Each set-up's box and its longest horizon.
SETUPS = {"gradient-descent": ((0, 8), 6), "strongly-convex": ((0, 4), 3), "nonconvex": ((0, 3), 2)}
COLUMNS = "set-up, box, N, worst case, proved bound, leaves, size, design, with the proof, check, its memory"
LEAST_SHARE = 0.989


class Run(NamedTuple):
    answer: dict[str, Any]
    seconds: float
    megabytes: float  # of the largest process


def run(words: list[object], cpu_time: bool) -> Run:
    began = time.perf_counter()
    with subprocess.Popen(["bnbpep", *map(str, words), "--json"], stdout=subprocess.PIPE) as process:
        answer = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    seconds = usage.ru_utime + usage.ru_stime if cpu_time else time.perf_counter() - began
    return Run(answer, seconds, usage.ru_maxrss / 1024)


def measure(setup: str, horizon: int, threads: int, cpu_time: bool) -> bool:
    """Print one row, and say whether the proved bound is near enough to the worst case."""
    box, common = SETUPS[setup][0], ["--threads", threads]
    design = ["design", setup, "-N", horizon, "--box", *box, "--rel-gap", 0.01, "--no-verbose", *common]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.json")
        plain, proving = run(design, cpu_time), run([*design, "--optimality-proof", path], cpu_time)
        checking, size = run(["check", path, *common], cpu_time), path.stat().st_size
        with path.open() as file:
            leaves = json.loads(file.readline() + "]}")["leaves"]
    value, bound = proving.answer["value"], checking.answer["lower_bound"]
    cells = [f"`{setup}`", list(box), horizon, f"{value:.7g}", bound, f"{leaves:,}"]
    cells.append(f"{size / 1e3:.0f} kB" if size < 1e6 else f"{size / 1e6:.1f} MB")
    cells += [f"{own.seconds:.1f} s" for own in (plain, proving, checking)]
    print("|", " | ".join(map(str, cells)), f"| {checking.megabytes:.0f} MB |", flush=True)
    return bound >= LEAST_SHARE * value


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--setups", nargs="+", choices=SETUPS, default=list(SETUPS))
    parser.add_argument("--horizons", nargs="+", type=int, help="the default is all, from 1")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--cpu-time", action="store_true", help="in place of the time on the clock")
    arguments = parser.parse_args()
    print("|", " | ".join(columns := COLUMNS.split(", ")), "|\n" + "|---" * len(columns) + "|")
    reached = [
        measure(setup, horizon, arguments.threads, arguments.cpu_time)
        for setup in arguments.setups
        for horizon in arguments.horizons or range(1, SETUPS[setup][1] + 1)
    ]
    return int(not all(reached))


if __name__ == "__main__":
    raise SystemExit(main())
