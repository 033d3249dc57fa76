"""Whether a level of the first steps pays, and how far it should split them, from a sample of the tree.

Such a level saves all splits of the later steps in each box that it rules out. But every split of the first
steps beyond what the whole model needs doubles the work in the boxes that remain. So it should stop at the
width of the whole model's own leaves, and is of use only if it closes a good share of those.
"""

import math
from contextlib import suppress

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


def _typical_leaves(relaxator: DesignRelaxator, goal: Goal) -> list[Box]:
    """Each leaf of the tree is about equally likely. A node's weight is the number that it stands for."""
    task, rng = relaxator.surrogates.task, np.random.default_rng(0)
    nodes, weight = [Node(np.append(task.lower, -math.inf), np.append(task.upper, math.inf))], 1.0
    leaves, weights = [], []
    for _ in range(SPLITS_PER_SIDE * len(task.lower)):
        children: list[Node] = []
        for node in nodes if not goal.clock.expired() else ():
            relaxed = relaxator.relax(node, goal)
            if relaxed.node.bound >= goal.cutoff:
                leaves.append(relaxator.box(node))
                weights.append(weight)
                continue
            with suppress(Stalled):
                children += relaxator.branch(relaxed, goal)
        nodes = [children[k] for k in rng.permutation(len(children))[:BEAM]]
        weight *= max(1.0, len(children) / BEAM)
    marks = (np.arange(TRIED_LEAVES) + 0.5) / TRIED_LEAVES * sum(weights)
    return [leaves[k] for k in np.searchsorted(np.cumsum(weights), marks)] if leaves else []
