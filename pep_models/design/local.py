"""The local stage: a descent from each of many starts."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from bnbqcqp.backends.ipopt import solve_with_ipopt
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.local import with_factors
from pep_models.analysis.guarantee import Stop, evaluate
from pep_models.design.family import Family
from pep_models.design.problem import formulate
from pep_models.design.starts import RANDOM_STEPS, work
from pep_models.design.task import Task
from pep_models.design.valley import FINE, INSERTED, NEARBY, ROUGH, SHAPED, Found, Start, Valley

# The barrier keeps a parameter about this share of its size from a bound on which it belongs: at the end of a
# fine descent, and of a rough one.
ON_BOUND, NEXT_TO_BOUND = 1e-7, 1e-3
# Ipopt's limit on iterations, and the box that stands in for none in the Cholesky form.
IPOPT_ITERATIONS, FAR = 1000, 1e9
# Parameters that differ by less than this share are one solution.
SAME = 2e-2
# Two rough estimates of one value differ by less than this share.
BETTER = 7e-5
# Below this `work`, threads only fight over the interpreter.
PARALLEL_FROM = 4.0


@dataclass(frozen=True)
class LocalSearch:
    """The same starts give the same result on any number of threads, unless `stop` cuts the search short.

    With `ipopt`, families must be `Task`s. `report` is told each step's estimate of the value.
    """

    workers: int
    clock: Clock
    stop: Stop
    ipopt: bool
    report: Callable[[float], None]

    def explore(self, family: Family, starts: Sequence[Start]) -> list[Found]:
        """A rough local solution from each start, the best first."""
        field = self._each(family, starts)
        fresh = [found for start, found in zip(starts, field, strict=True) if start.forms is None]
        heirs = [found for start, found in zip(starts, field, strict=True) if start.forms is not None]
        # Descents on few inequalities mostly end in one place, so each place is taken further only once.
        places = distinct_solutions([found for found in fresh if found.needs_more])
        # One that was given up behind the best gets as many steps again, as it can crawl for minutes.
        least = min((found.value for found in field), default=math.inf)
        limits = [math.inf if place.converged or place.value == least else RANDOM_STEPS for place in places]
        further = [
            Start(place.parameters, SHAPED, place.held, most_steps=limit)
            for place, limit in zip(places, limits, strict=True)
        ]
        # On inherited ones they end in many places. Only the best goes on, and within its valley.
        if heirs and (best := best_first(heirs)[0]).needs_more:
            places.append(best)
            further.append(Start(best.parameters, INSERTED))
        for place, reached in zip(places, self._each(family, further), strict=True):
            field = [_taken_further(found, reached) if _is_same(found, place) else found for found in field]
        return best_first(field)

    def _each(self, family: Family, starts: Sequence[Start]) -> list[Found]:
        if self.workers == 1 or len(starts) < 2 or work(family) < PARALLEL_FROM:
            return [self.descend(family, start, ROUGH) for start in starts]
        with ThreadPoolExecutor(self.workers) as pool:
            return list(pool.map(lambda start: self.descend(family, start, ROUGH), starts))

    def polish(self, family: Family, near: Found) -> Found:
        """A local solution to full accuracy, on the inequalities that led near it."""
        found = self.descend(family, Start(near.parameters, NEARBY, near.held, near.few, near.forms), FINE)
        return found._replace(parameters=_onto_bounds(family, found.parameters, ON_BOUND)[0])

    def polish_on_face(self, family: Family, near: Found) -> Found | None:
        """With the parameters next to a bound held on it. Some worst cases are finite only there."""
        parameters, held = _onto_bounds(family, near.parameters, NEXT_TO_BOUND)
        held &= family.moving
        return self.polish(family, Found(near.value, parameters, held)) if held.any() else None

    def descend(self, family: Family, start: Start, level: float) -> Found:
        if self.ipopt and start.held is None:
            assert isinstance(family, Task)
            return self._descend_with_ipopt(family, start.parameters)
        return Valley(family, start.held, self.stop, self.report).descend(start, level)

    def _descend_with_ipopt(self, task: Task, parameters: Floats) -> Found:
        """The method of the BnB-PEP paper: the Cholesky form as a nonlinear program."""
        inside = None if self.stop() else task.project(task.inside(parameters))
        if inside is None or (anchor := evaluate(task.dual, inside, self.stop, ROUGH)).value == math.inf:
            return Found(math.inf, parameters)
        box = [np.where(np.isinf(end), np.sign(end) * FAR, end) for end in (task.lower, task.upper)]
        dual = task.dual
        dual = replace(dual, coefficient=dual.coefficient / np.where(dual.row, 1.0, abs(anchor.value) or 1.0))
        joint = formulate(replace(task, dual=dual, lower=box[0], upper=box[1]))
        factored = with_factors(joint.problem)
        start = factored.reduce(joint.point(inside, anchor.multipliers))
        x, converged, _ = solve_with_ipopt(
            factored.problem, start, self.clock, max_iterations=IPOPT_ITERATIONS
        )
        reached = task.project(x[: len(task.names)]) if np.isfinite(x).all() else None
        reached = inside if reached is None else reached
        return Found(task.guarantee(reached, self.stop, ROUGH).value, reached, converged=converged)


def best_first(field: list[Found]) -> list[Found]:
    return sorted(field, key=lambda found: found.value)


def distinct_solutions(field: list[Found]) -> list[Found]:
    """The finite ones, without those that repeat an earlier one."""
    kept: list[Found] = []
    for found in field:
        if found.value < math.inf and not any(_is_same(other, found) for other in kept):
            kept.append(found)
    return kept


def _onto_bounds(family: Family, parameters: Floats, share: float) -> tuple[Floats, Flags]:
    """Also which parameters were within this share of their size from a bound."""
    nearest = np.where(parameters - family.lower < family.upper - parameters, family.lower, family.upper)
    is_near = family.room(parameters) < share
    return np.where(is_near, nearest, parameters), is_near


def _taken_further(found: Found, reached: Found) -> Found:
    """What is known once a descent with all inequalities has `reached` a method from there."""
    if found.value == math.inf or reached.value < found.value - BETTER * abs(found.value):
        return reached._replace(position=found.position)
    return found._replace(needs_more=found.needs_more and not reached.converged)


def _is_same(first: Found, second: Found) -> bool:
    reach = SAME * np.maximum(np.abs(second.parameters), np.abs(second.parameters).mean())
    return bool((np.abs(first.parameters - second.parameters) <= reach).all())
