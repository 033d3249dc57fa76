"""The Shor relaxation's bound on a box, with its point, its scores, its samples and its ellipsoid."""

import math
from functools import partial
from weakref import WeakSet

import numpy as np

from bnbqcqp.branching.pairs import violated_pair
from bnbqcqp.certify.decimals import whole_bounds
from bnbqcqp.certify.minimisers import LooseVariables
from bnbqcqp.certify.shor_frame import make_frame
from bnbqcqp.options import Options
from bnbqcqp.relaxations.shor import rounds
from bnbqcqp.relaxations.shor.relaxation import Functions
from bnbqcqp.relaxations.shor.rounds import Method, Outcome, Rounds
from bnbqcqp.relaxations.shor.state import State
from bnbqcqp.relaxations.shor.structure import ShorStructure
from bnbqcqp.relaxations.shor.tightening import Prober
from bnbqcqp.search.relaxator import Box, Goal, Node, Relaxator, Relaxed, Stalled
from bnbqcqp.support.arrays import Flags, Floats

MOST_ROUNDS = 200
# Splitting suits an objective whose value is at least this share of its largest coefficient.
LEAST_VALUE = 0.1
# It resolves a gap down to the first share of that coefficient. For a finer one the interior-point method
# takes over within the second.
FINEST_SPLITTING, INTERIOR_WITHIN = 1e-5, 1e-2
# Up to this size it also takes over where splitting gains nothing.
LARGEST_RESCUE = 30
# It factors a dense matrix with a row for each constraint and variable outside, and takes up to so many.
MOST_CONSTRAINTS = 1500
# Children start cold while the open nodes' warm starts take this share of the memory limit.
HINT_SHARE = 0.25
# A smaller distance from a whole number is within the solvers' own error.
LEAST_FRACTION = 1e-3
# The weight of a plain variance in the scores, so that rows without a multiplier are mended too.
VARIANCE_WEIGHT = 1e-6
SAMPLES = 50


class ShorRelaxator(Relaxator):
    def __init__(self, structure: ShorStructure, options: Options, round_work: float) -> None:
        self._structure, self._options, self._round_work = structure, options, round_work
        self._rounds = Rounds(structure, options)
        self._prober = Prober(structure, self._rounds)
        self._at_ends = LooseVariables(structure.problem).two_valued
        self._hints: WeakSet[State] = WeakSet()
        self._affords_interior = structure.functions.count + structure.outside.sum() <= MOST_CONSTRAINTS
        self.shaping = ~structure.outside | structure.problem.integer

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        """The root comes back once: the first pass finds an incumbent, and the second aims at it."""
        structure, box = self._structure, (node.lower, node.upper)
        lower, upper = (np.where(structure.outside, np.clip(0.0, *box), side) for side in box)
        if np.isinf(upper - lower).any():
            raise Stalled("the Shor relaxation needs bounds on the multiplied variables")
        frame = make_frame(structure.linear, lower, upper, self._two_valued(node))
        functions = None if frame is None else Functions(structure, frame, box)
        if frame is None or functions is None or functions.contradictory:
            return Relaxed(node._replace(bound=math.inf))
        state = State.cold(structure, frame) if node.hint is None else node.hint.moved(frame)
        watched = goal.watch is not None and goal.watch.matters(*box, goal.incumbent)
        outcome, method = Outcome(functions, state, watched), self._method(functions, goal)
        most = method.window if node.depth == 0 and goal.point is None else MOST_ROUNDS
        self._rounds.run(outcome, goal, method, most)
        if not method.exact and self._needs_accuracy(outcome, node, goal):
            self._rounds.run(outcome, goal, rounds.INTERIOR, most)
        if outcome.bound == -math.inf and np.isinf(node.upper - node.lower).any():
            raise Stalled("the multipliers of the Shor relaxation do not suit a variable without bounds")
        x, scores = np.clip(outcome.mean(), *box), _scores(outcome)
        is_whole = structure.problem.integer & (np.abs(x - np.round(x)) <= LEAST_FRACTION)
        return Relaxed(
            node._replace(bound=outcome.bound, hint=self._hint(outcome.state)),
            point=np.where(is_whole, np.round(x), x),
            scores=scores,
            conflict=violated_pair(structure.pairs, x, *box),
            again=node.depth == 0,
            shrink=partial(self._shrunk, outcome, node, scores)
            if self._options.uses("sdp-tightening")
            else None,
            sample=partial(_samples, outcome),
            work=outcome.rounds * self._round_work,
        )

    def _method(self, functions: Functions, goal: Goal) -> Method:
        is_delicate = len(self._structure.pairs) or abs(goal.incumbent) < LEAST_VALUE * functions.scale
        return rounds.INTERIOR if is_delicate and self._affords_interior else rounds.SPLITTING

    def _needs_accuracy(self, outcome: Outcome, node: Node, goal: Goal) -> bool:
        if outcome.bound >= goal.cutoff or goal.clock.expired() or not self._affords_interior:
            return False
        scale = outcome.functions.scale
        is_fine = goal.incumbent - goal.cutoff < FINEST_SPLITTING * scale
        gains_nothing = outcome.bound <= node.bound
        is_stuck = gains_nothing and outcome.state.frame.size <= LARGEST_RESCUE
        return is_stuck or (is_fine and goal.cutoff - outcome.bound < INTERIOR_WITHIN * scale)

    def _hint(self, state: State) -> State | None:
        allowed = HINT_SHARE * 1e6 * self._options.memory_limit / self._options.workers
        if len(self._hints) * state.bytes > allowed:
            return None
        self._hints.add(state)
        return state

    def _two_valued(self, node: Node) -> Flags:
        return self._at_ends | (self._structure.problem.integer & (node.upper - node.lower == 1))

    def _shrunk(self, outcome: Outcome, node: Node, scores: Floats, goal: Goal) -> Box:
        box, ends = (node.lower, node.upper), self._two_valued(node)
        if outcome.certificate is not None and goal.incumbent < math.inf:
            box = outcome.certificate.tighten(*box, goal.incumbent)
        if node.depth > 0:
            wanted = scores * (~ends & (box[1] > box[0]))
            box = self._prober.tighten(outcome, box, wanted, self._method(outcome.functions, goal), goal)
        lower, upper = whole_bounds(self._structure.problem.integer, *box)
        return (
            np.where(ends & (lower > node.lower), np.maximum(lower, node.upper), lower),
            np.where(ends & (upper < node.upper), np.minimum(upper, node.lower), upper),
        )


def _scores(outcome: Outcome) -> Floats:
    """For each variable, how far its covariances move the objective and the rows times their multipliers."""
    functions, state = outcome.functions, outcome.state
    frame, covariance = state.frame, state.moments - np.outer(state.moments[0], state.moments[0])
    row, first, second, value = functions.terms
    rows = np.bincount(first * frame.size + second, value * state.permanent[row], frame.size**2)
    triangle = functions.cost - rows.reshape(covariance.shape) / functions.scale
    gains = np.abs((covariance * (triangle + triangle.T)).sum(axis=1))
    gains += VARIANCE_WEIGHT * np.abs(np.diag(covariance))
    result = np.zeros(len(functions.variables) - 1)
    result[frame.free[: frame.variables]] = gains[1 : 1 + frame.variables]
    return result


def _samples(outcome: Outcome, random: np.random.Generator) -> Floats:
    """The mean, and Goemans and Williamson's Gaussian vectors, signed so that the constant is positive."""
    moments = outcome.state.moments
    spectrum, vectors = np.linalg.eigh(moments)
    samples = random.normal(size=(SAMPLES, len(moments))) @ (vectors * np.sqrt(np.maximum(spectrum, 0.0))).T
    samples *= np.sign(samples[:, :1])
    samples[:, 0] = 1.0
    return (
        outcome.mean() + np.vstack([0 * moments[0], samples - moments[0]]) @ outcome.functions.variables[1:].T
    )
