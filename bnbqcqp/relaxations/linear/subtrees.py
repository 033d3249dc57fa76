"""Many ordinary nodes in one kernel, so that a worker stays out of the interpreter.

Each is bounded by `bound_quickly`, and split by the kernels that `Brancher` calls. The kernel stops at a node
that needs more: a point to check, a conflict, an interval without an end, or cuts that only Python finds.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.simplex.basis import Sides
from bnbqcqp.branching.brancher import RELIABLE
from bnbqcqp.branching.diving import is_near
from bnbqcqp.branching.points import split_ends
from bnbqcqp.branching.pseudocosts import gain_of, observations, rank, record
from bnbqcqp.certify.feasibility import FEASIBILITY_TOLERANCE
from bnbqcqp.relaxations.linear.compiled_cuts import FAMILIES
from bnbqcqp.relaxations.linear.effort import WAIT, is_due, report
from bnbqcqp.relaxations.linear.pool import Cuts
from bnbqcqp.relaxations.linear.quick_node import Kit, QuickLp, bound_quickly
from bnbqcqp.relaxations.linear.violations import FRACTION, MISSED, PRICED
from bnbqcqp.search.relaxator import Guide
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

TRIAL_ITERATIONS = 100
# The search is offered only points that miss no row by more than this, as its own check is slower.
WORTH_CHECKING = 10 * FEASIBILITY_TOLERANCE
FAMILY_COUNT = len(FAMILIES)


class Leaf(NamedTuple):
    """An open node. The box is that of all lifted columns, and `parent` is the LP's bound before the step."""

    lower: Floats
    upper: Floats
    cuts: Cuts
    sides: Sides
    bound: float
    depth: int
    parent: float
    step: tuple[int, int, float]


class Standing(NamedTuple):
    """The search as the kernel finds it. `point` is the incumbent's, or empty."""

    bound: float
    incumbent: float
    point: Floats


@kernel
def explore(
    kit: Kit, guide: Guide, standing: Standing, first: Leaf, kinds: Ints, backoffs: Floats
) -> tuple[list[Leaf], int, float, float, bool]:
    """The nodes that stay open, the count of the others, all work, and that of trials.

    The last result says that the first open node is not ordinary. Each optional family of cuts has its place
    in `FAMILIES` or -1 in `kinds`, and a row of `backoffs`.
    """
    leaves, nodes, work, trials, is_stuck = [first], 0, 0.0, 0.0, False
    while len(leaves) and nodes < guide.most_nodes and work < guide.most_work:
        leaf, asked = leaves[0], np.zeros(FAMILY_COUNT, np.bool_)
        for k in range(len(kinds)):
            is_stuck |= kinds[k] < 0 and backoffs[k, WAIT] < 1
        if is_stuck:
            break
        for k in range(len(kinds)):
            if is_due(backoffs[k]):
                asked[kinds[k]] = True
        lower, upper, paid = leaf.lower.copy(), leaf.upper.copy(), asked.copy()
        lp = bound_quickly(kit, leaf.cuts, leaf.sides, lower, upper, paid, np.int64(0))
        work, is_stuck = work + lp.work, _needs_more(lp, lower, upper, kit, standing)
        if is_stuck:
            break
        for k in range(len(kinds)):
            if kinds[k] >= 0 and asked[kinds[k]]:
                report(backoffs[k], paid[kinds[k]])
        variable, direction, distance = leaf.step
        record(
            guide.gains,
            guide.counts,
            variable,
            direction,
            distance,
            gain_of(leaf.parent, lp.bound, kit.target),
        )
        children = leaves[:0]
        if lp.bound < kit.target:
            node = Leaf(
                lower, upper, lp.cuts, lp.sides, max(leaf.bound, lp.bound), leaf.depth, lp.bound, leaf.step
            )
            children, spent = _split(kit, guide, node, lp, guide.trial_work - trials)
            work, trials, is_stuck = work + spent, trials + spent, len(children) == 0
            if is_stuck:
                break
        nodes += 1
        _replace_first(leaves, children, standing.bound, kit.target)
    return leaves, nodes, work, trials, is_stuck


@kernel
def _needs_more(lp: QuickLp, lower: Floats, upper: Floats, kit: Kit, standing: Standing) -> bool:
    if not lp.is_ordinary or lp.bound == -math.inf:
        return True
    if lp.bound < kit.target:
        is_better = lp.blame.worst < WORTH_CHECKING and lp.blame.value + kit.offset < standing.incumbent
        for distance in lp.blame.table[FRACTION]:
            is_better &= distance == 0
        return is_better or lp.blame.complementary >= 0
    # The search holds a bound against the incumbent in whose box it lies.
    contradicts = lp.bound > standing.incumbent
    for j in range(len(standing.point)):
        contradicts &= lower[j] <= standing.point[j] <= upper[j]
    return contradicts


@kernel
def _split(kit: Kit, guide: Guide, node: Leaf, lp: QuickLp, trial_work: float) -> tuple[list[Leaf], float]:
    """The children with the most promising first, or none if `Brancher` must decide, and the trials' work."""
    size, spent, no_cuts = len(guide.spans), 0.0, np.zeros(FAMILY_COUNT, np.bool_)
    x, lower, upper, scores = (
        lp.z[:size],
        node.lower[:size],
        node.upper[:size],
        lp.blame.table[MISSED : PRICED + 1],
    )
    order, steps = rank(guide.gains, guide.counts, guide.integer, x, lower, upper, guide.spans, scores)
    tried, chosen = np.full((2, size), -math.inf), -1
    for k in range(len(order) if len(order) > 1 else 0):
        j = order[k]
        if observations(guide.counts, j) < RELIABLE and spent < trial_work:
            for half in _halves(guide, node, j, x[j], steps, tried):
                box = half.lower.copy(), half.upper.copy()
                trial = bound_quickly(kit, half.cuts, half.sides, *box, no_cuts, np.int64(TRIAL_ITERATIONS))
                _, direction, distance = half.step
                tried[direction, j], spent = min(trial.bound, kit.target), spent + trial.work
                gain = gain_of(lp.bound, tried[direction, j], kit.target)
                record(guide.gains, guide.counts, j, direction, distance, gain)
            if guide.integer[j] and max(tried[0, j], tried[1, j]) >= kit.target:
                chosen = j
                break
    if chosen < 0 and len(order):
        if spent > 0:
            order, steps = rank(
                guide.gains, guide.counts, guide.integer, x, lower, upper, guide.spans, scores
            )
        chosen = order[0]
    if chosen < 0 or upper[chosen] - lower[chosen] > 2 * guide.spans[chosen]:
        return [node][:0], spent
    first, second = _halves(guide, node, chosen, x[chosen], steps, tried)
    is_ordered = tried[first.step[1], chosen] <= tried[second.step[1], chosen]
    return [first, second] if is_ordered else [second, first], spent


@kernel
def _halves(guide: Guide, node: Leaf, j: int, x: float, steps: Floats, tried: Floats) -> tuple[Leaf, Leaf]:
    """The half that holds x, or is nearer to it, comes first."""
    lower, upper, cuts, sides, bound, depth, parent, _ = node
    raised, lowered = lower.copy(), upper.copy()
    lowered[j], raised[j], is_below = split_ends(
        x, lower[j], upper[j], guide.integer[j], guide.only_squared[j]
    )
    down = Leaf(lower, lowered, cuts, sides, max(bound, tried[0, j]), depth + 1, parent, (j, 0, steps[0, j]))
    up = Leaf(raised, upper, cuts, sides, max(bound, tried[1, j]), depth + 1, parent, (j, 1, steps[1, j]))
    return (down, up) if is_below else (up, down)


@kernel
def _replace_first(leaves: list[Leaf], children: list[Leaf], least: float, target: float) -> None:
    """The next node comes to the front: the first child on a dive, and else the one with the lowest bound."""
    leaves[0] = leaves[-1]
    leaves.pop()
    best = len(leaves)
    for child in children:
        if child.bound < target:
            leaves.append(child)
    if best == len(leaves) or not is_near(leaves[best].bound, least, target):
        best = 0
        for k in range(len(leaves)):
            if leaves[k].bound < leaves[best].bound:
                best = k
    if best:
        leaves[0], leaves[best] = leaves[best], leaves[0]
