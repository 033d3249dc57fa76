"""An ordinary node in one kernel, which leaves the interpreter free for the other workers.

It calls the parts that `NodeLp` and `CutLoop` call: propagate, solve and cut, shrink by reduced costs, blame,
and age the cuts. It gives up on whatever is not ordinary, such as a dual point that fails its check, and the
node is then done again step by step.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.highs import solve_work
from bnbqcqp.backends.simplex.basis import Inverse, Sides
from bnbqcqp.backends.simplex.steps import run
from bnbqcqp.backends.simplex.walk import INFEASIBLE, SOLVED
from bnbqcqp.certify.linear import (
    dual_bound,
    objective_bound,
    proves_infeasible,
    scaled_limit,
    tighten_to_target,
)
from bnbqcqp.certify.propagation import Terms, propagate
from bnbqcqp.relaxations.linear.assembly import Tables, assemble, column_scales
from bnbqcqp.relaxations.linear.compiled_cuts import Site, Sources, with_family, with_needed
from bnbqcqp.relaxations.linear.effort import progress
from bnbqcqp.relaxations.linear.node_lp import age, early_stop, is_accurate, near_misses, prices, unscale
from bnbqcqp.relaxations.linear.pool import Cuts, with_best
from bnbqcqp.relaxations.linear.separation import NODE_PROGRESS, NODE_ROUNDS
from bnbqcqp.relaxations.linear.violations import Blame, blame
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# numba would compile a kernel anew for each constant int that another one passes to it.
Count = int | np.int64


class Kit(NamedTuple):
    """What the kernel needs of the formulation, the worker's simplex method and the search."""

    tables: Tables
    sources: Sources
    terms: Terms
    in_blocks: Flags
    offset: float
    row_count: int
    uses_reduced_costs: bool
    active: Ints
    inverse: Inverse
    spans: Floats
    target: float
    room: float  # the target, as the propagator takes it


class QuickLp(NamedTuple):
    """`z` and `blame` are filled in if the node is ordinary, still open, and no trial."""

    is_ordinary: bool
    bound: float
    work: float
    cuts: Cuts
    sides: Sides
    z: Floats
    scale: Floats
    blame: Blame


@kernel
def bound_quickly(
    kit: Kit, cuts: Cuts, sides: Sides, lower: Floats, upper: Floats, families: Flags, iterations: Count
) -> QuickLp:
    """Shrinks the box in place. `families` asks for optional cuts, and is left with those that paid.

    A limit on iterations makes it a trial, which only solves.
    """
    tables, target, offset = kit.tables, kit.target, kit.offset
    size, base = len(lower), len(tables.rows.lower)
    point, z, scale, found = (
        np.zeros(size),
        np.zeros(size),
        np.ones(size),
        Blame(np.zeros((0, 0)), -1, 0.0, 0.0),
    )
    is_ordinary, bound, work, asked, round_ = True, -math.inf, 0.0, families.copy(), 0
    if propagate(kit.terms, tables.first, tables.second, tables.integer, kit.room, lower, upper):
        scale = column_scales(tables, lower, upper)
    else:
        bound = target
    while bound < target:
        program, factors = assemble(tables, cuts, lower, upper, scale)
        sides, duals, before = _longer(sides, size + len(factors)), np.zeros(len(factors)), bound
        stop, limit = (
            early_stop(scaled_limit(target, offset, factors[0])),
            int(iterations) or 100 + len(sides),
        )
        outcome, taken = run(program, sides, kit.active, kit.inverse, round_ == 0, stop, limit, point, duals)
        work += solve_work(len(sides), len(program.value), taken)
        if outcome == INFEASIBLE:
            bound = math.inf if proves_infeasible(program, duals, near_misses(factors, base)) else bound
            is_ordinary = bound == math.inf or bool(iterations)
            break
        scaled, reduced, _ = dual_bound(program, 1.0, duals, point)
        proved = objective_bound(scaled, offset, factors[0])
        bound = max(bound, proved)
        if bound >= target or iterations:
            break
        z, finite = unscale(point, scale, lower, upper)
        if not (outcome == SOLVED and finite and is_accurate(scaled, program.cost, point)):
            is_ordinary = False
            break
        pays = round_ == 0 or progress(before, bound, target) > NODE_PROGRESS
        for family in range(len(families) if round_ == 1 else 0):
            families[family] &= pays
        count = len(cuts.number)
        if pays and round_ < NODE_ROUNDS:
            site = Site(z, lower, upper, scale)
            cuts = with_needed(cuts, tables, kit.sources, site)
            for family in range(len(asked)):
                if asked[family]:
                    old, cuts = len(cuts.number), with_family(cuts, tables, kit.sources, site, family)
                    families[family] &= round_ > 0 or len(cuts.number) > old
        if len(cuts.number) == count:
            if kit.uses_reduced_costs:
                tighten_to_target(program, reduced, proved, target, factors[0], scale, lower, upper)
            weights = prices(duals, factors, base)
            found = blame(tables, kit.row_count, kit.in_blocks, z, weights, lower, upper, kit.spans)
            cuts, sides = _aged(cuts, sides, duals, base)
            break
        round_ += 1
    return QuickLp(is_ordinary, bound, work, cuts, sides, z, scale, found)


@kernel
def _longer(sides: Sides, count: int) -> Sides:
    """A copy, in which further rows are not active."""
    longer = np.zeros(count, np.int8)
    for c in range(min(len(sides), count)):
        longer[c] = sides[c]
    return longer


@kernel
def _aged(cuts: Cuts, sides: Sides, duals: Floats, base: int) -> tuple[Cuts, Sides]:
    """Drop the cuts that are old and not active."""
    rules, first = cuts.rules.copy(), len(sides) - len(cuts.number)
    old, kept, count = age(rules, duals[base:]), np.zeros(len(rules)), first
    for r in range(len(rules)):
        if sides[first + r] != 0 or not old[r]:
            kept[r], sides[count], count = 1.0, sides[first + r], count + 1
    none = Cuts(rules[:0], cuts.number[:0], cuts.column[:0], cuts.value[:0])
    return with_best(none, Cuts(rules, cuts.number, cuts.column, cuts.value), kept, 0.0, len(kept)), sides[
        :count
    ]
