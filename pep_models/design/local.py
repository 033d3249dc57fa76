"""The local stage: a descent from each of many starts.

Good long methods resemble good short ones, so starts can grow from the best solutions of a smaller model.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.ipopt import solve_with_ipopt
from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.words import plural
from bnbqcqp.toolkit.local import with_factors
from bnbqcqp.toolkit.runs import Log
from pep_models.analysis.guarantee import Guarantee, Stop, evaluate
from pep_models.analysis.sdp.polynomial.descent import Descent
from pep_models.analysis.sdp.solver import CENTRAL_GAP
from pep_models.design.problem import formulate
from pep_models.design.task import Task
from pep_models.language.model import PepModel

# The levels to which every start is taken, and the winner.
ROUGH, FINE = 1e-4, 1e-8
ROUGH_ITERATIONS, FINE_ITERATIONS = 150, 100
# The smoothing that keeps a good start in its own valley.
NEARBY = 1e-3
# The barrier keeps a parameter about this share of its size from a bound on which it belongs.
ON_BOUND = 1e-7
# Ipopt's limit on iterations, and the box that stands in for none in the Cholesky form.
IPOPT_ITERATIONS, FAR = 1000, 1e9
# Parameters that differ by less than this share are one solution.
SAME = 2e-2
# The solutions of one model from which the next one's starts grow.
PARENTS = 3
# One model gets about this much `_work` at effort 1, and at least FEWEST_STARTS.
BUDGET, FEWEST_STARTS = 1e7, 6
RANDOM_STARTS = 6
# A start that is further than this factor from a parameter's unit may be a default that suits other units.
FAR_START = 8.0
# Starts on faces of the box, and corners, at most.
MOST_FACES, MOST_CORNERS = 32, 64
# Checking a solution gets this share of the budget, and at least so many probes.
PROBE_SHARE, FEWEST_PROBES = 1e-2, 4
# Below this `_work`, threads only fight over the interpreter.
PARALLEL_FROM = 1e5


class Growth(NamedTuple):
    """Ever larger `models` that lead up to the one to design. `extend(solution, start)` turns a solution of
    one into starts for the next, whose own start is given."""

    models: Iterable[PepModel]
    extend: Callable[[Floats, Floats], Sequence[Floats]] | None = None


class Start(NamedTuple):
    parameters: Floats
    smoothing: float = CENTRAL_GAP
    held: Flags | None = None  # parameters that the descent leaves as they are


class Found(NamedTuple):
    value: float
    parameters: Floats
    held: Flags | None = None


def insertions(solution: Floats, start: Floats) -> list[Floats]:
    """One new parameter goes to each position, with its own start. More of them repeat the solution."""
    if len(solution) + 1 != len(start):
        return [np.resize(solution, len(start))]
    return [np.insert(solution, k, start[k]) for k in range(len(start))]


class LocalSearch:
    """The same seed gives the same result on any number of threads, unless `stop` cuts the search short."""

    def __init__(self, effort: float, options: Options, clock: Clock, stop: Stop, ipopt: bool) -> None:
        self.effort, self.workers, self.clock, self.stop, self.ipopt = (
            effort,
            options.workers,
            clock,
            stop,
            ipopt,
        )
        self.generator = np.random.default_rng(options.seed)
        # The methods whose SDP was solved on the way, with values to the accuracy ROUGH.
        self.evaluated: list[Guarantee] = []

    def grow(self, task: Task, growth: Growth, stop: Stop, log: Log) -> list[Start]:
        """Solve the smaller models in turn, or as many as `stop` allows, and return starts for the task."""
        parents: list[Found] = []
        early = copy(self)
        early.stop, early.evaluated = stop, []
        models = iter(growth.models)
        while not stop() and (model := next(models, None)) is not None:
            rung = Task.of(model, normalised=True)
            solved = early.explore(rung, self._grown_starts(rung, growth, parents) or [Start(rung.start)])
            if solved and not stop():
                parents = [Found(value * rung.units.objective, rung.stated(at)) for value, at, _ in solved]
                log.say(f"  with {plural(len(rung.names), 'parameter')}: about {parents[0].value:.4g}")
        return self._grown_starts(task, growth, parents)

    def polish(self, task: Task, parameters: Floats, held: Flags | None = None) -> Floats:
        """A local solution to full accuracy, from near it."""
        reached = self.descend(task, Start(parameters, NEARBY, held), FINE).parameters
        nearest = np.where(reached - task.lower < task.upper - reached, task.lower, task.upper)
        return np.where(task.room(reached) < ON_BOUND, nearest, reached)

    def explore(self, task: Task, starts: Sequence[Start]) -> list[Found]:
        """Distinct rough local solutions, the best first."""
        if self.workers == 1 or _work(task) < PARALLEL_FROM:
            return _ranked([self.descend(task, start, ROUGH) for start in starts])
        with ThreadPoolExecutor(self.workers) as pool:
            return _ranked(list(pool.map(lambda start: self.descend(task, start, ROUGH), starts)))

    def descend(self, task: Task, start: Start, level: float) -> Found:
        if start.held is not None and start.held.any():
            face = task.holding(start.parameters, start.held)
            return self.descend(face, start._replace(held=None), level)._replace(held=start.held)
        parameters = None if self.stop() else task.project(task.inside(start.parameters))
        if parameters is None:
            return Found(math.inf, start.parameters)
        anchor = self._evaluate(task, parameters)
        if anchor.value == math.inf:
            return Found(math.inf, parameters)
        if self.ipopt:
            return self._descend_with_ipopt(task, anchor)
        descent = Descent(
            task.constrained_dual, task, parameters, anchor.value, anchor.centre, start.smoothing
        )
        converged = descent.run(ROUGH, ROUGH_ITERATIONS, self.stop)
        descent.run(level, FINE_ITERATIONS if converged else 0, self.stop)
        reached = task.project(descent.parameters)
        if reached is None:
            return Found(anchor.value, parameters)
        if converged or self.stop():
            return Found(descent.value, reached)
        return Found(self._evaluate(task, reached).value, reached)

    def _evaluate(self, task: Task, parameters: Floats) -> Guarantee:
        self.evaluated.append(point := evaluate(task.dual, parameters, self.stop, tolerance=ROUGH))
        return point

    def _descend_with_ipopt(self, task: Task, anchor: Guarantee) -> Found:
        """The method of the BnB-PEP paper: the Cholesky form as a nonlinear program."""
        box = [np.where(np.isinf(end), np.sign(end) * FAR, end) for end in (task.lower, task.upper)]
        dual = task.dual
        dual = replace(dual, coefficient=dual.coefficient / np.where(dual.row, 1.0, abs(anchor.value) or 1.0))
        joint = formulate(replace(task, dual=dual, lower=box[0], upper=box[1]))
        factored = with_factors(joint.problem)
        start = factored.reduce(joint.point(anchor.parameters, anchor.multipliers))
        x = solve_with_ipopt(factored.problem, start, self.clock, max_iterations=IPOPT_ITERATIONS).x
        reached = task.project(x[: len(task.names)]) if np.isfinite(x).all() else None
        point = anchor if reached is None else evaluate(task.dual, reached, self.stop)
        return Found(point.value, point.parameters)

    def fresh_starts(self, task: Task) -> list[Start]:
        """The model's start, and random points around it, from a third of its size away to several times it.

        Where the start is far from the parameters' units, half of the points lie around those.
        """
        sizes = np.abs(task.start)
        is_far = task.moving & (sizes > 0) & ((sizes > FAR_START) | (sizes < 1 / FAR_START))
        natural = np.clip(np.where(is_far, np.sign(task.start), task.start), task.lower, task.upper)
        centres = np.array([natural, task.start] if is_far.any() else [task.start])
        count = int(min(math.ceil(RANDOM_STARTS * self.effort), self.effort * BUDGET / _work(task) / 16))
        around = centres[np.arange(count) % len(centres)]
        size = np.maximum(np.abs(around), np.abs(around).mean(axis=1, keepdims=True))
        reaches = np.geomspace(3.0, 0.3, count)[:, None] * np.where(size > 0, size, 1.0)
        lower, upper = np.maximum(task.lower, around - reaches), np.minimum(task.upper, around + reaches)
        return [Start(parameters) for parameters in (*centres, *self.generator.uniform(lower, upper))]

    def edge_starts(self, task: Task) -> list[Start]:
        """The start with one parameter held on a bound. Some methods have a finite worst case only there."""
        starts = [
            Start(np.where(held, ends, task.start), held=held)
            for held in np.eye(len(task.names), dtype=bool)[task.moving]
            for ends in (task.upper, task.lower)
            if np.isfinite(ends[held]).all()
        ]
        return starts[:MOST_FACES]

    def corner_starts(self, task: Task) -> list[Start]:
        """All corners of a small box; of a large one, the highest, the lowest and random ones."""
        sides = np.flatnonzero(task.moving)
        if 2 ** len(sides) <= MOST_CORNERS:
            choices = np.array(list(product((True, False), repeat=len(sides))))
        else:
            choices = (
                self.generator.random((MOST_CORNERS, len(sides))) < np.linspace(1, 0, MOST_CORNERS)[:, None]
            )
        corners = np.tile(task.start, (len(choices), 1))
        corners[:, sides] = np.where(choices, task.upper[sides], task.lower[sides])
        return [
            Start(np.where(np.isfinite(c), c, task.start), held=task.moving & np.isfinite(c)) for c in corners
        ]

    def probes(self, task: Task) -> int:
        """How many neighbours of a solution may be evaluated to check it."""
        return max(FEWEST_PROBES, int(PROBE_SHARE * max(self.effort, 0.5) * BUDGET / _work(task)))

    def _grown_starts(self, task: Task, growth: Growth, parents: list[Found]) -> list[Start]:
        """As many as the budget allows, evenly spread, with more from the better parents."""
        extend = growth.extend or insertions
        allowed = max(1.0, FEWEST_STARTS * self.effort, self.effort * BUDGET / _work(task))
        starts: dict[bytes, Start] = {}
        for rank, parent in enumerate(parents[: max(1, math.ceil(PARENTS * self.effort))]):
            children = [
                task.measured(np.asarray(child, dtype=float))
                for child in extend(parent.parameters, task.stated(task.start))
            ]
            count = min(len(children), math.ceil(allowed / 2 / (rank + 1)))
            for place in (np.arange(count) + self.generator.random()) * len(children) / count:
                starts[children[int(place)].tobytes()] = Start(children[int(place)])
        return list(starts.values())


def _work(task: Task) -> float:
    """A rough measure of the time of one iteration."""
    rows = task.dual.shape[0]
    return rows**2 + 4 * len(task.dual.row) + 4 * rows * len(task.names)


def _ranked(field: list[Found]) -> list[Found]:
    ranked: list[Found] = []
    for found in sorted((found for found in field if found.value < math.inf), key=lambda found: found.value):
        reach = SAME * np.maximum(np.abs(found.parameters), np.abs(found.parameters).mean())
        if not any((np.abs(other.parameters - found.parameters) <= reach).all() for other in ranked):
            ranked.append(found)
    return ranked
