"""From a case to its worst inputs and a bound: trace, climb, hand over to the engine, replay."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bnbqcqp.engine import solve
from bnbqcqp.options import Options
from bnbqcqp.result import Interrupted, Result, Status, relative_gap
from bnbqcqp.runtime.blas import single_threaded_blas
from bnbqcqp.runtime.log import Log, plural
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments, ascent
from pep_models.verification.case import Case
from pep_models.verification.formulation import Formulation, formulate, objective_scale
from pep_models.verification.propagation import OVERFLOW, trace

# The engine's point may miss its rows slightly, and so replay to a little less than the engine saw. It gets
# these shares of the gap, one after the other, until the replayed value meets the gap.
GAP_SHARES = (0.98, 0.3)
# The target lies this share below the tolerance, so that undoing the scale cannot round a bound across it.
TARGET_MARGIN = 1e-14
# No relaxation tells a metric from 0 to a smaller share of its scale than this.
RESOLUTION = 1e-7
# A trace and a plain run round differently, but by less than these shares of the iterates and of the metric.
ITERATE_ERROR, METRIC_ERROR = 1e-9, 1e-6


@dataclass(frozen=True, kw_only=True)
class WorstCase:
    """`value` is what `parameters` and `start` attain. `verified` is None unless a tolerance was decided."""

    status: Status
    value: float
    upper_bound: float
    gap: float | None
    verified: bool | None
    parameters: Floats = field(repr=False)
    start: Floats = field(repr=False)
    iterations: int
    undecided: int
    nodes: int
    seconds: float
    assumptions: list[str]
    message: str


def verify(case: Case, tolerance: float | None = None, **options: Any) -> WorstCase:
    """The largest value of the metric. With a `tolerance`, stop once it is known whether that exceeds it.

    The other keywords are the engine's options. `abs_gap` is 0 unless given, and `target` is `tolerance`.
    """
    if not isinstance(case, Case):
        raise InputError("verify needs a Case, from Case(), read_case() or make_case()")
    if tolerance is not None:
        if options.get("target") is not None:
            raise InputError("tolerance and target mean the same: give one of them")
        options["target"] = arguments.number(tolerance, "tolerance")
    options["abs_gap"] = options.get("abs_gap") or 0.0
    with single_threaded_blas:
        return _Verifier(case, options).run()


def sweep(case: Case, tolerance: float | None = None, **options: Any) -> Iterator[WorstCase]:
    """The worst case after 1, 2, ..., K iterations. Limits hold for each one separately."""
    for iterations in range(1, case.algorithm.iterations + 1):
        yield verify(case.stopped_after(iterations), tolerance, **options)


class _Verifier:
    def __init__(self, case: Case, keywords: dict[str, Any]) -> None:
        self.case, self.keywords, self.options = case, keywords, Options.from_keywords(**keywords)
        self.clock, self.log = Clock(self.options.time_limit), Log(self.options.verbose)
        self.network, self.bound = trace(case, self.clock)
        self.value, self.point = -math.inf, np.zeros(self.network.inputs.size)
        self.nodes = 0
        self.last: Result | None = None

    def run(self) -> WorstCase:
        self._offer(ascent.search(self.network, np.random.default_rng(self.options.seed), self.clock))
        if not self.network.inputs.size:
            self.bound = self.value
        self.log.say(
            f"K = {self.case.algorithm.iterations}: {plural(len(self.network.steps), 'undecided step')}; "
            f"the worst case lies between {self.value:.7g} and {self.bound:.7g}"
        )
        try:
            for share in GAP_SHARES:
                if self._is_worth_searching():
                    self._search(share)
        except KeyboardInterrupt:
            raise Interrupted(self._answer(signalled=True)) from None
        return self._answer(signalled=False)

    def _is_worth_searching(self) -> bool:
        if self._meets_gap() or self._verified() is not None or self.clock.expired():
            return False
        return self.last is None or self.last.status in ("optimal", "interrupted")

    def _search(self, gap_share: float) -> None:
        options, scale = self.options, objective_scale(self.value, self.bound)
        model = formulate(self.network, scale)
        keywords: dict[str, Any] = self.keywords | {
            "time_limit": self.clock.remaining(),
            "rel_gap": gap_share * options.rel_gap,
            "abs_gap": max(gap_share * options.abs_gap / scale, RESOLUTION * (scale > abs(self.value))),
            "node_limit": None if options.node_limit is None else max(0, options.node_limit - self.nodes),
            "target": None,
        }
        if options.target is not None and self.last is None:
            keywords["target"] = (
                options.target - TARGET_MARGIN * abs(options.target)
            ) / scale - model.rounding
        self.log.say(f"The objective below is the metric divided by {scale:.7g}")
        try:
            with self.clock.pausing_for_compilation():
                self._take(solve(model.problem, start=model.variables_at(self.point), **keywords), model)
        except Interrupted as interruption:
            self._take(interruption.result, model)
            raise

    def _take(self, result: Result, model: Formulation) -> None:
        self.last, self.nodes = result, self.nodes + result.nodes
        if result.x is not None:
            point = model.inputs_at(np.fromiter(result.x.values(), float))
            self._offer(ascent.climb(self.network, point[None], self.clock))
        bound = math.inf if result.bound is None else model.metric_bound(result.bound)
        if bound < self.value - self._noise(self.point):
            self.last = replace(
                result, status="stalled", message="the replay refutes the bound of the search"
            )
        else:
            self.bound = max(self.value, min(self.bound, bound))

    def _offer(self, point: Floats) -> None:
        value, traced = self.case.replay(*self.case.inputs_at(point)), self.network.values(point[None])[0]
        if not math.isfinite(value):
            raise InputError(OVERFLOW)
        if abs(value - traced) > self._noise(point):
            raise InputError(
                f"a run gives {value:.9g} where its trace gives {traced:.9g}: the algorithm must do the same "
                "on every call, and must not amplify rounding errors that much"
            )
        if value > self.value:
            self.value, self.point, self.bound = value, point, max(self.bound, value)

    def _noise(self, point: Floats) -> float:
        """How far rounding may move the metric at a point."""
        parameters, start = self.case.inputs_at(point)
        reach = max(np.abs(z).max() for z in (parameters, *self.case.algorithm.iterates(parameters, start)))
        w = self.network.run(point[None])[0]
        left, right = np.abs(self.network.left @ w), np.abs(self.network.right @ w)
        error = ITERATE_ERROR * reach
        return float(error * (left + right + error).sum() + METRIC_ERROR * left @ right)

    def _meets_gap(self) -> bool:
        allowed = self.options.rel_gap * abs(self.value)
        return self.bound - self.value <= max(self.options.abs_gap, allowed)

    def _verified(self) -> bool | None:
        tolerance = self.options.target
        return None if tolerance is None or self.value <= tolerance < self.bound else self.bound <= tolerance

    def _outcome(self, signalled: bool) -> tuple[Status, str]:
        last = self.last
        if self._meets_gap():
            is_open = self.options.target is not None and self._verified() is None
            return "optimal", "the tolerance lies within the gap: lower rel_gap to decide it" * is_open
        if signalled:
            return "interrupted", "stopped by a signal"
        if self._verified() is not None:
            return (
                "interrupted",
                f"the worst case is {'within' if self._verified() else 'above'} the tolerance",
            )
        if last is not None and last.status in ("time_limit", "node_limit", "stalled"):
            return last.status, last.message
        if self.clock.expired():
            return "time_limit", ""
        return "stalled", "rounding keeps the value short of the bound; for a metric near 0, give abs_gap"

    def _answer(self, signalled: bool) -> WorstCase:
        parameters, start = self.case.inputs_at(self.point)
        status, message = self._outcome(signalled)
        return WorstCase(
            status=status,
            value=self.value,
            upper_bound=self.bound,
            gap=relative_gap(self.value, self.bound),
            verified=self._verified(),
            parameters=parameters,
            start=start,
            iterations=self.case.algorithm.iterations,
            undecided=len(self.network.steps),
            nodes=self.nodes,
            seconds=self.clock.elapsed(),
            assumptions=self.last.assumptions if self.last else [],
            message=message,
        )
