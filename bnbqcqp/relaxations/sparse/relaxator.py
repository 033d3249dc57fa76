"""The sparse conic relaxation's bound on a box, with its point, its scores and its ellipsoid."""

import math
from functools import partial

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.options import Options
from bnbqcqp.relaxations.sparse.bounding import ConicBound, ConicBounder, best_minorant
from bnbqcqp.relaxations.sparse.program import ConicAnswer
from bnbqcqp.relaxations.sparse.rounding import sample
from bnbqcqp.relaxations.sparse.structure import SparseStructure
from bnbqcqp.search.relaxator import Box, Goal, Node, Relaxator, Relaxed, Stalled
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.propagation import Propagator

ROOT_SAMPLES = 3
# Tightening gives up about this share of the node's gap for better conditioned factors.
CONDITIONING = 0.1
# It spends at most this many multiplications on the ellipsoid's axes.
ELLIPSOID_WORK = 1e8
# A smaller covariance is within the solver's own error.
LEAST_COVARIANCE = 1e-7
# The weight in the scores of a function that gains nothing from the relaxation.
OTHER_FUNCTIONS = 1e-3


class SparseRelaxator(Relaxator):
    """Where it has no scores, its own inaccuracy leaves the gap, and no split would help."""

    def __init__(self, structure: SparseStructure, options: Options, work: float) -> None:
        self._structure, self._work, self._has_blocks = structure, work, len(structure.variables) > 0
        self._tightens = options.uses("sdp-tightening" if self._has_blocks else "reduced-costs")
        is_open = np.isinf(structure.problem.upper - structure.problem.lower).any()
        propagator = Propagator(structure.problem) if is_open and options.uses("propagation") else None
        self._bounder = ConicBounder(structure, propagator, general_conic_solver(options))
        self.shaping = np.zeros(structure.problem.size, dtype=bool)

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        outcome = self._bounder.bound(node.lower, node.upper, goal.clock)
        relaxed, estimate = Relaxed(node._replace(bound=outcome.bound), work=self._work), outcome.estimate
        if estimate is None and outcome.bound < math.inf:
            raise Stalled("the conic solver failed on a node")
        if estimate is not None:
            relaxed.point = np.clip(estimate.x, node.lower, node.upper)
            relaxed.scores = self._scores(estimate) if self._has_blocks else None
            relaxed.shrink = partial(self._shrunk, outcome, node) if self._tightens else None
            count = ROOT_SAMPLES if node.depth == 0 and self._has_blocks else 1
            relaxed.sample = partial(self._samples, estimate, count, goal.clock)
        return relaxed

    def _samples(
        self, estimate: ConicAnswer, count: int, clock: Clock, random: np.random.Generator
    ) -> Floats:
        return np.array([sample(self._structure, estimate, random, clock) for _ in range(count)])

    def _shrunk(self, outcome: ConicBound, node: Node, goal: Goal) -> Box:
        """The node's box, less what its multipliers show to be worse than the incumbent."""
        structure, room = self._structure, goal.incumbent - outcome.bound
        is_usable = 0 < room < math.inf and goal.incumbent <= outcome.ceiling
        if not is_usable or outcome.minorant is None or outcome.estimate is None:
            return node.lower, node.upper
        lagrangian, wanted = outcome.minorant.lagrangian, structure.problem.integer.copy()
        wanted[structure.variables] = True
        axis_work = len(wanted) + len(structure.table.sparsity.pattern.rows)
        wanted &= np.cumsum(wanted) * axis_work <= ELLIPSOID_WORK / 10
        floor = lagrangian.floor_with(CONDITIONING * room / len(wanted))
        low, high = best_minorant(lagrangian, floor, outcome.estimate).tighten(goal.incumbent, wanted)
        return np.maximum(node.lower, low), np.minimum(node.upper, high)

    def _scores(self, estimate: ConicAnswer) -> Floats:
        """For each variable, how much its covariances weigh in the functions that gain from them."""
        structure, moments, radius = self._structure, estimate.moments, estimate.radius
        i, j = structure.lifted_ends
        covariances = moments[structure.lifted_columns] - moments[1 + i] * moments[1 + j]
        covariances *= radius[i] * radius[j] * (np.abs(covariances) > LEAST_COVARIANCE)
        weights = np.append(1.0, -estimate.multipliers.rows)
        lowers = weights * (structure.lifted_terms @ covariances) < 0
        gains = np.abs(covariances) * (
            (np.abs(weights) * np.where(lowers, 1.0, OTHER_FUNCTIONS)) @ abs(structure.lifted_terms)
        )
        return np.bincount(np.append(i, j), np.tile(gains, 2), len(radius)).astype(float)
