"""The solver log on stderr, and the live progress line below it on a terminal."""

import math
import shutil
import sys
import threading
from contextlib import suppress

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.result import Progress, Result, gap_text, number_text
from bnbqcqp.search.statistics import PHASES, Statistics
from bnbqcqp.support.words import plural

# Without a new incumbent, a row follows after this share of the time so far, within these limits.
ROW_SHARE, ROW_SECONDS = 0.2, (1.0, 60.0)
HEADER = (
    "\n            Nodes          |             Objective bounds              |           |    Estimate\n"
    "   Explored     Open Depth |       Incumbent           Bound       Gap |      Time |  Done     Left\n"
)
TIME_UNITS = (("s", 1), ("min", 60), ("h", 3600), ("d", 86400))


def describe(problem: Problem) -> str:
    counts = {
        "variable": problem.size,
        "integer": int(problem.integer.sum()),
        "row": problem.rows.count,
        "quadratic term": sum(int((part.first != ONE).sum()) for part in problem.parts),
        "PSD constraint": len(problem.psd),
    }
    return ", ".join(plural(count, noun) for noun, count in counts.items() if count) or "nothing left"


def _share_text(share: float | None) -> str:
    return "-" if share is None else f"{math.floor(100 * share)}%"


def _duration_text(seconds: float | None) -> str:
    """In the first unit that takes two digits, as an estimate has no more."""
    if seconds is None:
        return "-"
    counts = ((math.ceil(seconds / length), unit) for unit, length in TIME_UNITS)
    return next((f"{count} {unit}" for count, unit in counts if count < 100), ">99 d")


class Log:
    """Silent unless verbose."""

    def __init__(self, verbose: bool) -> None:
        self.verbose = verbose and sys.stderr is not None
        self._terminal = self.verbose and sys.stderr.isatty()
        self._lock = threading.Lock()
        self._live_width = 0
        self._last_row: Progress | None = None

    def say(self, line: str) -> None:
        self._write(line + "\n")

    def show(self, heading: str, problem: Problem) -> None:
        if self.verbose:
            self.say(f"{heading}: {describe(problem)}")

    def tick(self, progress: Progress, depth: int) -> None:
        last = self._last_row
        pause = min(max(ROW_SECONDS[0], ROW_SHARE * progress.seconds), ROW_SECONDS[1])
        if last is None:
            due = progress.nodes > 0 or progress.objective is not None or progress.seconds >= pause
        else:
            due = progress.objective != last.objective or progress.seconds >= last.seconds + pause
        if due:
            self._row(progress, depth)
        if self._terminal and self._last_row:
            # The estimate comes first, as a narrow terminal cuts the end off.
            done, left = _share_text(progress.share_done), _duration_text(progress.seconds_left)
            estimate = "" if progress.seconds_left is None else f"{done} done, about {left} left, "
            live = (
                f"  {progress.seconds:.1f} s, {estimate}{progress.nodes} nodes, {progress.open_nodes} open, "
                f"bound {number_text(progress.bound)}, gap {gap_text(progress.gap)}"
            )
            self._write("", live[: shutil.get_terminal_size().columns - 1])

    def finish(
        self, progress: Progress, depth: int, result: Result, statistics: Statistics, compiling: float
    ) -> None:
        """The last row and the summary."""
        self._row(progress, depth)
        self.say("")
        if statistics.calls.total():
            self.say(f"{'Phase':<12}{'Seconds':>9}{'Calls':>10}  Outcome")
            for phase, success in PHASES.items():
                seconds, calls = statistics.seconds[phase], statistics.calls[phase]
                self.say(f"{phase:<12}{seconds:>9.2f}{calls:>10}  {success}: {statistics.successes[phase]}")
            self.say("")
        besides = f", besides {compiling:.1f} seconds of compiling" if compiling else ""
        self.say(f"Explored {plural(result.nodes, 'node')} in {result.seconds:.2f} seconds{besides}")
        self.say(f"Status {result.status}" + (f": {result.message}" if result.message else ""))
        self.say(
            f"Best objective {number_text(result.objective)}, best bound {number_text(result.bound)}, "
            f"gap {gap_text(result.gap)}"
        )

    def close(self) -> None:
        """Erase the live line, and write nothing more."""
        self._write("")
        self.verbose = False

    def _row(self, progress: Progress, depth: int) -> None:
        last, self._last_row = self._last_row, progress
        if last is None:
            self.say(HEADER)
        mark = " " if progress.objective == (last and last.objective) else "*"
        seconds = f"{progress.seconds:.1f}" if progress.seconds < 100 else str(math.floor(progress.seconds))
        self.say(
            f"{mark}{progress.nodes:>10}{progress.open_nodes:>9}{depth:>6}  "
            f"{number_text(progress.objective):>16}{number_text(progress.bound):>16}"
            f"{gap_text(progress.gap):>10}  {seconds:>9}s"
            f"{_share_text(progress.share_done):>8}{_duration_text(progress.seconds_left):>9}"
        )

    def _write(self, text: str, live: str = "") -> None:
        if not self.verbose:
            return
        # A closed terminal or pipe must not end a long run.
        with self._lock, suppress(OSError):
            erase = f"\r{' ' * self._live_width}\r" if self._live_width else ""
            self._live_width = len(live)
            sys.stderr.write(erase + text + live)
            sys.stderr.flush()
