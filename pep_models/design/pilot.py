"""Whether a level of the first steps pays, and how far it should split them, from a sample of the tree.

Such a level saves all splits of the later steps in each box that it rules out. But every split of the first
steps beyond what the whole model needs doubles the work in the boxes that remain. So it should stop at the
width of the whole model's own leaves, except in boxes that it is about to close, and is of use only if it
closes a good share of those leaves.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from bnbqcqp.toolkit.cover import Aim, BoxSolver
from bnbqcqp.toolkit.search import Goal, Node, Stalled
from pep_models.design.levels import Level
from pep_models.design.relaxator import DesignRelaxator, program_of
from pep_models.design.surrogates import Surrogates

# The sample keeps this many nodes of each depth, down to so many splits of each side.
BEAM, SPLITS_PER_SIDE = 20, 4
# The level is tried on so many leaves, and must close the second share of them.
TRIED_LEAVES, USEFUL = 24, 0.15
# It goes on to this share of those leaves' width: its nodes are cheap, and a small sample misses deep leaves.
NARROWER = 0.7
# A search that may take fewer nodes than this is over before the level can pay.
FEWEST_NODES = 2000

Box = tuple[Floats, Floats]


def with_prefix(surrogates: Surrogates, level: Level, goal: Goal, options: Options) -> Surrogates:
    """The surrogates with this level before their whole model, if that pays."""
    if options.node_limit is not None and options.node_limit < FEWEST_NODES:
        return surrogates
    relaxator = DesignRelaxator(surrogates, BoxSolver(program_of, options), shrinks=False)
    leaves = _typical_leaves(relaxator, goal)
    aim = Aim(goal.cutoff, -math.inf, 2.0, 1e-2)
    bounds = (relaxator.solve_level(level, *box, aim, goal.clock, False)[0].solution.bound for box in leaves)
    closed = sum(bound >= goal.cutoff for bound in bounds)
    surrogates.open_boxes.clear()
    if closed <= USEFUL * len(leaves):
        return surrogates
    width = np.median([surrogates.width(*box, level) for box in leaves])
    return Surrogates([level, surrogates.whole], surrogates.best, NARROWER * float(width))


def sampled_tree(
    relaxator: DesignRelaxator, goal: Goal, beam: int, seed: int = 0
) -> Iterator[tuple[Node, float]]:
    """About `beam` bounded nodes of each depth, each with the number of nodes that it stands for."""
    task, rng = relaxator.surrogates.task, np.random.default_rng(seed)
    nodes, weight = [Node(np.append(task.lower, -math.inf), np.append(task.upper, math.inf))], 1.0
    while nodes and not goal.clock.expired():
        families: list[list[Node]] = []
        for node in nodes:
            relaxed = relaxator.relax(node, goal)
            if relaxed.node.bound < goal.cutoff:
                with suppress(Stalled):
                    families.append(relaxator.branch(relaxed, goal))
            yield relaxed.node, weight
        # Siblings stay together, and the families are spread evenly over the tree: both lower the variance.
        stride = max(1.0, 2 * len(families) / beam)
        kept = np.arange(rng.random() * stride, len(families), stride).astype(int)
        nodes, weight = [child for k in kept for child in families[k]], weight * stride


def _typical_leaves(relaxator: DesignRelaxator, goal: Goal) -> list[Box]:
    """Each leaf of the tree is about equally likely."""
    deepest = SPLITS_PER_SIDE * len(relaxator.cover)
    shallow = takewhile(lambda pair: pair[0].depth < deepest, sampled_tree(relaxator, goal, BEAM))
    leaves = [(relaxator.box(node), weight) for node, weight in shallow if node.bound >= goal.cutoff]
    ends = np.cumsum([weight for _, weight in leaves])
    marks = (np.arange(TRIED_LEAVES) + 0.5) / TRIED_LEAVES
    return [leaves[k][0] for k in np.searchsorted(ends, marks * ends[-1])] if leaves else []
