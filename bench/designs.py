"""The time of a whole `bnbpep design` to a 1% gap, beside another build.

    python bench/designs.py gradient-descent:6:0:8 strongly-convex:3:0:4 --other ../release

A design is SETUP:N:LO:HI. A build is a folder that holds both packages. Both run on this Python and its
libraries, in turns, with their kernels and bytecode compiled, as after an install and a first run.
Flags that this script does not know go to the command.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

COMMAND = "import sys; from pep_models.cli import main; sys.exit(main())"


def run(build: Path, design: str, flags: list[str]) -> dict[str, Any]:
    """The command's answer, with its own time and memory."""
    setup, steps, low, high = design.split(":")
    words = ["design", setup, "-N", steps, "--box", low, high, "--rel-gap", "0.01", "--json", "--no-verbose"]
    began, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(build)}
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", COMMAND, *words, *flags], stdout=subprocess.PIPE, env=environment
    )
    assert process.stdout is not None
    answer, usage = json.load(process.stdout), os.wait4(process.pid, 0)[2]
    return answer | {"wall": time.perf_counter() - began, "cpu": usage.ru_utime, "MB": usage.ru_maxrss / 1024}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("designs", nargs="+")
    parser.add_argument("--other", type=Path, help="the build to compare with")
    parser.add_argument("--repeats", type=int, default=1, help="runs, of which the fastest counts")
    arguments, flags = parser.parse_known_args()
    builds = [Path(__file__).resolve().parents[1], *filter(None, [arguments.other])]
    for build in builds:
        for package in ("bnbqcqp", "pep_models"):
            compileall.compile_dir(build / package, quiet=1)
        run(build, "gradient-descent:3:0:8", [])
    for design in arguments.designs:
        rounds = [[run(build, design, flags) for build in builds] for _ in range(arguments.repeats)]
        answers = [min(own, key=lambda answer: answer["wall"]) for own in zip(*rounds, strict=True)]
        for label, answer in zip((design, "  the other build"), answers, strict=False):
            print(
                f"{label:<26}{answer['status']:<11}value {answer['value']:.6g}  "
                f"bound {answer['lower_bound'] or 0:.6g}  {answer['nodes']} nodes  {answer['wall']:.1f} s  "
                f"{answer['cpu']:.1f} s of CPU  {answer['MB']:.0f} MB  "
                f"ratio {answer['wall'] / answers[0]['wall']:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
