"""One case at one number of iterations after another: record, carry earlier bounds, search and replay."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.options import Options
from bnbqcqp.result import Interrupted
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.blas import single_threaded_blas
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.words import plural
from bnbqcqp.toolkit.runs import Log
from pep_models.verification import ascent
from pep_models.verification.answer import WorstCase, answer_of, checked_replay, one_run
from pep_models.verification.case import Case, one_by_one
from pep_models.verification.circuits.carry import LARGEST_VECTOR
from pep_models.verification.energy import Energy
from pep_models.verification.families import ProximalGradient
from pep_models.verification.journal import Journal
from pep_models.verification.maximiser import Maximiser
from pep_models.verification.splitting import FEW_INPUTS, Visits, inputs_that_matter
from pep_models.verification.symbols import Largest, Quadratic
from pep_models.verification.trace import Recording, Trace

# A search with more undecided steps and more inputs than these will hardly close, so earlier iterations go
# first.
MANY_STEPS, SEVERAL_INPUTS = 120, 3
# Each of them gets this share of the time left and this many nodes, and the next is this many times as late.
EARLIER_SHARE, EARLIER_NODES, EARLIER_GROWTH = 0.3, 3000, 1.2
EARLIER_GAP = 1e-3
# With few inputs, or where a run contracts at this rate, splitting can decide a tolerance. Then they get only
# a few nodes.
CONTRACTS, TOKEN_NODES = 0.99, 20
# The SDP of an energy covers K iterations of n entries with n K^3 at most this: for few inputs, and for many.
ENERGY_WORK = {False: 1e5, True: 1e7}
# Its sharper bound takes n K and n K^4 up to these, and is seldom this many times less.
SHARPER_ENTRIES, SHARPER_WORK, SHARPER_GAIN = 1200, 5e7, 10


class Verifier:
    """For any numbers of iterations. Each reuses the recording, the worst input and the bounds."""

    def __init__(self, case: Case, options: Options, visits: Visits | None = None) -> None:
        """With `visits`, a search retraces those with more iterations."""
        self._case, self._options, self._log = case, options, Log(options.verbose)
        self._visits = visits
        general_conic_solver(options)  # One that cannot run is an error, even if no search needs it.
        self._recording = Recording(case)
        identity = "" if options.checkpoint is None else self._recording.identity()
        self._journal = Journal(options.checkpoint, identity, self._log)
        self._worst: Floats | None = None
        # For an iteration, a bound on the weighted length of its residual, and what those assume.
        self._lengths: dict[int, float] = {}
        self._assumptions: list[str] = []
        # The latest iteration whose residual has had a search of its own, and whether that closed.
        self._searched, self._can_go_on = 0, True

    def at(self, iterations: int, clock: Clock, nodes: int | None = None, climbs: bool = True) -> WorstCase:
        """`nodes` is a further limit. Unless it `climbs`, only the search looks for worse inputs."""
        case, recording = self._case.stopped_after(iterations), self._recording
        limits = [limit for limit in (nodes, self._options.node_limit) if limit is not None]
        options = replace(self._options, node_limit=min(limits, default=None))
        with single_threaded_blas, clock.pausing_for_compilation():
            if not recording.extend(iterations, clock) or clock.expired():
                return self._out_of_time(case, clock)
            metric = recording.metric(iterations)
            trace = recording.trace(metric)
            if clock.expired():
                return self._out_of_time(case, clock)
            best = Maximiser(trace, options, clock, self._journal)
            with_carry = cache(lambda: recording.trace(metric, recording.carry(iterations, clock)))
            try:
                self._prepare(case, metric, best, with_carry, climbs)
                best.search(lambda: _knowing(with_carry(), self._lengths), self._visits)
            except KeyboardInterrupt:
                raise Interrupted(answer_of(case, best, signalled=True)) from None
            finally:
                best.save()
            self._worst = best.point
            if recording.is_squared_residual(metric, iterations):
                self._note_length(iterations, best, float(recording.weights.max()))
            return answer_of(case, best, signalled=False)

    @np.errstate(over="ignore", invalid="ignore")
    def failures(self, failed: WorstCase) -> list[WorstCase]:
        """The other K at which the same input fails, up to the first later one at which it does not."""
        case, tolerance, found = self._case, self._options.target, []
        inputs, iterates = (failed.parameters, failed.start), [failed.start]
        for k, iterate in enumerate(one_by_one(case.algorithm, *inputs), 1):
            iterates.append(iterate)
            value = float(case.metric(failed.parameters, iterates))
            if tolerance is not None and tolerance < value < math.inf:
                found.append(one_run(case.stopped_after(k), inputs, value, tolerance, 0.0))
            elif k > failed.iterations:
                break
        return [answer for answer in found if answer.iterations != failed.iterations]

    @np.errstate(over="ignore", invalid="ignore")
    def _out_of_time(self, case: Case, clock: Clock) -> WorstCase:
        inputs = case.inputs_at(np.zeros(self._recording.inputs.size) if self._worst is None else self._worst)
        return one_run(case, inputs, case.replay(*inputs), self._options.target, clock.elapsed())

    def _prepare(
        self,
        case: Case,
        metric: Quadratic | Largest,
        best: Maximiser,
        with_carry: Callable[[], Trace],
        climbs: bool,
    ) -> None:
        """All that comes before the search, cheapest first."""
        if self._worst is not None:
            best.offer(self._worst)
        checked_replay(case, best)
        if best.goes_on() and (self._lengths or best.undecided > MANY_STEPS):
            self._carry_to(best, with_carry())
        if best.goes_on() and climbs:
            best.climb()
            checked_replay(case, best)
        if best.goes_on() and best.undecided > MANY_STEPS:
            is_hard, carry = inputs_that_matter(best.root) > SEVERAL_INPUTS, with_carry().carry
            if self._energy is not None and (carry is None or carry.first > 1):
                self._bound_by_energy(case.algorithm.iterations, metric, best, is_hard)
            if is_hard and best.goes_on():
                self._search_earlier(best, with_carry())
        self._log.say(
            f"K = {case.algorithm.iterations}: {plural(best.undecided, 'undecided step')}; "
            f"the worst case lies between {best.value:.7g} and {best.bound:.7g}"
        )

    @cached_property
    def _energy(self) -> Energy | None:
        case, family = self._case, self._case.algorithm.family
        if not isinstance(family, ProximalGradient) or case.start.size > LARGEST_VECTOR:
            return None
        return Energy(family, case.parameters, case.start)

    def _bound_by_energy(
        self, iterations: int, metric: Quadratic | Largest, best: Maximiser, is_hard: bool
    ) -> None:
        assert self._energy is not None

        def limit_by(length: float) -> None:
            if length < math.inf:
                best.limit(self._recording.bound_from_length(metric, iterations, length, best.clock), [])

        size, target = self._case.start.size, best.options.target
        limit_by(self._energy.length(iterations, int((ENERGY_WORK[is_hard] / size) ** (1 / 3)), best.clock))
        is_affordable = size * iterations <= SHARPER_ENTRIES and size * iterations**4 <= SHARPER_WORK
        is_hopeless = target is not None and best.bound > SHARPER_GAIN * target
        if not is_hard or not is_affordable or is_hopeless or best.options.node_limit == 0:
            return
        if best.goes_on():
            best.offer(ascent.anneal(best.trace, np.random.default_rng(best.options.seed), best.clock))
        if best.goes_on():
            limit_by(self._energy.sharper_length(iterations, best.clock))

    def _search_earlier(self, best: Maximiser, whole: Trace) -> None:
        """Bound ever later residuals, for as long as their searches close."""
        carry = whole.carry
        while carry and self._can_go_on and best.goes_on():
            iteration = max(self._searched + 1, int(EARLIER_GROWTH * self._searched), carry.first)
            limit = best.options.node_limit
            nodes = EARLIER_NODES if limit is None else min(EARLIER_NODES, limit - best.nodes)
            if iteration >= carry.last or nodes <= 0:
                return
            self._searched = iteration
            gap = max(EARLIER_GAP, self._options.rel_gap / 2)
            options = replace(
                self._options, rel_gap=gap, abs_gap=0.0, target=None, node_limit=nodes, verbose=False
            )
            trace = self._recording.trace(self._recording.squared_length(iteration))
            if self._options.target is not None:
                # No search proves less than is attained.
                attained = math.sqrt(trace.values(best.point[None])[0])
                hoped = best.carried(_knowing(whole, {iteration: attained}))
                if hoped.bounds.max() > self._options.target:
                    continue
                contracts = hoped.rate is not None and hoped.rate < CONTRACTS
                if contracts or inputs_that_matter(best.root) <= FEW_INPUTS:
                    options = replace(options, node_limit=min(nodes, TOKEN_NODES))
            with Clock(EARLIER_SHARE * best.clock.remaining()).pausing_for_compilation() as clock:
                earlier = Maximiser(trace, options, clock, self._journal)
                try:
                    if earlier.goes_on():
                        earlier.climb()
                    earlier.search()
                finally:
                    earlier.save()
                    self._note_length(iteration, earlier, 1.0)
                    self._carry_to(best, whole)
                    best.nodes += earlier.nodes
            self._can_go_on = earlier.is_settled()
            self._log.say(
                f"From the residual of iteration {iteration}, the worst case is at most {best.bound:.7g}"
            )

    def _note_length(self, iteration: int, squared: Maximiser, weight: float) -> None:
        length = math.nextafter(weight * math.sqrt(max(squared.bound, 0.0)), math.inf)
        self._lengths[iteration] = min(length, self._lengths.get(iteration, length))
        self._assumptions += [
            sentence for sentence in squared.assumptions if sentence not in self._assumptions
        ]

    def _carry_to(self, best: Maximiser, whole: Trace) -> None:
        if whole.carry is not None:
            best.limit(float(best.carried(_knowing(whole, self._lengths)).bounds.max()), self._assumptions)


def _knowing(trace: Trace, lengths: dict[int, float]) -> Trace:
    return replace(trace, carry=trace.carry and replace(trace.carry, lengths=dict(lengths)))
