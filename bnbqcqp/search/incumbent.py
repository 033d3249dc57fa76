"""The best point so far, checked against the user's own problem."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.feasibility import Ray, is_feasible, proves_unbounded, snap
from bnbqcqp.options import Options
from bnbqcqp.presolve import Presolved
from bnbqcqp.problem import Problem
from bnbqcqp.result import SMALLEST_OBJECTIVE
from bnbqcqp.support.arrays import Floats

# The cutoff stays just inside the gap, so that rounding cannot leave the gap open.
GAP_SHARE = 1 - 1e-6
DISPUTE = "a point is feasible after presolve, but misses the original rows by more than their tolerance"


class Best(NamedTuple):
    """Values are of the minimised objective. Threads read one `Best` at a time, and need no lock."""

    value: float
    proof: float  # a bound this high meets the gap
    cutoff: float  # a bound this high closes a node: it meets the gap or passes the target
    x: Floats | None = None  # in the user's variables
    point: Floats | None = None  # in the presolved ones


class Incumbent:
    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.sign = -1.0 if problem.maximize else 1.0
        self.target = None if options.target is None else self.sign * options.target
        self._past_target = math.inf if self.target is None else math.nextafter(self.target, math.inf)
        self.best = Best(math.inf, math.inf, self._past_target)
        self.unbounded = False
        self.disputed = False  # a better point was feasible after presolve, but not in the user's problem
        self.on_better: Callable[[], None] = lambda: None
        self.presolved: Presolved | None = None
        self._options = options
        self._lock = threading.RLock()

    def use(self, presolved: Presolved) -> None:
        """Name the problem that `offer` and `Best.point` speak of."""
        with self._lock:
            self.presolved = presolved
            self.best = self.best._replace(point=self._reduced(self.best.x))

    def offer(self, candidate: Floats | Ray) -> None:
        """Take a point or a ray of the presolved problem."""
        assert self.presolved is not None
        reduced, restore = self.presolved.problem, self.presolved.restore
        if isinstance(candidate, Ray):
            if proves_unbounded(reduced, candidate):
                self.offer(candidate.point)
                self.unbounded |= is_feasible(self.problem, snap(self.problem, restore(candidate.point)))
        elif np.isfinite(candidate).all():
            point = snap(reduced, candidate)
            self.offer_original(restore(point))
            if not self.disputed and reduced.value(point) < self.best.proof:
                self.disputed = is_feasible(reduced, point)

    def offer_original(self, x: Floats) -> None:
        x = snap(self.problem, x)
        with np.errstate(over="ignore", invalid="ignore"):
            value = self.sign * self.problem.value(x)
        if not (-math.inf < value < self.best.value and is_feasible(self.problem, x)):
            return
        with self._lock:
            if value < self.best.value:
                proof = self._proof(value)
                self.best = Best(value, proof, min(proof, self._past_target), x, self._reduced(x))
                self.on_better()

    def _proof(self, value: float) -> float:
        scale = max(abs(value), SMALLEST_OBJECTIVE)
        gap = GAP_SHARE * max(self._options.abs_gap, self._options.rel_gap * scale)
        proof = value - gap
        return math.nextafter(proof, math.inf) if value - proof > gap else proof

    def _reduced(self, x: Floats | None) -> Floats | None:
        if x is None or self.presolved is None:
            return None
        return snap(self.presolved.problem, self.presolved.reduce(x))
