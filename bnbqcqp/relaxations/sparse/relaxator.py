"""The sparse conic relaxation as a relaxator: bound, tighten from the dual, suggest points, branch."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.certify.feasibility import Ray, is_feasible, snap
from bnbqcqp.certify.minimisers import whole_bounds
from bnbqcqp.certify.objective_grid import ObjectiveGrid
from bnbqcqp.heuristics import Heuristics
from bnbqcqp.heuristics.local import LocalSolver
from bnbqcqp.options import Options
from bnbqcqp.relaxations.linear.pseudocosts import Pseudocosts, gain_of
from bnbqcqp.relaxations.linear.violations import FRACTION, MISSED
from bnbqcqp.relaxations.sparse.bounding import Bounder, Outcome, best_minorant
from bnbqcqp.relaxations.sparse.program import NARROWEST, Estimate
from bnbqcqp.relaxations.sparse.rounding import sample
from bnbqcqp.relaxations.sparse.structure import Structure
from bnbqcqp.search.relaxator import Goal, Node, Relaxed, Stalled
from bnbqcqp.support.arrays import Floats
from bnbqcqp.tighten.propagation import Propagator

# A barrier parameter that keeps a local solve in the basin where it starts.
NEARBY = 1e-5
ROOT_SAMPLES = 3
# With more products for each variable, the factorisations of a node cost far more than a warm LP.
DENSE_PRODUCTS = 20
# With nothing lifted, a dive ends at a feasible point. The general heuristics cost more than one this long.
SHORT_DIVE = 30
# Tightening gives up about this share of the node's gap for better conditioned factors.
CONDITIONING = 0.1
# It spends at most this many multiplications on the ellipsoid's axes.
ELLIPSOID_WORK = 1e8
# A box whose ranges, weighted by their scores, fall below this share is bounded again before it is split.
RESOLVE = 0.7
# Smaller violations are within the solver's own error.
LEAST_FRACTION, LEAST_COVARIANCE = 1e-6, 1e-7
# The weight in the scores of a function that gains nothing from the relaxation.
OTHER_FUNCTIONS = 1e-3
# The relaxation's point moves this share of the way to the middle before a range is split there.
CENTRING = 0.5


class Step(NamedTuple):
    """The hint of a child: how far the split moved an integer from the parent's point, down (0) or up (1)."""

    variable: int
    direction: int
    distance: float
    parent: float  # its bound


class SparseRelaxator:
    def __init__(
        self, structure: Structure, propagator: Propagator | None, options: Options, worker: int
    ) -> None:
        self._structure, self._problem, self._propagator, self._options = (
            structure,
            structure.problem,
            propagator,
            options,
        )
        self._has_blocks = len(structure.variables) > 0
        is_dense = len(structure.split.graph.terms) > DENSE_PRODUCTS * structure.problem.size
        self.is_dear = self._has_blocks or is_dense
        self._bounder = Bounder(structure, propagator, general_conic_solver(options))
        self._grid = ObjectiveGrid.of(structure.problem)
        self._heuristics = Heuristics(structure.problem, options, worker)
        self._pseudocosts = Pseudocosts(structure.problem.size)
        self._blind_nodes = 0
        self._random = np.random.default_rng([options.seed, worker])

    @cached_property
    def _local(self) -> LocalSolver | None:
        return LocalSolver.build(self._problem)

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        box = whole_bounds(self._problem.integer, node.lower, node.upper)
        if (box[0] > box[1]).any():
            return None
        narrowed = self._propagator.tighten(*box, goal.incumbent) if self._propagator else box
        return None if narrowed is None else node._replace(lower=narrowed[0], upper=narrowed[1])

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        outcome = self._bounder.bound(node.lower, node.upper, goal.clock)
        if isinstance(step := node.hint, Step):
            gain = gain_of(step.parent, outcome.bound, goal.cutoff)
            self._pseudocosts.record(step.variable, step.direction, step.distance, gain)
        bound = max(node.bound, self._grid.rounded(outcome.bound))
        return Relaxed(node._replace(bound=bound, hint=None), solution=outcome)

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        """No more points are sought once one has closed the node."""
        estimate, node, options = relaxed.solution.estimate, relaxed.node, self._options
        for x in self._points(estimate, node, goal) if estimate is not None else ():
            yield x
            point = snap(self._problem, x)
            value = self._problem.value(point)
            if value - node.bound < max(options.abs_gap, options.rel_gap * abs(value)) and is_feasible(
                self._problem, point
            ):
                return

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        """A box that has shrunk a lot comes back whole."""
        node, outcome = relaxed.node, relaxed.solution
        if outcome.estimate is None:
            raise Stalled("the conic solver failed on a node")
        shrunk = self.shrunk(relaxed, goal)
        if shrunk is None:
            return []
        lower, upper, integer = shrunk.lower, shrunk.upper, self._problem.integer
        x, gains = np.clip(outcome.estimate.x, lower, upper), self._scores(outcome.estimate)
        is_splittable = np.isfinite(upper - lower) & (
            upper - lower > np.where(integer, 0.0, NARROWEST * np.abs(x))
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            kept = np.nan_to_num((upper - lower) / (node.upper - node.lower), nan=1.0)
        if gains @ kept < RESOLVE * gains.sum():
            return [shrunk._replace(depth=node.depth + 1)]
        fractions = integer * np.abs(x - np.round(x))
        if fractions.max() > LEAST_FRACTION:
            blame = np.zeros((4, len(x)))
            blame[FRACTION], blame[MISSED] = fractions * (fractions > LEAST_FRACTION), fractions * gains
            k = int(self._pseudocosts.rank(blame, x)[0][0])
        elif (gains * kept * is_splittable).max() > 0:
            k = int(np.argmax(gains * kept * is_splittable))
        elif (kept < RESOLVE).any():
            return [shrunk._replace(depth=node.depth + 1)]
        else:
            raise Stalled("the conic relaxation leaves a gap that no split would close")
        if integer[k]:
            below = min(np.floor(x[k]), upper[k] - 1)
            above = below + 1
        else:
            below = above = x[k] + CENTRING * ((lower[k] + upper[k]) / 2 - x[k])
        left, right = upper.copy(), lower.copy()
        left[k], right[k] = below, above
        children = [
            Node(*box, node.bound, node.depth + 1, Step(k, side, distance, outcome.bound))
            for side, (box, distance) in enumerate(
                [((lower, left), integer[k] * (x[k] - below)), ((right, upper), integer[k] * (above - x[k]))]
            )
        ]
        return children if x[k] <= (below + above) / 2 else children[::-1]

    def dives(self, child: Node, goal: Goal) -> bool:
        return goal.point is None and bool(self._problem.integer.any())

    def shrunk(self, relaxed: Relaxed, goal: Goal) -> Node | None:
        """The node's box, less what its multipliers show to be worse than the incumbent."""
        outcome: Outcome = relaxed.solution
        node, structure, room = relaxed.node, self._structure, goal.incumbent - outcome.bound
        part = "sdp-tightening" if self._has_blocks else "reduced-costs"
        is_usable = 0 < room < math.inf and goal.incumbent <= outcome.ceiling and self._options.uses(part)
        if not is_usable or outcome.minorant is None or outcome.estimate is None:
            return node
        lagrangian, wanted = outcome.minorant.lagrangian, self._problem.integer.copy()
        wanted[structure.variables] = True
        wanted &= (
            np.cumsum(wanted) * (len(wanted) + len(structure.table.sparsity.pattern.rows))
            <= ELLIPSOID_WORK / 10
        )
        floor = lagrangian.floor_with(CONDITIONING * room / len(wanted))
        low, high = best_minorant(lagrangian, floor, outcome.estimate).tighten(goal.incumbent, wanted)
        lower, upper = whole_bounds(
            self._problem.integer, np.maximum(node.lower, low), np.minimum(node.upper, high)
        )
        return None if (lower > upper).any() else node._replace(lower=lower, upper=upper)

    def _points(self, estimate: Estimate, node: Node, goal: Goal) -> Iterator[Floats]:
        problem, mean = self._problem, np.clip(estimate.x, node.lower, node.upper)
        yield mean
        if not self._options.uses("heuristics"):
            return
        for _ in range(ROOT_SAMPLES if node.depth == 0 and self._has_blocks else 1):
            if goal.clock.expired() or self._local is None:
                break
            x = sample(self._structure, estimate, self._random, goal.clock)
            x = snap(problem, np.clip(x, node.lower, node.upper))
            lower, upper = (np.where(problem.integer, x, side) for side in (problem.lower, problem.upper))
            yield self._local.solve(x, lower, upper, goal.clock, mu=NEARBY).x
        self._blind_nodes += goal.point is None
        can_dive = not self._has_blocks and 0 < problem.integer.sum() <= SHORT_DIVE
        if not can_dive or self._blind_nodes > SHORT_DIVE:
            yield from self._heuristics.suggest(mean, node, goal)

    def _scores(self, estimate: Estimate) -> Floats:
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
