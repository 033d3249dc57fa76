"""The three stages of a design: a feasible start, a local solve and the global proof."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.result import Interrupted, Progress, Result, Status, number_text, relative_gap
from bnbqcqp.runtime.blas import single_threaded_blas
from bnbqcqp.runtime.log import Log, plural
from bnbqcqp.runtime.signals import handling_stop_signals
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from pep_models.design.guarantee import Guarantee, Stop, evaluate
from pep_models.design.local import NEARBY, Growth, LocalSearch, Start
from pep_models.design.result import Design, Moment
from pep_models.design.scaled_problem import scaled_problem
from pep_models.design.sdp import load_kernels
from pep_models.design.structure import Restriction, restrict
from pep_models.design.task import Task
from pep_models.language.errors import InfeasibleError, UnboundedError
from pep_models.language.model import PepModel
from pep_models.language.parameters import read_values

LOCAL_SOLVERS = ("barrier", "ipopt")
# The local stage's share of a time limit when a proof follows, and growth's share of the local stage.
LOCAL_SHARE, GROWTH_SHARE = 0.5, 0.6
# The engine finds better points by itself, so less is spent on looking before it starts.
EFFORT_BEFORE_PROOF = 0.5
# An evaluation may run this many seconds past the limit. One with few rows takes no time, and always ends.
GRACE_SECONDS, FEW_ROWS = 0.5, 120
# The shares of the gap asked of the engine, whose own incumbent is feasible only to a tolerance. The second
# is for when that leaves the true gap open.
GAP_SHARES = (0.995, 0.5)
# A point of the engine that is better by this share lies in another valley, and is polished.
NEW_VALLEY = 1e-5


def design(
    pep: PepModel,
    *,
    local: bool = False,
    starts: Sequence[Any] = (),
    growth: Growth | None = None,
    effort: float = 1.0,
    local_solver: str = "barrier",
    assume_structure: bool = False,
    **keywords: Any,
) -> Design:
    """The parameters with the least worst case, and a lower bound on that of all others within their bounds.

    `local` leaves out the bound. `starts` are further values of the parameters to search from, `growth` makes
    more from smaller models, and `effort` multiplies their number. `assume_structure` bounds only the methods
    whose proofs resemble the local solution's.

    The other keywords are the fields of `bnbqcqp.Options`, with `abs_gap` 0 unless given.
    Ctrl-C raises `bnbqcqp.Interrupted`, which carries the `Design` so far.
    """
    keywords["abs_gap"] = keywords.get("abs_gap") or 0.0
    run = _Run(pep, keywords, local)
    if not (isinstance(effort, Real) and 0 <= effort < math.inf):
        raise InputError(f"effort must be a finite number, at least 0, not {effort!r}")
    if local_solver not in LOCAL_SOLVERS:
        raise InputError(f"local_solver must be one of {', '.join(LOCAL_SOLVERS)}, not {local_solver!r}")
    if local and assume_structure:
        raise InputError("assume_structure restricts the lower bound, which a local design does not have")
    given = [np.array(read_values(pep.parameters, start), dtype=float) for start in starts]
    with handling_stop_signals(run.on_signal), run.clock.pausing_for_compilation(), single_threaded_blas:
        run.find_feasible(given)
        run.search(given, growth, effort * (1.0 if local else EFFORT_BEFORE_PROOF), local_solver == "ipopt")
        if not local:
            run.prove(assume_structure)
    result = run.result()
    if run.signalled:
        raise Interrupted(result)
    return result


class _Run:
    def __init__(self, pep: PepModel, keywords: dict[str, Any], local: bool) -> None:
        self.options, self.keywords, self.local = Options.from_keywords(**keywords), keywords, local
        for name in ("target", "checkpoint", "scheduler") if local else ():
            if getattr(self.options, name) is not None:
                raise InputError(f"{name} is an option of the global stage, which a local design leaves out")
        self.clock = Clock(self.options.time_limit, self.options.verbose)
        self.log = Log(self.options.verbose)
        self.task = Task.of(pep)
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
        self._reserve, self._end = 0.0, self.options.time_limit

    def on_signal(self, *_: object) -> None:
        if self.signalled:
            raise KeyboardInterrupt
        self.signalled, self._end = True, min(self._end, self.clock.elapsed() + 2 * self._reserve)
        self.clock.stop()

    def overdue(self) -> bool:
        return self.task.dual.shape[0] > FEW_ROWS and self.clock.elapsed() > self._end + GRACE_SECONDS

    def stop_at(self, share: float) -> Stop:
        deadline = share * self.options.time_limit - 2 * self._reserve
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
            self._reserve = self.clock.elapsed() - began if self.task.dual.shape[0] > FEW_ROWS else 0.0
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

    def prove(self, assume_structure: bool) -> None:
        self.status = "time_limit"
        if self.best is None or self.clock.stopped:
            return
        restriction = Restriction(self.task, self.best, math.inf, [])
        if assume_structure:
            restriction = restrict(self.task, self.best, self.clock.expired)
            self.assumptions += restriction.assumptions
        self.log.say("Stage 3, the global proof")
        keywords = dict(self.keywords)
        for share in GAP_SHARES:
            result = self._branch_and_bound(restriction, share, keywords)
            self.status, self.message = result.status, result.message
            self.assumptions += [
                sentence for sentence in result.assumptions if sentence not in self.assumptions
            ]
            if result.status != "optimal":
                return
            keywords["checkpoint"] = keywords["checkpoint_every"] = None
            if self._gap_is_met():
                return
        self.status, self.message = "stalled", "the gap asked for is below the accuracy of the worst case"

    def _branch_and_bound(self, restriction: Restriction, share: float, keywords: dict[str, Any]) -> Result:
        from bnbqcqp.engine import solve

        scaled = scaled_problem(restriction.task, restriction.proof, restriction.largest_multiplier)
        options, unit = self.options, scaled.unit
        if unit != 1:
            self.log.say(f"The objective below is in units of {unit:.6g}")

        def record(progress: Progress) -> None:
            value, bound = (
                None if end is None else end * unit for end in (progress.objective, progress.bound)
            )
            if not self.history or self.history[-1][1:] != (value, bound):
                self.history.append(Moment(self.clock.elapsed(), value, bound))

        keywords = keywords | {
            "time_limit": max(0.0, self.clock.remaining() - self._reserve),
            "rel_gap": share * options.rel_gap,
            "abs_gap": share * options.abs_gap / unit,
            "target": None if options.target is None else options.target / unit,
            "node_limit": None if options.node_limit is None else max(0, options.node_limit - self.nodes),
        }
        try:
            result = solve(scaled.problem, start=scaled.start, on_progress=record, **keywords)
        except Interrupted as interruption:
            self.on_signal()
            result = interruption.result
        self.nodes += result.nodes
        if result.bound is not None:
            self.bound = max(result.bound * unit, -math.inf if self.bound is None else self.bound)
        if result.x is not None and result.objective is not None:
            self._take(scaled.parameters(np.fromiter(result.x.values(), float)), result.objective * unit)
        return result

    def _take(self, parameters: Floats, value: float) -> None:
        """The engine's best point, which is only as good as its evaluation."""
        assert self.best is not None
        before = self.best.value
        if value < before and not np.array_equal(parameters, self.best.parameters):
            self.offer(parameters)
        if self.best.value < before - NEW_VALLEY * abs(before):
            search = LocalSearch(0.0, self.options, self.clock, self.stop_at(1.0), ipopt=False)
            self.offer(search.polish(self.task, parameters))

    def _gap_is_met(self) -> bool:
        if self.best is None or self.bound is None:
            return False
        gap = relative_gap(self.best.value, min(self.bound, self.best.value))
        return gap is not None and (
            gap <= self.options.rel_gap or self.best.value - self.bound <= self.options.abs_gap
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
        value = number_text(None if self.best is None else self.best.value)
        self.log.say(f"{stage}: worst case {value} after {self.clock.elapsed():.2f} s")

    def result(self) -> Design:
        best, task = self.best, self.task
        value = None if best is None else best.value
        bound = None if value is None or self.bound is None else min(self.bound, value)
        status = "interrupted" if self.signalled else "optimal" if self._gap_is_met() else self.status
        self.history.append(Moment(self.clock.elapsed(), value, bound))
        return Design(
            status=status,
            value=value,
            lower_bound=bound,
            gap=relative_gap(value, bound),
            parameters=task.start if best is None else best.parameters,
            names=task.names,
            multipliers={}
            if best is None
            else dict(zip(task.dual.names, best.multipliers.tolist(), strict=True)),
            assumptions=self.assumptions,
            warnings=[] if best is None else task.edge_warnings(best.parameters),
            nodes=self.nodes,
            seconds=self.clock.elapsed(),
            message="" if status == "optimal" else self.message,
            history=self.history,
        )
