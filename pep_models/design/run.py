"""The state of a design, and its first two stages: a feasible start and the local solves."""

import math
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.result import Status, number_text, relative_gap
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import check_writable
from bnbqcqp.support.words import plural
from bnbqcqp.toolkit.runs import Log
from pep_models.analysis.guarantee import Guarantee, Stop, evaluate, load_kernels
from pep_models.analysis.solving import DOUBTFUL
from pep_models.design.failures import why_no_guarantee
from pep_models.design.local import NEARBY, Found, Growth, LocalSearch, Start
from pep_models.design.probing import FALL, WALL, probe, simplex_search
from pep_models.design.result import Design, Moment
from pep_models.design.task import Task
from pep_models.language.model import PepModel

# The local stage's share of a time limit when a proof follows, and growth's share of the local stage.
LOCAL_SHARE, GROWTH_SHARE = 0.5, 0.6
# An evaluation may run this many seconds past the limit. One with few rows takes no time, and always ends.
GRACE_SECONDS, FEW_ROWS = 0.5, 120
# A point of the engine that is better by this share lies in another valley, and is polished.
NEW_VALLEY = 1e-5
# Times that a solution is improved after its neighbours were found to be better, and the accuracy of those.
MOST_RESTARTS, PROBE_ACCURACY = 4, 1e-7
# At a wall, a parameter is rounded to so many digits if that moves it little, or steps back by this share.
DIGITS, STEP_BACK = 3, 1e-6
STILL_FALLING = (
    "the local search ended where the worst case still falls: design again with this method in `starts`"
)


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
        self.warnings: list[str] = []
        # Each method whose SDP was solved, with its value to 1e-4 or better. No lower bound may exceed one.
        self.evaluated: list[Found] = []
        self.proved_bound: float | None = None  # in the model's own units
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
        if self._note(point) < (math.inf if self.best is None else self.best.value):
            self.best = point
            self.history.append(Moment(self.clock.elapsed(), point.value, self.bound))

    def _note(self, point: Guarantee) -> float:
        self.evaluated.append(Found(point.value, point.parameters))
        if point.value == math.inf:
            self._failures.add(point.status)
        return point.value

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
        starts += grown or search.fresh_starts(self.task)
        solved = search.explore(self.task, starts)
        for more in (search.edge_starts, search.corner_starts):
            if not solved or (more == search.edge_starts and self._is_mostly_infinite(search)):
                starts += (extra := more(self.task))
                solved = sorted(solved + search.explore(self.task, extra), key=lambda found: found.value)
        if grown and not solved:
            self.offer(grown[0].parameters)
        for found in solved[:1]:
            self.offer(search.polish(self.task, found.parameters, found.held))
            if self.best is None or self.best.value > found.value + NEW_VALLEY * abs(found.value):
                self.offer(found.parameters)
            self._settle(search, found.held)
        for point in search.evaluated:
            self._note(point)
        if search.stop():
            self.status = "time_limit"
        elif self.best is None:
            raise why_no_guarantee(self.pep, self.task, self._failures, len(starts))
        self._say(f"Stage 2, local solves from {plural(len(starts), 'start')}")

    @staticmethod
    def _is_mostly_infinite(search: LocalSearch) -> bool:
        return 2 * sum(point.value == math.inf for point in search.evaluated) >= len(search.evaluated)

    def _settle(self, search: LocalSearch, held: Flags | None) -> None:
        """Improve the best method until its neighbours are no better, or else warn."""
        task, stop = self.task, search.stop
        held = np.zeros(len(task.names), dtype=bool) if held is None else held
        for restart in range(MOST_RESTARTS + 1):
            if self.best is None:
                return
            before = self.best.value
            lower, walls = probe(task, self.best, self._value_nearby, search.probes(task), stop)
            if lower is not None:
                self.offer(lower)
            if not self.best.value < before - FALL / 2 * abs(before):
                self._round(walls)
                return
            if restart < MOST_RESTARTS:
                self.offer(search.polish(task, self.best.parameters, held))
                self.offer(simplex_search(task, self.best.parameters, held, self._value_nearby, stop))
        self.warnings.append(STILL_FALLING)

    def _value_nearby(self, parameters: Floats) -> float:
        assert self.best is not None
        inside = self.task.project(parameters)
        if inside is None:
            return math.inf
        return self._note(evaluate(self.task.dual, inside, self.overdue, PROBE_ACCURACY, self.best.frame))

    def _round(self, walls: Floats) -> None:
        """A solver's tolerance lets a method stray just past a wall, where its worst case is infinite."""
        assert self.best is not None
        task, stated = self.task, self.task.stated(self.best.parameters)
        short = np.array([float(f"{value:.{DIGITS}g}") for value in stated])
        backed = stated - STEP_BACK * walls[: task.declared] * np.abs(stated)
        rounded = np.where(
            (walls[: task.declared] != 0) & (np.abs(short - stated) <= WALL * np.abs(stated)), short, backed
        )
        for candidate in (rounded, backed) if walls.any() else ():
            if (inside := task.project(task.measured(candidate))) is not None:
                point = evaluate(task.dual, inside, self.overdue)
                if self._note(point) <= self.best.value + NEW_VALLEY * abs(self.best.value):
                    self.best = point
                    return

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
        warnings = [w for w in self.warnings if w != STILL_FALLING or status != "optimal"]
        if best is not None and (error := best.rounding_error(task.dual)) > DOUBTFUL * abs(best.value):
            warnings.append(
                f"the worst case is so small that rounding may move it by {error * self.unit:.0e}"
            )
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
            warnings=([] if best is None else task.edge_warnings(best.parameters)) + warnings,
            nodes=self.nodes,
            seconds=self.clock.elapsed(),
            message="" if status == "optimal" else self.message,
            history=history,
            proved_bound=self.proved_bound,
        )
