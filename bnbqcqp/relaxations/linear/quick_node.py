"""An ordinary node in one kernel, which leaves the interpreter free for the other workers.

It takes the steps of `NodeLp` and `CutLoop`, from the same parts: propagate, solve and cut, shrink by reduced
costs, blame, and age the cuts. It gives up on whatever is not ordinary, such as a dual point that fails its
check, and the node is then done again step by step.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.dense_simplex import DenseSimplex, steps
from bnbqcqp.backends.dense_simplex.basis import Sides
from bnbqcqp.backends.highs import solve_work
from bnbqcqp.certify.linear import (
    dual_bound,
    objective_bound,
    proves_infeasible,
    scaled_limit,
    tighten_to_target,
)
from bnbqcqp.certify.propagation import Terms, propagate
from bnbqcqp.relaxations.linear.assembly import Tables, assemble, column_scales, write_cuts
from bnbqcqp.relaxations.linear.compiled_cuts import ENVELOPE_FACTOR
from bnbqcqp.relaxations.linear.cones import Cones, tangent_planes
from bnbqcqp.relaxations.linear.effort import progress
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.node_lp import DUAL_LOSS, Bounded, age, early_stop, near_misses, unscale
from bnbqcqp.relaxations.linear.pool import Cuts, Rules, with_best, with_rows
from bnbqcqp.relaxations.linear.products import (
    RULE_SHARE,
    rule_shares,
    separate_envelopes,
    separate_triangles,
)
from bnbqcqp.relaxations.linear.secants import short_secants
from bnbqcqp.relaxations.linear.separation import NODE_PROGRESS, NODE_ROUNDS
from bnbqcqp.relaxations.linear.violations import Blame, blame
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# The families of cuts that the kernel can separate on request, as places in its array of flags.
FAMILIES = ("bound products", "triangles")
BOUND_PRODUCTS, TRIANGLES = range(2)
# The entries of the kernel's array of results.
BOUND, SOLVES, STEPS, ENTRIES, WORST, VALUE, COMPLEMENTARY = range(7)


class Constants(NamedTuple):
    """What the kernel needs of a formulation, beside its tables."""

    terms: Terms
    cones: Cones
    hollow: Ints
    rlt_rules: Rules
    below: Flags
    above: Flags
    in_blocks: Flags
    offset: float
    row_count: int
    cut_limit: int
    uses_reduced_costs: bool


class QuickNodes:
    """One for each worker. It shares the simplex method's workspace and its count of work."""

    def __init__(self, f: Formulation, simplex: DenseSimplex, uses_reduced_costs: bool) -> None:
        self._formulation, self._simplex = f, simplex
        self._constants = Constants(
            f.propagator.terms, f.cones, f.hollow, f.rlt_rules.rules, f.cut_below, f.cut_above, f.in_blocks,
            f.lifting.offset, f.row_count, f.cut_limit, uses_reduced_costs,
        )  # fmt: skip

    def bound(
        self,
        lower: Floats,
        upper: Floats,
        cuts: Cuts,
        sides: Sides,
        spans: Floats,
        target: float,
        families: Flags,
        iterations: int = 0,
    ) -> Bounded | None:
        """Shrinks the box in place. `families` asks for optional cuts, and is left with those that paid.

        A limit on iterations makes it a trial, which only solves. None if the node is not ordinary.
        """
        f, results = self._formulation, np.zeros(7)
        ordinary, rules, number, column, value, sides, z, scale, table = _bound(
            f.tables, self._constants, cuts, sides, lower, upper, spans, *self._simplex.workspace(),
            target, f.propagator.room(target), iterations, families, results,
        )  # fmt: skip
        bound, solves, taken, entries, worst, objective, complementary = results.tolist()
        self._simplex.work += solves * solve_work(len(sides), entries, taken / max(solves, 1))
        if not ordinary:
            return None
        node = Bounded(lower, upper, Cuts(rules, number, column, value), sides, False, scale, bound)
        if bound < target and not iterations:
            node.outcome, node.z, node.blame = "solved", z, Blame(table, int(complementary), worst, objective)
        return node


@kernel
def _bound(
    tables: Tables,
    constants: Constants,
    cuts: Cuts,
    basis: Sides,
    lower: Floats,
    upper: Floats,
    spans: Floats,
    active: Ints,
    inverse: Floats,
    target: float,
    room: float,
    iterations: int,
    families: Flags,
    results: Floats,
) -> tuple[bool, Rules, Floats, Ints, Floats, Sides, Floats, Floats, Floats]:
    size, base, offset = len(lower), len(tables.rows.lower), constants.offset
    point, z, scale, table = np.zeros(size), np.zeros(size), np.ones(size), np.zeros((0, 0))
    ordinary, bound, sides, asked = True, -math.inf, basis, families.copy()
    if propagate(constants.terms, tables.first, tables.second, tables.integer, room, lower, upper):
        scale = column_scales(tables, lower, upper)
    else:
        bound = target
    round_ = 0
    while bound < target:
        program, factors = assemble(tables, cuts, lower, upper, scale)
        sides, duals, before = _longer(sides, size + len(factors)), np.zeros(len(factors)), bound
        stop, limit = early_stop(scaled_limit(target, offset, factors[0])), iterations or 100 + len(sides)
        outcome, taken = steps.run(program, sides, active, inverse, round_ == 0, stop, limit, point, duals)
        results[SOLVES], results[STEPS], results[ENTRIES] = (
            round_ + 1,
            results[STEPS] + taken,
            len(program.value),
        )
        if outcome == steps.INFEASIBLE:
            bound = math.inf if proves_infeasible(program, duals, near_misses(factors, base)) else bound
            ordinary = bound == math.inf or iterations > 0
            break
        scaled, reduced, _ = dual_bound(program, 1.0, duals, point)
        proved = objective_bound(scaled, offset, factors[0])
        bound = max(bound, proved)
        if bound >= target or iterations:
            break
        z, finite = unscale(point, scale, lower, upper)
        value = 0.0
        for j in range(size):
            value += program.cost[j] * point[j]
        if not (outcome == steps.SOLVED and finite and scaled >= value - DUAL_LOSS * (1 + abs(value))):
            ordinary = False
            break
        pays = round_ == 0 or progress(before, bound, target) > NODE_PROGRESS
        for family in range(len(families) if round_ == 1 else 0):
            families[family] &= pays
        count = len(cuts.number)
        if pays and round_ < NODE_ROUNDS:
            cuts = _separate(tables, constants, cuts, z, lower, upper, scale, asked, families, round_ == 0)
        if len(cuts.number) == count:
            if constants.uses_reduced_costs:
                tighten_to_target(program, reduced, proved, target, factors[0], scale, lower, upper)
            prices = np.empty(base)
            for i in range(base):
                prices[i] = duals[i] * factors[i] / factors[0]
            found = blame(tables, constants.row_count, constants.in_blocks, z, prices, lower, upper, spans)
            table, results[COMPLEMENTARY], results[WORST], results[VALUE] = found
            cuts, sides = _aged(cuts, sides, duals, base)
            break
        round_ += 1
    results[BOUND] = bound
    return ordinary, cuts.rules, cuts.number, cuts.column, cuts.value, sides, z, scale, table


@kernel
def _separate(
    tables: Tables,
    constants: Constants,
    cuts: Cuts,
    z: Floats,
    lower: Floats,
    upper: Floats,
    scale: Floats,
    asked: Flags,
    found: Flags,
    first_round: bool,
) -> Cuts:
    """The cuts with the violated ones added. In the first round, `found` notes which families had any."""
    limit, no_columns, no_values = constants.cut_limit, cuts.column[:0], cuts.value[:0]
    rules, number, misses = separate_envelopes(
        tables, constants.below, constants.above, z, lower, upper, scale
    )
    cuts = with_best(cuts, Cuts(rules, number, no_columns, no_values), misses, 0.0, ENVELOPE_FACTOR * limit)
    if len(constants.hollow):
        cuts = with_rows(cuts, short_secants(tables, constants.hollow, z, lower, upper))
    if len(constants.cones.heads):
        cuts = with_rows(cuts, tangent_planes(constants.cones, z, lower, upper, scale))
    for family in range(len(asked)):
        count = len(cuts.number)
        if asked[family] and family == BOUND_PRODUCTS:
            candidates = Cuts(constants.rlt_rules, np.zeros(len(constants.rlt_rules)), no_columns, no_values)
            shares = rule_shares(write_cuts(tables, candidates, lower, upper), z, lower, upper, scale)
            cuts = with_best(cuts, candidates, shares, RULE_SHARE, limit)
        elif asked[family]:
            rules, misses = separate_triangles(tables.triangles, z, lower, upper)
            cuts = with_best(
                cuts, Cuts(rules, np.zeros(len(misses)), no_columns, no_values), misses, 0.0, limit
            )
        if first_round:
            found[family] = len(cuts.number) > count
    return cuts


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
