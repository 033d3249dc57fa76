"""The best point so far, checked against the user's own problem."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.feasibility import Ray, is_feasible, snap, violation
from bnbqcqp.certify.lifted import objective_value
from bnbqcqp.certify.rays import proves_unbounded
from bnbqcqp.options import Options
from bnbqcqp.presolve import Presolved
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.search.gap import Gap
from bnbqcqp.search.polish import NEAR, lacks_digits, polished, relative_miss
from bnbqcqp.search.soundness import Stakes, sound_point
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock

DISPUTE = "a point is feasible after presolve, but misses the original rows by more than their tolerance"
# After this many points that only the spacing of doubles keeps from their equations, the search no longer
# looks for a worse one. It would split boxes for ever, and ends `stalled` instead.
PATIENCE = 5
# A change below this share of the gap is not worth a polish.
SLIGHT_GAIN = 0.02
# Where rows only touch, a miss of 1e-6 moves a point by its root, and gains this share of the objective.
TOUCHING_GAIN = 1e-3
# A point that plainly misses a row by this many times a near miss is not worth the exact test.
PLAIN_MISS = 10.0


class Best(NamedTuple):
    """Values are of the minimised objective. Threads read one `Best` at a time, and need no lock."""

    value: float
    proof: float  # a bound this high meets the gap
    cutoff: float  # a bound this high closes a node: it meets the gap or passes the target
    x: Floats | None = None  # in the user's variables
    point: Floats | None = None  # in the presolved ones


class Incumbent:
    def __init__(
        self, problem: Problem, options: Options, clock: Clock | None = None, magnified: float = 1.0
    ) -> None:
        """The presolved objective is the user's times `magnified`, and so are all values here."""
        self.problem = problem
        self.magnified, self.weight = magnified, -magnified if problem.maximize else magnified
        self.target = None if options.target is None else self.weight * options.target
        self._ceiling = math.inf if self.target is None else math.nextafter(self.target, math.inf)
        self.best = Best(math.inf, math.inf, self._ceiling)
        self.unbounded = False
        self.disputed = False  # a better point was feasible after presolve, but not in the user's problem
        self.on_better: Callable[[], None] = lambda: None
        self.presolved: Presolved | None = None
        self._gap, self._tolerance, self._clock = (
            Gap(problem, options, magnified),
            options.feasibility_tol,
            clock or Clock(),
        )
        self._refused = math.inf, 0.0  # the value and the miss of the best point that lacked digits
        self._refusals = 0
        self._lock = threading.RLock()

    def use(self, presolved: Presolved) -> None:
        """Name the problem that `offer` and `Best.point` speak of."""
        with self._lock:
            self.presolved = presolved
            if self.best.x is not None:
                self.best = self._with(self.best.x, self.best.value)
            # Presolve may know a better value for some of a start's variables.
            if self.best.point is not None and presolved.problem.value(self.best.point) < self.best.proof:
                self.offer_original(presolved.restore(self.best.point))

    def offer(self, candidate: Floats | Ray) -> None:
        """Take a point or a ray of the presolved problem."""
        assert self.presolved is not None
        reduced, restore, tolerance = self.presolved.problem, self.presolved.restore, self._tolerance
        if isinstance(candidate, Ray):
            if proves_unbounded(reduced, candidate, tolerance):
                self.offer(candidate.point)
                self.unbounded |= self._polished(self.problem, restore(candidate.point))[1]
        elif np.isfinite(candidate).all():
            point = snap(reduced, candidate)
            # A cone that presolve recognised is easier to reach than the equations that stand for it.
            if len(reduced.psd) > len(self.problem.psd) and reduced.value(point) < self.best.value:
                point = self._polished(reduced, point)[0]
            is_taken = self.offer_original(restore(point))
            if not (is_taken or self.disputed) and reduced.value(point) < self.best.proof:
                self.disputed |= not self._is_far(reduced, point) and is_feasible(reduced, point, tolerance)

    def offer_original(self, x: Floats) -> bool:
        """Take a point of the user's problem if it is better, polished if it nearly is one.

        Returns whether it was better and within the tolerance, even if it then proved unsound.
        """
        x = snap(self.problem, x)
        if self._is_far(self.problem, x):
            return False
        best, value = self.best, self._value(x)
        if not -math.inf < value < best.value:
            return False
        if not is_feasible(self.problem, x, self._tolerance):
            if best.value - value < SLIGHT_GAIN * (best.value - best.proof):
                return False
            x, feasible = self._polished(self.problem, x)
            if not feasible and lacks_digits(self.problem, x, self._tolerance):
                self._refuse(x)
            if not (feasible and (value := self._value(x)) < best.value):
                return False
        sound = sound_point(self.problem, x, self._tolerance, self._stakes(x, value), self._clock)
        if sound is not None and sound is not x:
            value = self._value(sound)
        with self._lock:
            if sound is not None and value < self.best.value:
                self.best = self._with(sound, value)
                self.on_better()
        return True

    def is_near_enough(self, best: Best, bound: float) -> bool:
        """Whether a search that can go no further, and has not met the gap, has still found the optimum."""
        return best.x is not None and best.value - bound <= self._gap.last_resort(self._terms(best.x))

    def advice(self) -> str:
        """What to tell the user if rounding alone keeps out a point that would matter."""
        value, miss = self._refused
        if not self._level_of_refusal() < self.best.proof:
            return ""
        return (
            f"a point of value {value / self.weight:.9g} misses an equation by {miss:.1e}, in the last "
            "digits of its terms: rescale the problem or raise feasibility_tol"
        )

    def _is_far(self, problem: Problem, x: Floats) -> bool:
        """A quick test, for problems whose rows are the ones that the user typed."""
        if problem.auxiliaries or problem.psd:
            return False
        return PLAIN_MISS * max(NEAR, self._tolerance) < relative_miss(problem, x) < math.inf

    def _polished(self, problem: Problem, x: Floats) -> tuple[Floats, bool]:
        x = snap(problem, x)
        if is_feasible(problem, x, self._tolerance):
            return x, True
        if not relative_miss(problem, x) < NEAR:
            return x, False
        return polished(problem, x, self._tolerance, self._clock)

    def _refuse(self, x: Floats) -> None:
        with self._lock:
            self._refused = min(self._refused, (self._value(x), violation(self.problem, x)))
            self._refusals += 1
            if self._refusals >= PATIENCE:
                self._ceiling = min(self._ceiling, self._level_of_refusal())
                self.best = self.best._replace(cutoff=min(self.best.cutoff, self._ceiling))

    def _level_of_refusal(self) -> float:
        """Half the gap below the refused point, so that a point found later near it still meets the gap."""
        value = self._refused[0]
        return (value + self._gap.proof(value, 0.0)) / 2 if value < math.inf else value

    def _value(self, x: Floats) -> float:
        return self.weight * objective_value(self.problem, x)

    def _with(self, x: Floats, value: float) -> Best:
        # Nodes were closed at the last level, so the new one is no higher.
        proof = min(self._gap.proof(value, self._terms(x)), self.best.proof)
        return Best(value, proof, min(proof, self._ceiling), x, self._reduced(x))

    def _stakes(self, x: Floats, value: float) -> Stakes:
        terms = self._terms(x)
        # A user who asks for a gap of 0 gets no more steps than one who asks for the tolerance.
        gap = max(value - self._gap.proof(value, terms), self._tolerance * min(abs(value), terms))
        return Stakes(self._value, self.best.value, SLIGHT_GAIN * gap, TOUCHING_GAIN * self._gap.size(value))

    def _terms(self, x: Floats) -> float:
        """The size of the objective's terms after presolve, which has moved the origin to the box."""
        if self.presolved is None:
            return 0.0
        objective = self.presolved.problem.objective
        return float(np.abs(objective.terms_at(self.presolved.reduce(x)))[objective.second != ONE].sum())

    def _reduced(self, x: Floats) -> Floats | None:
        return None if self.presolved is None else snap(self.presolved.problem, self.presolved.reduce(x))
