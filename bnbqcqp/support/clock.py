"""The wall clock of a solve. It stands still while numba compiles, which happens once per install."""

import math
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import TypeVar

COMPILING = "Compiling the numerical kernels. This happens once and takes up to a minute.\n"
# The name of every thread that may be left behind in native code.
WORKER_THREAD = "bnbqcqp-worker"
# Work that is this small is never given up, so that a time limit of 0 still judges a start.
ITEMS_PER_CHECK = 2048

Item = TypeVar("Item")

# numba has one compiler for the process, so it holds up every solve that is running.
paused_by_compilation: list["Clock"] = []


class OutOfTime(Exception):
    """The clock expired before the problem was built."""


class Clock:
    _announced = False  # A command may run several clocks, and should say it once.

    def __init__(self, time_limit: float = math.inf, verbose: bool = False) -> None:
        self.time_limit = time_limit
        self.stopped = False
        self.reason = ""
        self.compile_seconds = 0.0
        # The start, and the moment of the pause or None: one value, as other threads read it unlocked.
        self._span: tuple[float, float | None] = (time.perf_counter(), None)
        self._verbose = verbose
        self._compilations = 0
        self._unchecked = 0
        self._thread: threading.Thread | None = None

    def elapsed(self) -> float:
        start, paused_at = self._span
        return (paused_at or time.perf_counter()) - start

    def remaining(self) -> float:
        """Seconds left, and 0 once the solve has been told to stop."""
        return 0.0 if self.stopped else max(0.0, self.time_limit - self.elapsed())

    def expired(self) -> bool:
        return self.stopped or self.elapsed() >= self.time_limit

    def check(self) -> None:
        """For work that has nothing to return until it is done."""
        if self.expired():
            raise OutOfTime

    def spend(self, items: int) -> None:
        """Note some work, with a `check` whenever it adds up to `ITEMS_PER_CHECK`."""
        self._unchecked += items
        if self._unchecked >= ITEMS_PER_CHECK:
            self._unchecked = 0
            self.check()

    def checking(self, items: Iterable[Item]) -> Iterator[Item]:
        """The items, with a `check` after every `ITEMS_PER_CHECK` of them."""

        def batches(remaining: Iterator[Item]) -> Iterator[Iterable[Item]]:
            yield islice(remaining, ITEMS_PER_CHECK)
            for first in remaining:
                self.check()
                yield chain([first], islice(remaining, ITEMS_PER_CHECK - 1))

        return chain.from_iterable(batches(iter(items)))

    def stop(self, reason: str = "") -> None:
        """Tell everyone to return. Only an interruption from outside the search has a reason."""
        self.reason = self.reason or reason
        self.stopped = True

    @contextmanager
    def pausing_for_compilation(self) -> Iterator["Clock"]:
        """Once `stop` has a reason, a wait for the compiler in the main thread raises `KeyboardInterrupt`."""
        self._thread = threading.current_thread()
        paused_by_compilation.append(self)
        try:
            yield self
        finally:
            paused_by_compilation.remove(self)

    def interrupts_compilation(self) -> bool:
        return bool(self.reason) and self._compilations > 0 and self._thread is threading.current_thread()

    def on_start(self) -> None:
        if self._verbose and not Clock._announced and sys.stderr is not None:
            Clock._announced = True
            with suppress(OSError):
                # On a terminal the notice takes the place of the live line.
                sys.stderr.write("\r" * sys.stderr.isatty() + COMPILING)
        self._compilations += 1
        if self._compilations == 1:
            self._span = (self._span[0], time.perf_counter())

    def on_end(self) -> None:
        self._compilations = max(0, self._compilations - 1)
        start, paused_at = self._span
        if self._compilations == 0 and paused_at is not None:
            pause = time.perf_counter() - paused_at
            self.compile_seconds += pause
            self._span = (start + pause, None)
