"""Kill a design run with SIGKILL at random moments, resume it each time, and compare with an unbroken run."""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import design_command as design

from bnbqcqp.runtime.checkpoint_file import read_checkpoint

POLL_SECONDS = 0.002
# A save is late by as long as it takes to write.
WRITING_SECONDS = 0.05


def wait_for_a_save(process: subprocess.Popen[bytes], path: Path) -> float:
    """The moment of the next save. The first one of a run marks the start of its search."""
    since = time.time()
    while not path.exists() or path.stat().st_mtime < since:
        if process.poll() is not None:
            sys.exit("the run ended before its search: choose a larger N")
        time.sleep(POLL_SECONDS)
    return time.time()


def searching_seconds(words: list[str], path: Path) -> tuple[design.Answer, float]:
    with subprocess.Popen([*words, "--no-verbose"], stdout=subprocess.PIPE) as process:
        began = wait_for_a_save(process, path)
        answer = json.loads(process.communicate()[0])
    return answer, path.stat().st_mtime - began


def kill_after(words: list[str], path: Path, seconds: float) -> float:
    """Kill a run this long after it has saved new nodes. Returns the seconds of search that are lost."""
    before = read_checkpoint(path).processed if path.exists() else 0
    with subprocess.Popen([*words, "--no-verbose"], stdout=subprocess.DEVNULL) as process:
        try:
            wait_for_a_save(process, path)
            while read_checkpoint(path).processed == before:
                wait_for_a_save(process, path)
            time.sleep(seconds)
            if process.poll() is not None:
                sys.exit("the run ended before the kill: choose a larger N")
        finally:
            process.kill()
        killed = time.time()
    return killed - path.stat().st_mtime


def main() -> int:
    parser = design.parser(__doc__)
    parser.add_argument("--kills", type=int, default=5)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    moments = random.Random(arguments.seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.checkpoint")
        words = design.command(arguments, "--threads", arguments.threads, "--checkpoint", path)
        unbroken, seconds = searching_seconds(words, path)
        design.show("unbroken", unbroken)
        path.unlink()
        interval = seconds / (4 * arguments.kills)
        words += ["--checkpoint-every", str(interval)]
        print(f"saving every {interval:.2f} s, or about {unbroken['nodes'] * interval / seconds:.0f} nodes")
        losses = []
        for kill in range(arguments.kills):
            losses.append(kill_after(words, path, moments.uniform(0, 3 * interval)))
            saved = read_checkpoint(path).processed
            print(f"kill {kill + 1}: {saved} nodes saved, {losses[-1] / interval:.2f} intervals lost")
        resumed = design.run(words)
    design.show("killed and resumed", resumed)
    checks = {
        "the same certificate": design.same_certificate(unbroken, resumed, arguments.rel_gap),
        "at most one interval lost per kill": max(losses) <= interval + WRITING_SECONDS,
    }
    return design.report_checks(checks)


if __name__ == "__main__":
    sys.exit(main())
