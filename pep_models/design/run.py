"""The state of a design, and its first two stages: a feasible start and the local solves."""

import math
from typing import Any

import numpy as np

from bnbqcqp.backends.sdp import load_kernels
from bnbqcqp.options import Options
from bnbqcqp.result import Status, number_text, relative_gap
from bnbqcqp.runtime.log import Log, plural
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import check_writable
from pep_models.analysis.guarantee import Guarantee, Stop, evaluate
from pep_models.design.local import NEARBY, Growth, LocalSearch, Start
from pep_models.design.result import Design, Moment
from pep_models.design.task import Task
from pep_models.language.errors import InfeasibleError, UnboundedError
from pep_models.language.model import PepModel

# The local stage's share of a time limit when a proof follows, and growth's share of the local stage.
LOCAL_SHARE, GROWTH_SHARE = 0.5, 0.6
# An evaluation may run this many seconds past the limit. One with few rows takes no time, and always ends.
GRACE_SECONDS, FEW_ROWS = 0.5, 120
# A point of the engine that is better by this share lies in another valley, and is polished.
NEW_VALLEY = 1e-5


class DesignRun:
    """Parameters, values and bounds are in the units of the normalised `task`, until `result`."""

    def __init__(self, pep: PepModel, keywords: dict[str, Any], local: bool) -> None:
        self.options, self.keywords, self.local = Options.from_keywords(**keywords), keywords, local
        for name in ("target", "checkpoint", "scheduler") if local else ():
            if getattr(self.options, name) is not None:
                raise InputError(f"{name} is an option of the global stage, which a local design leaves out")
        if self.options.checkpoint is not None:
            check_writable(self.options.checkpoint)
        self.clock = Clock(self.options.time_limit, self.options.verbose)
        self.log = Log(self.options.verbose)
        self.pep, self.task = pep, Task.of(pep, normalised=True)
        self.unit = self.task.units.objective
        if not local:
            self.task.require_box()
        self.best: Guarantee | None = None
        self.bound: float | None = None
        self.status: Status = "local"
        self.message, self.nodes, self.signalled = "", 0, False
        self.assumptions = [] if local else self.task.box_sentences()
        self.history: list[Moment] = []
        self._failures: set[str] = set()
        # The time that one evaluation takes, which is kept back for the last.
        self.reserve, self._end = 0.0, self.options.time_limit

    def on_signal(self, *_: object) -> None:
        if self.signalled:
            raise KeyboardInterrupt
        self.signalled, self._end = True, min(self._end, self.clock.elapsed() + 2 * self.reserve)
        self.clock.stop("stopped by a signal")

    def overdue(self) -> bool:
        return self.task.dual.shape[0] > FEW_ROWS and self.clock.elapsed() > self._end + GRACE_SECONDS

    def stop_at(self, share: float) -> Stop:
        deadline = share * self.options.time_limit - 2 * self.reserve
        return lambda: self.clock.stopped or self.clock.elapsed() >= deadline

    def offer(self, parameters: Floats) -> None:
        """Evaluate a method, and keep it if it is the best so far."""
        inside = self.task.project(parameters)
        if inside is None:
            return
        point = evaluate(self.task.dual, inside, self.overdue)
        if point.value == math.inf:
            self._failures.add(point.status)
        elif self.best is None or point.value < self.best.value:
            self.best = point
            self.history.append(Moment(self.clock.elapsed(), point.value, self.bound))

    def find_feasible(self, given: list[Floats]) -> None:
        load_kernels()
        for parameters in (self.task.start, *given):
            began = self.clock.elapsed()
            self.offer(parameters)
            self.reserve = self.clock.elapsed() - began if self.task.dual.shape[0] > FEW_ROWS else 0.0
        self._say("Stage 1, the start")

    def search(self, given: list[Floats], growth: Growth | None, effort: float, ipopt: bool) -> None:
        share = 1.0 if self.local else LOCAL_SHARE
        search = LocalSearch(effort, self.options, self.clock, self.stop_at(share), ipopt)
        grown = search.grow(self.task, growth, self.stop_at(share * GROWTH_SHARE), self.log) if growth else []
        starts = [*(Start(start, NEARBY) for start in given), *map(Start, given)]
        starts += grown or [Start(self.task.start), *search.random_starts(self.task)]
        solved = search.explore(self.task, starts)
        if grown and not solved:
            self.offer(grown[0].parameters)
        for found in solved[:1]:
            self.offer(search.polish(self.task, found.parameters))
            if self.best is None or self.best.value > found.value + NEW_VALLEY * abs(found.value):
                self.offer(found.parameters)
        if search.stop():
            self.status = "time_limit"
        elif self.best is None:
            raise self._why_no_guarantee(len(starts))
        self._say(f"Stage 2, local solves from {plural(len(starts), 'start')}")

    def take(self, parameters: Floats, value: float) -> None:
        """The engine's best point, which is only as good as its evaluation."""
        assert self.best is not None
        before = self.best.value
        if value < before and not np.array_equal(parameters, self.best.parameters):
            self.offer(parameters)
        if self.best.value < before - NEW_VALLEY * abs(before):
            search = LocalSearch(0.0, self.options, self.clock, self.stop_at(1.0), ipopt=False)
            self.offer(search.polish(self.task, parameters))

    def gap_is_met(self) -> bool:
        if self.best is None or self.bound is None:
            return False
        gap = relative_gap(self.best.value, min(self.bound, self.best.value))
        return gap is not None and (
            gap <= self.options.rel_gap or (self.best.value - self.bound) * self.unit <= self.options.abs_gap
        )

    def _why_no_guarantee(self, starts: int) -> InputError:
        if not self._failures and self.task.project(self.task.start) is None:
            return InfeasibleError("no parameters were found that meet their bounds and their constraints")
        if "unbounded" in self._failures:
            return InfeasibleError("the PEP is infeasible: no function and no points meet its conditions")
        return UnboundedError(
            f"the PEP is unbounded at the start and at {plural(starts - 1, 'other point')}: "
            "check the initial condition, or give a start with a finite worst case"
        )

    def _say(self, stage: str) -> None:
        value = number_text(None if self.best is None else self.best.value * self.unit)
        self.log.say(f"{stage}: worst case {value} after {self.clock.elapsed():.2f} s")

    def result(self) -> Design:
        best, task = self.best, self.task
        value = None if best is None else best.value
        bound = None if value is None or self.bound is None else min(self.bound, value)
        status = "interrupted" if self.signalled else "optimal" if self.gap_is_met() else self.status
        self.history.append(Moment(self.clock.elapsed(), value, bound))
        history = [
            Moment(seconds, *(None if end is None else end * self.unit for end in ends))
            for seconds, *ends in self.history
        ]
        multipliers = () if best is None else (best.multipliers * task.multiplier_units).tolist()
        return Design(
            status=status,
            value=history[-1].value,
            lower_bound=history[-1].lower_bound,
            gap=relative_gap(value, bound),
            parameters=task.stated(task.start if best is None else best.parameters),
            names=task.names[: task.declared],
            multipliers=dict(zip(task.dual.names, multipliers, strict=False)),
            assumptions=self.assumptions,
            warnings=[] if best is None else task.edge_warnings(best.parameters),
            nodes=self.nodes,
            seconds=self.clock.elapsed(),
            message="" if status == "optimal" else self.message,
            history=history,
        )
