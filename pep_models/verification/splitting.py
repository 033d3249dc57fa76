"""The search over boxes of inputs, as a relaxator for the engine.

Its problem has the inputs, the number of a piece of the metric, and the metric's value, which is maximised.
No row ties them together: each suggested point carries its own value, and each box is bounded by enclosing
the circuit again. The smaller a box, the more steps are decided in it. One with few undecided steps for its
number of inputs goes to the exact formulation, where the engine splits steps instead.

A search with fewer iterations retraces the ones before it. A box that they split is split again unseen, and
one that they closed is first tried with what was proved of it then.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp import solve
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import EPSILON, Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.cover import value_problem
from bnbqcqp.toolkit.search import Goal, Node, Parts, Plan, Presolved, Relaxed, Stalled, Strategy
from pep_models.verification import ascent
from pep_models.verification.circuits.circuit_bounds import Bounded, BoxBounder
from pep_models.verification.circuits.contraction import REMEMBERED_NUMBERS
from pep_models.verification.circuits.tail import Envelope
from pep_models.verification.formulation import formulate, objective_scale
from pep_models.verification.trace import Trace

# With more inputs that matter, halving each of them once already takes too many boxes.
FEW_INPUTS = 8
# The exact formulation closes this many undecided steps in a few nodes, whatever the inputs.
FEW_STEPS = 16
# The nodes of a first exact search in a box. Each further one gets this many times more.
EXACT_NODES, EXACT_GROWTH = 50, 4
# A box lies on the crest if its own point is short of the best by less than this share of the bound's excess.
# A long crest takes very many boxes, so with few inputs exact searches go there.
CREST = 0.05
# Each box on the crest earns a credit. An exact search costs some, and more for each pair of undecided steps.
EXACT_PRICE, PAIR_PRICE = 10, 0.5
NARROWEST = 1e-12
AT_ROUNDING = "rounding keeps the value short of the bound; for a metric near 0, give abs_gap or a tolerance"
# What a visit takes beside its envelope, in numbers.
VISIT_NUMBERS = 100


class Visit(NamedTuple):
    """The search at so many iterations closed a box by the `envelope`, or else split it at the `side`."""

    iterations: int
    envelope: Envelope | None = None
    side: int = -1


class Visits(dict[bytes, Visit]):
    """By their boxes, for one run."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Another machine starts anew."""
        return Visits, ()


def inputs_that_matter(box: Bounded) -> float:
    """n if n inputs share the blame equally, and nearly 1 if one has most of it."""
    return float(1 / (box.scores @ box.scores)) if box.scores.any() else 0.0


def prefers_steps(undecided: int, inputs: float) -> bool:
    """Both ways take exponential work: one in the undecided steps, the other in the inputs."""
    return inputs > FEW_INPUTS or undecided <= max(FEW_STEPS, inputs**2)


def problem_of(trace: Trace) -> Problem:
    lower, upper = np.r_[trace.inputs.lower, 0], np.r_[trace.inputs.upper, trace.pieces - 1]
    return replace(value_problem(lower, upper), maximize=True)


def strategy_of(trace: Trace, precision: float, bound: float, visits: Visits | None) -> Strategy:
    """`bound` is known to hold for all inputs."""
    return Strategy(_minimised, partial(_plan, partial(InputRelaxator, trace, precision, bound, visits)))


def _minimised(problem: Problem, options: Options, clock: Clock) -> Presolved:
    return Presolved(replace(problem, objective=problem.objective.scaled(-1.0), maximize=False))


def _plan(make: Callable[[Options], "InputRelaxator"], _: Problem, options: Options, clock: Clock) -> Plan:
    def parts(worker: int) -> Parts:
        own = make(options)
        return Parts(own.relax, own.branch, own.suggest, own.tighten)

    return Plan("affine forms on boxes of inputs", parts)


@dataclass
class Examined:
    box: Bounded
    pieces: range
    point: Floats
    value: float
    again: bool = False  # an exact search is to go on
    stalled: bool = False


class InputRelaxator:
    """The engine minimises, so its values and bounds are the negatives of the metric's."""

    def __init__(
        self, trace: Trace, precision: float, bound: float, visits: Visits | None, options: Options
    ) -> None:
        self._trace = replace(trace, inputs=copy.deepcopy(trace.inputs))
        self._bounder, self._known_bound, self._options = BoxBounder(self._trace, precision), bound, options
        self._credit, self._visits = 0.0, visits

    def tighten(self, node: Node, goal: Goal) -> Node | None:
        box = self._trace.inputs.tighten(node.lower[:-2], node.upper[:-2])
        if box is None:
            return None
        lower, upper = np.concatenate([box[0], node.lower[-2:]]), np.concatenate([box[1], node.upper[-2:]])
        return node._replace(lower=lower, upper=upper)

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        pieces = range(int(node.lower[-2]), int(node.upper[-2]) + 1)
        own = slice(pieces.start, pieces.stop)
        if retraced := self._retraced(node, own, goal):
            return retraced
        box = self._bounder.bound(node.lower[:-2], node.upper[:-2], goal.clock, -goal.cutoff, own)
        examined = Examined(box, pieces, *self._evaluated(box.corner))
        bound = float(box.bounds[own].max())
        is_open = min(bound, self._known_bound) > -goal.cutoff
        if not is_open and box.envelope is not None:
            self._remember(node, envelope=box.envelope)
        if is_open and self._goes_exact(examined, bound, -goal.incumbent):
            bound = self._search_exactly(examined, bound, node.hint or 0, goal)
        return Relaxed(node._replace(bound=-min(bound, self._known_bound)), solution=examined)

    def suggest(self, relaxed: Relaxed, goal: Goal) -> Iterator[Floats]:
        if isinstance(relaxed.solution, Visit):
            return
        point, value = relaxed.solution.point, relaxed.solution.value
        if value > -goal.cutoff:
            point, value = self._evaluated(ascent.climb(self._trace, point[None], goal.clock))
        if value > -goal.incumbent:
            yield np.r_[point, self._trace.piece_at(point), value]

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        examined: Examined | Visit = relaxed.solution
        node = relaxed.node._replace(depth=relaxed.node.depth + 1, hint=None)
        if isinstance(examined, Visit):
            return _halves(node, examined.side)
        box = examined.box
        if examined.again and len(examined.pieces) > 1:
            return [_part(node, -2, k, k)._replace(bound=-box.bounds[k]) for k in examined.pieces]
        if examined.again:
            return [node._replace(hint=(relaxed.node.hint or 0) + 1)]
        widths = (node.upper - node.lower)[:-2]
        scores = (box.scores + EPSILON * widths) * (widths > NARROWEST)
        if examined.stalled or not scores.any():
            raise Stalled(AT_ROUNDING)
        side = int(scores.argmax())
        self._remember(node, side=side)
        children = _halves(node, side)
        return children[::-1] if box.corner[side] > children[0].upper[side] else children

    def _retraced(self, node: Node, pieces: slice, goal: Goal) -> Relaxed | None:
        """None if the box must be examined."""
        carry, visit = self._trace.carry, self._visits.get(_key(node)) if self._visits else None
        if carry is None or visit is None or visit.iterations < carry.last:
            return None
        if visit.envelope is None:
            return Relaxed(node._replace(bound=-self._known_bound), solution=visit)
        bounds = self._bounder.within(
            visit.envelope, node.lower[:-2], node.upper[:-2], goal.clock, -goal.cutoff
        )
        if bounds is not None and bounds[pieces].max() <= -goal.cutoff:
            return Relaxed(node._replace(bound=-bounds[pieces].max()), solution=visit)
        return None

    def _remember(self, node: Node, envelope: Envelope | None = None, side: int = -1) -> None:
        if (carry := self._trace.carry) is not None and self._visits is not None:
            numbers = VISIT_NUMBERS + len(node.lower) * carry.iterates.shape[1]
            if len(self._visits) * numbers < REMEMBERED_NUMBERS:
                self._visits[_key(node)] = Visit(carry.last, envelope, side)

    def _goes_exact(self, examined: Examined, bound: float, best: float) -> bool:
        box, inputs = examined.box, inputs_that_matter(examined.box)
        if box.is_partial or not prefers_steps(box.enclosure.undecided, inputs):
            return False
        if inputs > FEW_INPUTS:
            return True
        if best - examined.value > CREST * (bound - best):
            return False
        self._credit += 1
        return self._credit >= _price(box)

    def _evaluated(self, point: Floats) -> tuple[Floats, float]:
        """An input near this point, and its value."""
        inside = self._trace.inputs.pull_inside(point[None])
        return inside[0], float(self._trace.values(inside)[0])

    def _search_exactly(self, examined: Examined, bound: float, earlier: int, goal: Goal) -> float:
        """The box's new bound."""
        box, value, enough = examined.box, -goal.incumbent, -goal.cutoff
        is_split_cheap = inputs_that_matter(box) <= FEW_INPUTS
        pieces = [k for k in examined.pieces if box.bounds[k] > enough]
        if len(pieces) > 1:
            examined.again = not is_split_cheap or not box.enclosure.undecided
            return bound
        self._credit -= _price(box)
        network = self._bounder.network(box, pieces[0], goal.clock)
        if network is None:
            return bound
        model = formulate(network, objective_scale(enough, bound))
        result = solve(
            model.problem,
            **model.stopping_rule(
                self._options.rel_gap / 2, (self._options.abs_gap or 0.0) / 2, enough, enough
            ),
            node_limit=EXACT_NODES * EXACT_GROWTH**earlier,
            time_limit=goal.clock.remaining(),
            on_progress=lambda _: goal.clock.expired(),
            threads=1,
            **{name: getattr(self._options, name) for name in ("seed", "disable", "conic_solver")},
        )
        if result.x is not None:
            found = box.domain.center + box.domain.scale * model.inputs_at(result)
            examined.point, examined.value = self._evaluated(found)
        is_better = examined.value > value
        is_finished = result.status != "node_limit"
        examined.again = is_better or not (is_finished or is_split_cheap)
        examined.stalled = is_finished and (abs(value) <= network.error or not len(network.steps))
        others = max((box.bounds[k] for k in examined.pieces if k != pieces[0]), default=-math.inf)
        return max(min(bound, model.metric_bound(result)), others)


def _price(box: Bounded) -> float:
    return EXACT_PRICE + PAIR_PRICE * box.enclosure.undecided**2


def _key(node: Node) -> bytes:
    return node.lower.tobytes() + node.upper.tobytes()


def _halves(node: Node, side: int) -> list[Node]:
    lower, upper = node.lower[side], node.upper[side]
    middle = (lower + upper) / 2
    return [_part(node, side, lower, middle), _part(node, side, middle, upper)]


def _part(node: Node, side: int, lower: float, upper: float) -> Node:
    part = node._replace(lower=node.lower.copy(), upper=node.upper.copy())
    part.lower[side], part.upper[side] = lower, upper
    return part
