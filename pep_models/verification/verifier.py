"""One case at one number of iterations after another: record, carry earlier bounds, search and replay."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.options import Options
from bnbqcqp.result import Interrupted, Status, relative_gap
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.words import plural
from bnbqcqp.toolkit.runs import Log, single_threaded_blas
from pep_models.verification.case import Case, Conditional
from pep_models.verification.circuits.contraction import Carry
from pep_models.verification.journal import Journal
from pep_models.verification.maximiser import Maximiser
from pep_models.verification.recording import OVERFLOW
from pep_models.verification.splitting import AT_ROUNDING, inputs_that_matter
from pep_models.verification.trace import Recording, Trace

# A search with more undecided steps and more inputs than these will hardly close, so earlier iterations go
# first.
MANY_STEPS, SEVERAL_INPUTS = 120, 3
# Each of them gets this share of the time left and this many nodes, and the next is this many times as late.
EARLIER_SHARE, EARLIER_NODES, EARLIER_GROWTH = 0.3, 3000, 1.2
EARLIER_GAP = 1e-3
REPLAY_IS_NOISE = "the metric lies at the rounding error of a run; give abs_gap or a tolerance"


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


class Verifier:
    """Ask for increasing numbers of iterations. Each reuses the recording, the worst input and the bounds."""

    def __init__(self, case: Case, options: Options) -> None:
        self._case, self._options, self._log = case, options, Log(options.verbose)
        general_conic_solver(options)  # One that cannot run is an error, even if no search needs it.
        self._recording = Recording(case)
        identity = "" if options.checkpoint is None else self._recording.identity()
        self._journal = Journal(options.checkpoint, identity, self._log)
        self._worst: Floats | None = None
        # For an iteration, a bound on the weighted length of its residual, and what that assumes.
        self._lengths: dict[int, tuple[float, list[str]]] = {}
        # The latest iteration whose residual has had a search of its own, and whether that closed.
        self._searched, self._can_go_on = 0, True

    def at(self, iterations: int, clock: Clock) -> WorstCase:
        case, recording = self._case.stopped_after(iterations), self._recording
        with single_threaded_blas, clock.pausing_for_compilation():
            if not recording.extend(iterations, clock):
                point = np.zeros(recording.inputs.size) if self._worst is None else self._worst
                return _unrecorded(case, point, self._options.target, clock)
            metric = recording.metric(iterations)
            best = Maximiser(recording.trace(metric), self._options, clock, self._journal)
            with_carry = cache(lambda: recording.trace(metric, recording.carry(metric, iterations)))
            try:
                self._prepare(case, best, with_carry)
                best.search(with_carry)
            except KeyboardInterrupt:
                raise Interrupted(_answer(case, best, signalled=True)) from None
            finally:
                best.save()
            self._worst = best.point
            if recording.is_squared_residual(metric, iterations):
                self._note_length(iterations, best, float(recording.weights.max()))
            return _answer(case, best, signalled=False)

    def _prepare(self, case: Case, best: Maximiser, with_carry: Callable[[], Trace]) -> None:
        """All that comes before the search, cheapest first."""
        if self._worst is not None:
            best.offer(self._worst)
        _replay(case, best)
        if not best.is_settled() and (self._lengths or best.undecided > MANY_STEPS):
            self._carry_to(best, with_carry().carry)
            best.enclose_with(with_carry())
        if not best.is_settled():
            best.climb()
            _replay(case, best)
        if (
            not best.is_settled()
            and best.undecided > MANY_STEPS
            and inputs_that_matter(best.root) > SEVERAL_INPUTS
        ):
            self._search_earlier(best, with_carry().carry)
        self._log.say(
            f"K = {case.algorithm.iterations}: {plural(best.undecided, 'undecided step')}; "
            f"the worst case lies between {best.value:.7g} and {best.bound:.7g}"
        )

    def _search_earlier(self, best: Maximiser, carry: Carry | None) -> None:
        """Bound ever later residuals, for as long as their searches close."""
        while carry and self._can_go_on and not best.is_settled() and not best.clock.expired():
            iteration = max(self._searched + 1, int(EARLIER_GROWTH * self._searched))
            limit = self._options.node_limit
            nodes = EARLIER_NODES if limit is None else min(EARLIER_NODES, limit - best.nodes)
            if iteration >= len(carry.factors) or nodes <= 0:
                return
            self._searched = iteration
            if carry.factors[iteration - 1] == math.inf:
                continue
            gap = max(EARLIER_GAP, self._options.rel_gap / 2)
            options = replace(
                self._options, rel_gap=gap, abs_gap=0.0, target=None, node_limit=nodes, verbose=False
            )
            trace = self._recording.trace(self._recording.squared_length(iteration))
            with Clock(EARLIER_SHARE * best.clock.remaining()).pausing_for_compilation() as clock:
                earlier = Maximiser(trace, options, clock, self._journal)
                try:
                    if not earlier.is_settled():
                        earlier.climb()
                    earlier.search()
                finally:
                    earlier.save()
                    self._note_length(iteration, earlier, 1.0)
                    self._carry_to(best, carry)
                    best.nodes += earlier.nodes
            self._can_go_on = earlier.is_settled()
            self._log.say(
                f"From the residual of iteration {iteration}, the worst case is at most {best.bound:.7g}"
            )

    def _note_length(self, iteration: int, squared: Maximiser, weight: float) -> None:
        found = weight * math.sqrt(max(squared.bound, 0.0)), squared.assumptions
        self._lengths[iteration] = min(found, self._lengths.get(iteration, found))

    def _carry_to(self, best: Maximiser, carry: Carry | None) -> None:
        for iteration, (length, assumptions) in self._lengths.items() if carry else ():
            assert carry is not None
            best.limit(carry.from_length(iteration - 1, length), assumptions)


def _replay(case: Case, best: Maximiser) -> float:
    """The metric of a plain run from the best point."""
    with np.errstate(over="ignore", invalid="ignore"):
        value = case.replay(*case.inputs_at(best.point))
    if not math.isfinite(value - best.value):
        raise InputError(OVERFLOW)
    if abs(value - best.value) > best.trace.noise_at(best.point):
        raise InputError(
            f"a run gives {value:.9g} where its trace gives {best.value:.9g}: the algorithm must do the same "
            "on every call, and must not amplify rounding errors that much"
        )
    return value


def _unrecorded(case: Case, point: Floats, tolerance: float | None, clock: Clock) -> WorstCase:
    """One plain run, and no bound."""
    parameters, start = case.inputs_at(point)
    with np.errstate(over="ignore", invalid="ignore"):
        value = case.replay(parameters, start)
    if not math.isfinite(value):
        raise InputError(OVERFLOW)
    return WorstCase(
        status="time_limit",
        value=value,
        upper_bound=math.inf,
        gap=None,
        verified=False if tolerance is not None and value > tolerance else None,
        parameters=parameters,
        start=start,
        iterations=case.algorithm.iterations,
        undecided=0,
        nodes=0,
        seconds=clock.elapsed(),
        assumptions=_assumptions(case),
        message="the time ran out while the run was being recorded",
    )


def _assumptions(case: Case) -> list[str]:
    return case.metric.assumptions(case.parameters) if isinstance(case.metric, Conditional) else []


def _answer(case: Case, best: Maximiser, signalled: bool) -> WorstCase:
    value, tolerance = _replay(case, best), best.options.target
    bound = max(value, best.bound)
    verified = None if tolerance is None or value <= tolerance < bound else bound <= tolerance
    status, message = _outcome(best, value, bound, verified, signalled)
    parameters, start = case.inputs_at(best.point)
    return WorstCase(
        status=status,
        value=value,
        upper_bound=bound,
        gap=relative_gap(value, bound),
        verified=verified,
        parameters=parameters,
        start=start,
        iterations=case.algorithm.iterations,
        undecided=best.undecided,
        nodes=best.nodes,
        seconds=best.clock.elapsed(),
        assumptions=_assumptions(case) + best.assumptions,
        message=message,
    )


def _outcome(
    best: Maximiser, value: float, bound: float, verified: bool | None, signalled: bool
) -> tuple[Status, str]:
    options, last = best.options, best.last
    gap = max(options.abs_gap, options.rel_gap * abs(value))
    is_noise = abs(value - best.value) > gap
    if bound - value <= gap and not is_noise:
        is_open = options.target is not None and verified is None
        return "optimal", "the tolerance lies within the gap: lower rel_gap to decide it" * is_open
    if signalled:
        return "interrupted", "stopped by a signal"
    if verified is not None:
        return "interrupted", f"the worst case is {'within' if verified else 'above'} the tolerance"
    if last is not None and last.status in ("time_limit", "node_limit", "stalled"):
        return last.status, last.message
    if best.clock.expired():
        return "time_limit", ""
    return "stalled", REPLAY_IS_NOISE if is_noise else AT_ROUNDING
