"""The caller's thread during a solve: it reports, saves and keeps the time, while workers search."""

import signal
import time
from collections.abc import Callable
from dataclasses import replace

from bnbqcqp.certify.feasibility import violation
from bnbqcqp.result import Interrupted, Result
from bnbqcqp.runtime.callbacks import Callbacks
from bnbqcqp.runtime.checkpoint import Checkpoint
from bnbqcqp.runtime.log import Log
from bnbqcqp.runtime.points import as_point, pricing
from bnbqcqp.runtime.signals import handling_stop_signals
from bnbqcqp.runtime.threads import ThreadGroup
from bnbqcqp.search.loop import Search
from bnbqcqp.search.statistics import Statistics
from bnbqcqp.search.status import progress_of, result_of
from bnbqcqp.support.blas import single_threaded_blas

# Progress is reported after this share of the time so far, within these limits.
TICK_SHARE, TICK_SECONDS = 0.1, (0.01, 0.1)
# How long a stopped solve waits for its threads. A node that is not back by then keeps its parent's bound.
GRACE_SECONDS = 0.5
# The estimate of the time left holds up the workers, so it gets only this share of the time.
FORECAST_SHARE = 0.015


class Monitor:
    """Workers add to `assumptions` and `worker_statistics`, and set `searching` to begin the table."""

    def __init__(self, search: Search, log: Log, callbacks: Callbacks) -> None:
        self.threads = ThreadGroup(self._halt)
        self.checkpoint: Checkpoint | None = None
        self.assumptions: list[str] = []
        self.worker_statistics: list[Statistics] = []
        self.searching = False
        self._search, self._clock, self._log, self._callbacks = search, search.clock, log, callbacks
        self._signalled, self._next_forecast = False, 0.0

    def run(self, work: Callable[[], None]) -> Result:
        with (
            handling_stop_signals(self._on_signal),
            self._clock.pausing_for_compilation(),
            single_threaded_blas,
        ):
            try:
                self.threads.start(work)
                result = self._finish(self._wait())
            finally:
                self._callbacks.close()
                self._log.close()
        if self._signalled:
            raise Interrupted(result)
        return result

    def _wait(self) -> str:
        """Stay until the search is over, and save it whatever ended it. Returns a warning or nothing."""
        try:
            while not self.threads.wait(self._pause()) and not self._clock.expired():
                self._tick()
        except KeyboardInterrupt:
            self._on_signal(signal.SIGINT, None)
        finally:
            self._halt()
            self.threads.wait(GRACE_SECONDS)
            failure = self.checkpoint.save() if self.checkpoint else ""
        if self.threads.error is not None:
            raise self.threads.error
        return failure

    def _pause(self) -> float:
        pause = min(TICK_SHARE * self._clock.elapsed(), TICK_SECONDS[1])
        return max(TICK_SECONDS[0], min(pause, self.checkpoint.due_in()) if self.checkpoint else pause)

    def _tick(self) -> None:
        single_threaded_blas.refresh()
        if self.searching and (now := self._clock.elapsed()) >= self._next_forecast:
            began = time.thread_time()
            self._search.forecast.update(self._search.tree, self._search.incumbent.best, now)
            self._next_forecast = now + (time.thread_time() - began) / FORECAST_SHARE
        self._callbacks.progress()
        if self._log.verbose and self.searching:
            self._log.tick(progress_of(self._search), self._search.tree.depth)
        if self.checkpoint and self.checkpoint.due_in() <= 0:
            self.checkpoint.save()

    def _finish(self, warning: str) -> Result:
        result = result_of(self._search)
        notice = self.checkpoint.notice if self.checkpoint else ""
        incumbent = self._search.incumbent
        advice = incumbent.advice() if result.status in ("stalled", "time_limit", "node_limit") else ""
        message = "; ".join(filter(None, (result.message, advice, notice, warning)))
        if result.x is not None:
            problem, x = incumbent.problem, as_point(incumbent.problem, result.x, "x")
            result = replace(result, violation=violation(problem, x), pricing=pricing(problem, x))
        result = replace(result, message=message, assumptions=self.assumptions.copy())
        self._callbacks.progress()
        if self._log.verbose:
            total = Statistics()
            for statistics in self.worker_statistics:
                total.add(statistics)
            depth, compiling = self._search.tree.depth, self._clock.compile_seconds
            self._log.finish(progress_of(self._search), depth, result, total, compiling)
        return result

    def _halt(self) -> None:
        self._clock.stop()
        self._search.tree.wake()

    def _on_signal(self, number: int, _: object) -> None:
        self._signalled = True
        self._clock.stop("stopped by Ctrl-C" if number == signal.SIGINT else "stopped by SIGTERM")
