"""A solve from end to end: presolve, choose a relaxator, search, report."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.certify.feasibility import is_feasible, snap, violation
from bnbqcqp.options import Options
from bnbqcqp.presolve import Presolved, presolve
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations import choose_plan
from bnbqcqp.result import Result, number_text
from bnbqcqp.runtime.callbacks import Callback, Callbacks
from bnbqcqp.runtime.checkpoint import Checkpoint, Identity
from bnbqcqp.runtime.cluster_worker import Job
from bnbqcqp.runtime.log import Log, describe
from bnbqcqp.runtime.monitor import Monitor
from bnbqcqp.runtime.parallel import ParallelSearch
from bnbqcqp.runtime.points import PointLike, as_point
from bnbqcqp.runtime.pool import with_pool
from bnbqcqp.search.gap import magnifier
from bnbqcqp.search.incumbent import Incumbent
from bnbqcqp.search.loop import Search
from bnbqcqp.search.relaxator import Goal, Node, Planner, discard
from bnbqcqp.search.tree import Frontier, Tree
from bnbqcqp.search.watch import Watch
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.memory import refusing_when_out_of_memory
from bnbqcqp.support.words import plural

# The search that completes a partial start gets so many nodes, and this share of the time.
START_NODES, START_TIME_SHARE = 200, 0.25


class Strategy(NamedTuple):
    """How a solve reduces its problem, and how it bounds the boxes of the reduced one."""

    presolve: Callable[[Problem, Options, Clock], Presolved]
    plan: Planner
    record: Callable[[bytes], None] = discard  # gets what the relaxators pass to `Goal.record`
    identity: Identity | None = None
    first_point: Callable[[Problem, Options, Goal], Floats | None] | None = None  # tried before the root
    magnifies: bool = False  # whether its presolve may be given a tiny objective times a power of two


def solve(
    problem: Problem,
    *,
    start: PointLike | None = None,
    on_incumbent: Callback | None = None,
    on_progress: Callback | None = None,
    watch: PointLike | None = None,
    clock: Clock | None = None,
    solutions: int = 1,
    **keywords: Any,
) -> Result:
    """Solve to global optimality. The other keywords are the fields of `Options`.

    `start` is a first incumbent: an array, or a mapping from names to values. An infeasible one is ignored.
    Where it leaves values out or has NaN, a short search with the given values fixed completes it.
    `on_incumbent` gets a `Progress` at each better point, and `on_progress` ten times a second or more and
    at the end. Either stops the solve by returning True.
    `watch` is a known optimal point, for tests: the solve fails the moment anything removes it.
    `clock`, from `start_clock`, makes the time spent on stating the problem count.
    `solutions` is how many of the best points that differ in their integers `Result.pool` should hold.

    Ctrl-C and SIGTERM raise `Interrupted`, which carries the result so far.
    """
    if isinstance(solutions, bool) or not isinstance(solutions, Integral) or solutions < 1:
        raise InputError(f"solutions must be a whole number from 1, not {solutions!r}")
    if solutions > 1 and keywords.get("target") is not None:
        raise InputError("solutions and target exclude each other: a target stops before a point is the best")
    clock, run = clock or start_clock(**keywords), partial(solve_with, general_strategy())
    first = run(problem, start, on_incumbent, on_progress, watch, clock, **keywords)
    return (
        first if solutions == 1 else with_pool(first, solutions, problem, clock, run, on_progress, keywords)
    )


def start_clock(**keywords: Any) -> Clock:
    """A running clock for one `solve` with these keywords, for a caller who has yet to build the problem."""
    options = Options(time_limit=keywords.get("time_limit", math.inf), verbose=keywords.get("verbose", False))
    return Clock(options.time_limit, options.verbose)


def out_of_time(clock: Clock) -> Result:
    """The result of a solve whose clock expired before its problem was built."""
    return Result(
        status="time_limit",
        objective=None,
        bound=None,
        gap=None,
        x=None,
        nodes=0,
        seconds=clock.elapsed(),
        assumptions=[],
        message="the time ran out while the problem was being built",
    )


def general_strategy(products: Sequence[tuple[str, str]] = ()) -> Strategy:
    """`products` name pairs of variables whose lower bounds, multiplied, give the Shor root's first cuts."""
    return Strategy(
        presolve, partial(choose_plan, products=products), first_point=_first_point, magnifies=True
    )


def _first_point(problem: Problem, options: Options, goal: Goal) -> Floats | None:
    if problem.psd:
        return None
    from bnbqcqp.heuristics import before_root  # designs never load the heuristics

    return before_root(problem, options, goal)


def solve_with(
    strategy: Strategy,
    problem: Problem,
    start: PointLike | None = None,
    on_incumbent: Callback | None = None,
    on_progress: Callback | None = None,
    watch: PointLike | None = None,
    clock: Clock | None = None,
    **keywords: Any,
) -> Result:
    """`solve`, for a caller who knows more about the problem's structure than the engine can detect."""
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem, from read() or Model.to_problem(), not {problem!r}")
    options = Options.from_keywords(**keywords)
    if options.conic_solver == "mosek":
        general_conic_solver(options)  # without a licence, an error even if no conic program comes up
    clock = clock or Clock(options.time_limit, options.verbose)
    first = None if start is None else as_point(problem, start, "start", partial=True)
    watched = None if watch is None else as_point(problem, watch, "watch")
    run = _Run(strategy, problem, options, clock, on_incumbent, on_progress)
    with refusing_when_out_of_memory(f"a problem of {describe(problem)}"):
        return run.monitor.run(lambda: run.work(first, watched))


class _Run:
    """The stages of a solve. It may be stopped in any of them, so the search always holds a true state."""

    def __init__(
        self,
        strategy: Strategy,
        problem: Problem,
        options: Options,
        clock: Clock,
        on_incumbent: Callback | None,
        on_progress: Callback | None,
    ) -> None:
        self.strategy, self.problem, self.options, self.clock = strategy, problem, options, clock
        self.log = Log(options.verbose)
        self.incumbent = Incumbent(problem, options, clock, magnifier(problem) if strategy.magnifies else 1.0)
        self.search = Search(Tree(Frontier([Node(problem.lower, problem.upper)])), self.incumbent, self.clock)
        self.search.record = strategy.record
        callbacks = Callbacks(self.search, on_incumbent, on_progress)
        self.incumbent.on_better = callbacks.new_incumbent
        self.monitor = Monitor(self.search, self.log, callbacks)
        self.log.show("Maximise" if problem.maximize else "Minimise", problem)
        self.checkpoint = None
        if options.checkpoint is not None:
            self.checkpoint = self.monitor.checkpoint = Checkpoint(
                options.checkpoint,
                options.checkpoint_every,
                self.search,
                self.monitor.assumptions,
                self.log,
                strategy.identity,
            )
            self.checkpoint.restore()

    def work(self, start: Floats | None, watch: Floats | None) -> None:
        if start is not None:
            self._offer_start(start)
        if self.search.is_over():
            return
        given = self.problem
        if self.incumbent.magnified != 1 or given.auxiliaries:
            given = replace(
                given, objective=given.objective.scaled(self.incumbent.magnified), auxiliaries=None
            )
        presolved = self.strategy.presolve(given, self.options, self.clock)
        # A presolve that was cut short differs from the next one, and must not replace a checkpoint.
        if self.clock.expired():
            return
        self.log.show(f"Presolved in {self.clock.elapsed():.2f} s", presolved.problem)
        self._plant_tree(presolved, watch)
        if self.strategy.first_point and not self.search.is_over():
            point = self.strategy.first_point(presolved.problem, self.options, self.search.goal())
            if point is not None:
                self.incumbent.offer(point)
        if self.search.is_over():
            return
        if self.options.scheduler is None:
            self._search_here(presolved)
        else:
            self._search_on_cluster(presolved)

    def _offer_start(self, start: Floats) -> None:
        if np.isnan(start).any():
            self._complete_start(start)
            return
        self.incumbent.offer_original(start)
        if self.incumbent.best.x is None:
            miss = violation(self.problem, snap(self.problem, start))
            self.log.say(f"The starting point is ignored: it misses a constraint by {miss:.1e}")

    def _complete_start(self, start: Floats) -> None:
        """Search the problem with the given values fixed. Only its points are kept."""
        problem, options, given = self.problem, self.options, ~np.isnan(start)
        if not given.any():
            return
        values = np.where(problem.integer, np.round(start), start)
        lower, upper = (
            np.where(given, np.clip(values, problem.lower, problem.upper), side)
            for side in (problem.lower, problem.upper)
        )
        kept = "rel_gap", "abs_gap", "feasibility_tol", "seed", "conic_solver", "disable"
        result = solve(
            replace(problem, lower=lower, upper=upper),
            on_incumbent=lambda seen: self._offer_named(seen.x),
            on_progress=lambda _: self.clock.expired(),
            time_limit=START_TIME_SHARE * self.clock.remaining(),
            node_limit=START_NODES,
            threads=1,
            **{name: getattr(options, name) for name in kept},
        )
        outcome = "is ignored" if result.x is None else f"has the value {number_text(result.objective)}"
        self.log.say(f"The partial start {outcome}: the search to complete it ended {result.status}")

    def _offer_named(self, x: dict[str, float] | None) -> None:
        self.incumbent.offer_original(as_point(self.problem, x or {}, "start"))

    def _plant_tree(self, presolved: Presolved, watch: Floats | None) -> None:
        reduced, search = presolved.problem, self.search
        self.incumbent.use(presolved)
        if watch is not None:
            point = np.clip(presolved.reduce(watch), reduced.lower, reduced.upper)
            search.watch = Watch(point, self.incumbent.weight * self.problem.value(watch))
        frontier = self._root(presolved)
        if self.checkpoint:
            frontier = self.checkpoint.frontier(reduced, frontier)
        search.tree = Tree(frontier, search.tree.bound, self.options.node_limit, self.options.memory_limit)
        if self.checkpoint:
            self.checkpoint.begin()

    def _root(self, presolved: Presolved) -> Frontier:
        reduced, nothing = presolved.problem, np.zeros(0)
        if presolved.infeasible:
            return Frontier([])
        if reduced.size:
            return Frontier([Node(reduced.lower.copy(), reduced.upper.copy())])
        self.incumbent.offer(nothing)
        refused = self.incumbent.best.x is None and is_feasible(
            reduced, nothing, self.options.feasibility_tol
        )
        return Frontier([], reduced.value(nothing) if refused else self.incumbent.best.value)

    def _search_here(self, presolved: Presolved) -> None:
        options, monitor = self.options, self.monitor
        plan = self.strategy.plan(presolved.problem, options, self.clock)
        self.log.say(f"Searching on {plural(options.workers, 'thread')}")
        self._announce(plan.description, plan.assumptions)
        worker_statistics = monitor.worker_statistics if options.verbose else None
        ParallelSearch(self.search, plan, monitor.threads, options.workers, worker_statistics).work()

    def _search_on_cluster(self, presolved: Presolved) -> None:
        from bnbqcqp.runtime.cluster import Dispatcher, connected

        job = Job(
            self.problem,
            presolved,
            self.strategy.plan,
            self.options,
            self.search.watch,
            self.incumbent.magnified,
        )
        with connected(self.options.scheduler) as client:
            dispatcher = Dispatcher(client, self.search, job, self.log, self._announce)
            self.monitor.worker_statistics.append(dispatcher.statistics)
            dispatcher.run()

    def _announce(self, relaxator: str, assumptions: list[str]) -> None:
        known = self.monitor.assumptions
        known += [sentence for sentence in assumptions if sentence not in known]
        if not self.monitor.searching:
            self.log.say(f"Relaxation: {relaxator}")
            self.monitor.searching = True
