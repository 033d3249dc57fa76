"""The largest value of one trace: enclose, climb, and then let the engine split either inputs or steps."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.result import Interrupted, Result
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.runs import Log
from bnbqcqp.toolkit.search import general_strategy, solve_with
from pep_models.verification import ascent, splitting
from pep_models.verification.circuits.circuit_bounds import Bounded, BoxBounder
from pep_models.verification.circuits.network import Network
from pep_models.verification.formulation import Formulation, formulate, objective_scale
from pep_models.verification.journal import Entry, Journal
from pep_models.verification.trace import Trace

# The engine's point may miss its rows slightly, and so be worth a little less than the engine saw. It gets
# these shares of the gap, one after the other, until the point's true value meets the gap.
GAP_SHARES = (0.98, 0.3)
# The enclosures follow rounding errors down to this share of the relative gap.
PRECISION_SHARE, PRECISIONS = 1e-4, (1e-13, 1e-6)
# The tighter bounds of a network may leave as little as this share of the undecided steps.
REFINED_SHARE = 0.5


class Maximiser:
    """At any moment `point` attains `value`, and no input passes `bound`."""

    def __init__(self, trace: Trace, options: Options, clock: Clock, journal: Journal) -> None:
        self.trace, self.options, self.clock, self._journal = trace, options, clock, journal
        self.abs_gap = options.abs_gap or 0.0
        self._key, self._log = trace.digest(), Log(options.verbose)
        self._bounder = BoxBounder(trace, float(np.clip(PRECISION_SHARE * options.rel_gap, *PRECISIONS)))
        self.root = self._bounder.bound(trace.inputs.lower, trace.inputs.upper, clock)
        self.undecided = self.root.enclosure.undecided
        self.value, self.point, self.bound = (
            -math.inf,
            np.zeros(trace.inputs.size),
            float(self.root.bounds.max()),
        )
        self.nodes, self.assumptions = 0, list[str]()
        self.last: Result | None = None
        self.offer(self.point)
        if saved := journal.entry(self._key, trace.inputs.size):
            self.offer(np.array(saved.point))
            self.limit(saved.bound, saved.assumptions)

    @cached_property
    def network(self) -> Network | None:
        """The whole question as one network, if it is better to split steps than inputs."""
        inputs = splitting.inputs_that_matter(self.root)
        if self.trace.pieces > 1 or not splitting.prefers_steps(int(REFINED_SHARE * self.undecided), inputs):
            return None
        network = self._bounder.network(self.root, 0, self.clock)
        if network is None or not splitting.prefers_steps(len(network.steps), inputs):
            return None
        self.undecided = len(network.steps)
        return network

    def offer(self, point: Floats) -> None:
        point = self.trace.inputs.pull_inside(point[None])
        value = float(self.trace.values(point)[0])
        if value > self.value:
            self.value, self.point = value, point[0]

    def limit(self, bound: float, assumptions: list[str]) -> None:
        if bound < self.bound:
            self.bound = bound
            self.assumptions += [sentence for sentence in assumptions if sentence not in self.assumptions]

    def carried(self, trace: Trace) -> Bounded:
        """All inputs at once, by the same trace with a carry."""
        enough = self.value if self.options.target is None else self.options.target
        return BoxBounder(trace, self._bounder.precision).bound(
            trace.inputs.lower, trace.inputs.upper, self.clock, enough
        )

    def is_settled(self) -> bool:
        """Whether the gap is met, with some to spare for a replay, or the target is decided."""
        options = self.options
        gap = (1 + GAP_SHARES[0]) / 2 * max(self.abs_gap, options.rel_gap * abs(self.value))
        is_decided = options.target is not None and not self.value <= options.target < self.bound
        return is_decided or self.bound - self.value <= gap or not self.trace.inputs.size

    def goes_on(self) -> bool:
        return not (self.is_settled() or self.clock.expired())

    def climb(self) -> None:
        """Where what it splits is few, the search finds the kinks by itself."""
        random, (center, scale, _) = np.random.default_rng(self.options.seed), self.root.domain
        if self.network is None:
            follows_kinks = self.undecided > 0 and self.trace.inputs.size > splitting.FEW_INPUTS // 2
            self.offer(ascent.search(self.trace, random, self.clock, follows_kinks))
        else:
            follows_kinks = self.undecided > splitting.FEW_STEPS // 2
            self.offer(center + scale * ascent.search(self.network, random, self.clock, follows_kinks))

    def search(
        self, with_carry: Callable[[], Trace] | None = None, visits: splitting.Visits | None = None
    ) -> None:
        """`with_carry` gives the same trace with the bounds from earlier iterations."""
        for share in GAP_SHARES:
            is_cut_short = self.last is not None and self.last.status not in ("optimal", "interrupted")
            if not self.goes_on() or is_cut_short:
                break
            if self.network is not None:
                self._split_steps(self.network, share)
            else:
                self._split_inputs(with_carry() if with_carry else self.trace, share, visits)

    def save(self) -> None:
        self._journal.save(
            self._key, Entry(self.point.tolist(), self.bound, self.assumptions), self.is_settled()
        )

    def _split_inputs(self, trace: Trace, share: float, visits: splitting.Visits | None) -> None:
        options, problem = self.options, splitting.problem_of(trace)
        run = partial(solve_with, splitting.strategy_of(trace, self._bounder.precision, self.bound, visits))
        rule = {
            "rel_gap": share * options.rel_gap,
            "abs_gap": share * self.abs_gap,
            "target": None if options.target is None else math.nextafter(options.target, math.inf),
        }
        start = np.r_[self.point, trace.piece_at(self.point), self.value]
        self._run(run, problem, start, rule, self._take_inputs)

    def _take_inputs(self, result: Result) -> float:
        if result.x is not None:
            self.offer(np.fromiter(result.x.values(), float)[:-2])
        return math.inf if result.bound is None else result.bound

    def _split_steps(self, network: Network, share: float) -> None:
        options, (center, scale, _) = self.options, self.root.domain
        model = formulate(network, objective_scale(self.value, self.bound))
        target = options.target if self.last is None else None
        rule = model.stopping_rule(share * options.rel_gap, share * self.abs_gap, self.value, target)
        self._log.say(f"The objective below is the metric divided by {model.scale:.7g}")
        start = model.variables_at((self.point - center) / scale)
        run = partial(solve_with, general_strategy(model.monotonicities()))
        self._run(run, model.problem, start, rule, partial(self._take_steps, network, model))

    def _take_steps(self, network: Network, model: Formulation, result: Result) -> float:
        if result.x is not None:
            center, scale, _ = self.root.domain
            self.offer(center + scale * ascent.climb(network, model.inputs_at(result)[None], self.clock))
        return model.metric_bound(result)

    def _run(
        self,
        run: Callable[..., Result],
        problem: Problem,
        start: Floats,
        rule: dict[str, Any],
        take: Callable[[Result], float],
    ) -> None:
        """`take` offers a result's point, and returns its bound on the metric."""
        limit = self.options.node_limit
        keywords = (
            vars(self.options)
            | rule
            | {
                "time_limit": self.clock.remaining(),
                "node_limit": None if limit is None else max(0, limit - self.nodes),
                "checkpoint": self._journal.tree_file(self._key, problem),
            }
        )
        try:
            self._conclude(run(problem, start=start, **keywords), take)
        except Interrupted as interruption:
            self._conclude(interruption.result, take)
            raise

    def _conclude(self, result: Result, take: Callable[[Result], float]) -> None:
        self.last, self.nodes, bound = result, self.nodes + result.nodes, take(result)
        if bound < self.value - self.trace.noise_at(self.point):
            self.last = replace(result, status="stalled", message="a run refutes the bound of the search")
        else:
            self.limit(bound, result.assumptions)
