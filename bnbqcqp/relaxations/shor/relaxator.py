"""The Shor relaxation as a relaxator of the search."""

import math
from collections.abc import Iterator
from weakref import WeakSet

import numpy as np

from bnbqcqp.certify.feasibility import Ray
from bnbqcqp.certify.minimisers import LooseVariables, whole_bounds
from bnbqcqp.certify.objective_grid import ObjectiveGrid
from bnbqcqp.certify.shor_frame import make_frame
from bnbqcqp.options import Options
from bnbqcqp.relaxations.shor import rounds
from bnbqcqp.relaxations.shor.branching import scores, split
from bnbqcqp.relaxations.shor.points import Points
from bnbqcqp.relaxations.shor.relaxation import Functions
from bnbqcqp.relaxations.shor.rounds import Method, Outcome, Rounds
from bnbqcqp.relaxations.shor.state import State
from bnbqcqp.relaxations.shor.structure import Box, Structure
from bnbqcqp.relaxations.shor.tightening import Prober
from bnbqcqp.search.relaxator import Goal, Node, Relaxed
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.tighten.propagation import Propagator

MOST_ROUNDS = 200
# Splitting suits an objective whose value is at least this share of its largest coefficient.
LEAST_VALUE = 0.1
# It resolves a gap down to the first share of that coefficient. For a finer one the interior-point method
# takes over within the second.
FINEST_SPLITTING, INTERIOR_WITHIN = 1e-5, 1e-2
# Up to this size it also takes over where splitting gains nothing.
LARGEST_RESCUE = 30
# A box whose ranges, weighted by their scores, fall below this share is bounded again before it is split.
RESOLVE = 0.6
# Children start cold while the open nodes' warm starts take this share of the memory limit.
HINT_SHARE = 0.25


class ShorRelaxator:
    def __init__(
        self, structure: Structure, root: Box, propagator: Propagator | None, options: Options, worker: int
    ) -> None:
        self._structure, self._root, self._propagator, self._options = structure, root, propagator, options
        self._rounds = Rounds(structure, options)
        self._prober = Prober(structure, self._rounds)
        self._loose = LooseVariables(structure.problem)
        self._grid = ObjectiveGrid.of(structure.problem)
        self._hints: WeakSet[State] = WeakSet()
        self._points = Points(structure, self._loose, options, worker)

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        lower, upper = np.maximum(node.lower, self._root[0]), np.minimum(node.upper, self._root[1])
        lower, upper = whole_bounds(self._structure.problem.integer, lower, upper)
        box = (lower, upper) if (lower <= upper).all() else None
        if box is not None and self._propagator is not None:
            box = self._propagator.tighten(*box, goal.incumbent)
        if box is not None:
            box = self._loose.tighten(*box)
        return None if box is None else node._replace(lower=box[0], upper=box[1])

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        frame = make_frame(
            self._structure.linear, node.lower, node.upper, self._two_valued(node.lower, node.upper)
        )
        functions = None if frame is None else Functions(self._structure, frame)
        if frame is None or functions is None or functions.contradictory:
            return Relaxed(node._replace(bound=math.inf))
        goal = goal._replace(cutoff=self._grid.target(goal.cutoff))
        state = State.cold(self._structure, frame) if node.hint is None else node.hint.moved(frame)
        watched = goal.watch is not None and goal.watch.matters(node.lower, node.upper, goal.incumbent)
        outcome, method = Outcome(functions, state, watched), self._method(functions, goal)
        most = method.window if node.depth == 0 and goal.point is None else MOST_ROUNDS
        self._rounds.run(outcome, goal, method, most)
        if not method.exact and self._needs_accuracy(outcome, node, goal):
            self._rounds.run(outcome, goal, rounds.INTERIOR, most)
        bound = max(node.bound, self._grid.rounded(outcome.bound))
        return Relaxed(node._replace(bound=bound, hint=self._hint(outcome.state)), solution=outcome)

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats | Ray]:
        return self._points.suggest(relaxed.solution, relaxed.node, goal)

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        """The root, and a box that has shrunk a lot, come back whole: the incumbent now steers the rounds."""
        outcome: Outcome = relaxed.solution
        node, gains = relaxed.node, scores(outcome)
        lower, upper = self._shrunk(outcome, node, gains, goal)
        if (lower > upper).any():
            return []
        widths = node.upper - node.lower
        kept = np.divide(upper - lower, widths, out=np.zeros(len(widths)), where=widths > 0)
        has_shrunk = gains @ kept < RESOLVE * gains.sum() or (widths.any() and not kept.any())
        boxes, two_valued = [(lower, upper)], self._two_valued(lower, upper)
        if node.depth > 0 and not has_shrunk:
            boxes = split(self._structure, outcome.mean(), gains * kept, (lower, upper), two_valued)
        return [node._replace(lower=low, upper=high, depth=node.depth + 1) for low, high in boxes]

    def dives(self, child: Node, goal: Goal) -> bool:
        return goal.point is None

    def _method(self, functions: Functions, goal: Goal) -> Method:
        is_delicate = len(self._structure.pairs) or abs(goal.incumbent) < LEAST_VALUE * functions.scale
        return rounds.INTERIOR if is_delicate else rounds.SPLITTING

    def _needs_accuracy(self, outcome: Outcome, node: Node, goal: Goal) -> bool:
        if outcome.bound >= goal.cutoff or goal.clock.expired():
            return False
        options, scale = self._options, outcome.functions.scale
        is_fine = max(options.abs_gap, options.rel_gap * abs(goal.incumbent)) < FINEST_SPLITTING * scale
        gains_nothing = outcome.bound <= node.bound - self._grid.step
        is_stuck = gains_nothing and outcome.state.frame.size <= LARGEST_RESCUE
        return is_stuck or (is_fine and goal.cutoff - outcome.bound < INTERIOR_WITHIN * scale)

    def _hint(self, state: State) -> State | None:
        allowed = HINT_SHARE * 1e6 * self._options.memory_limit / self._options.workers
        if len(self._hints) * state.bytes > allowed:
            return None
        self._hints.add(state)
        return state

    def _two_valued(self, lower: Floats, upper: Floats) -> Flags:
        return self._loose.two_valued | (self._structure.problem.integer & (upper - lower == 1))

    def _shrunk(self, outcome: Outcome, node: Node, gains: Floats, goal: Goal) -> Box:
        box, ends = (node.lower, node.upper), self._two_valued(node.lower, node.upper)
        if (
            self._options.uses("sdp-tightening")
            and outcome.certificate is not None
            and goal.incumbent < math.inf
        ):
            box = outcome.certificate.tighten(*box, goal.incumbent)
        if self._options.uses("sdp-tightening") and node.depth > 0:
            wanted = gains * (~ends & (box[1] > box[0]))
            box = self._prober.tighten(outcome, box, wanted, self._method(outcome.functions, goal), goal)
        lower, upper = whole_bounds(self._structure.problem.integer, *box)
        return (
            np.where(ends & (lower > node.lower), np.maximum(lower, node.upper), lower),
            np.where(ends & (upper < node.upper), np.minimum(upper, node.lower), upper),
        )
