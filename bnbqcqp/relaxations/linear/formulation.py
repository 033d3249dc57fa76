"""All that the linear relaxator derives from the problem once. The workers share it and never write to it."""

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.linear import structure
from bnbqcqp.relaxations.linear.assembly import Rows, Tables
from bnbqcqp.relaxations.linear.compiled_cuts import Sources
from bnbqcqp.relaxations.linear.cone_rows import without_cone_rows
from bnbqcqp.relaxations.linear.convex import with_squares
from bnbqcqp.relaxations.linear.eigenvectors import Block
from bnbqcqp.relaxations.linear.odd_cycles import OddCycles
from bnbqcqp.relaxations.linear.perspective import find_switches, no_switches
from bnbqcqp.relaxations.linear.pool import NO_CUTS
from bnbqcqp.relaxations.linear.regrouping import with_regrouped_products
from bnbqcqp.relaxations.linear.secants import hollow_rows
from bnbqcqp.relaxations.linear.sos import without_sets
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.lifting import OBJECTIVE_ROW, lift
from bnbqcqp.tighten.propagation import Propagator


class Formulation:
    """The lifted columns are the problem's variables, some helper variables, then the products."""

    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        def wanted(part: str) -> bool:
            return options.uses(part) and not clock.expired()

        self.problem = problem
        rest, self.conflicts = without_sets(problem) if wanted("sos") else (problem, None)
        self.row_count = 1 + rest.rows.count  # of the objective and the problem's own rows in the LP
        rest, self._regrouped = with_regrouped_products(rest)
        extended, self._factors = with_squares(rest, clock)
        lifting = lift(extended)
        self._cone_rows = without_cone_rows(lifting)
        if len(self._cone_rows.gone):
            extended, self.row_count = self._cone_rows.problem, self.row_count - len(self._cone_rows.gone)
            lifting = lift(extended)
        dense = wanted("eigenvector-cuts") or wanted("triangle-cuts")
        extra = structure.missing_products(lifting) if dense else np.zeros((0, 2), np.int64)
        if len(extra):
            lifting = lift(extended, extra)
        multipliers = structure.row_multipliers(lifting) if wanted("rlt") else None
        if multipliers and (multiplied := structure.with_equation_products(lifting, multipliers)):
            lifting = lift(multiplied, extra)
        self.lifting = lifting
        self.propagator = Propagator(lifting)
        self.cones = self._cone_rows.cones
        self.blocks = [Block.of(block.size, *lifting.linearise(block.entries)) for block in problem.psd]
        cliques = structure.cliques(lifting) if wanted("eigenvector-cuts") or wanted("rlt") else []
        self.cliques = structure.batches(lifting, cliques) if wanted("eigenvector-cuts") else []
        self.row_cliques = structure.row_cliques(lifting, cliques) if wanted("rlt") else []
        triangles = structure.triangles(lifting) if wanted("triangle-cuts") else np.zeros((0, 6), np.int64)
        no_pairs = np.zeros((0, 3), np.int64), np.zeros(0, np.int64), NO_CUTS
        pairs, pair_columns, rlt_rules = (
            structure.rlt_pairs(lifting, multipliers) if multipliers else no_pairs
        )
        start, _, column, value = lifting.entries
        rows = Rows(start, column, value, lifting.row_lower, lifting.row_upper)
        has_integers = np.count_nonzero(problem.integer) > 0
        may_switch = has_integers and wanted("perspective-cuts")
        switches = find_switches(self.propagator, clock) if may_switch else no_switches(lifting)
        self.tables = Tables(
            rows, lifting.first, lifting.second, lifting.integer, triangles, pairs, pair_columns, switches
        )

        self.in_blocks = np.zeros(lifting.columns, dtype=bool)
        for block in self.blocks:
            self.in_blocks[block.columns] = True
        self.below, self.above = self._pressed_sides()
        self.cycles = OddCycles.of(lifting) if has_integers and wanted("odd-cycle-cuts") else None
        in_use = self.cliques + [rows.clique for rows in self.row_cliques]
        tied = np.zeros(lifting.columns + 1, dtype=bool)
        tied[self.cycles.products if self.cycles else []] = True
        for columns in (triangles[:, 3:], pair_columns, *(clique.products for clique in in_use)):
            tied[columns] = True
        # Other cuts on a product can press it against a side that no row does.
        cut_below, cut_above = (side | tied[lifting.size : -1] for side in (self.below, self.above))
        self.factor_variables = self._factor_variables()
        self.cut_limit = 50 + lifting.columns // 2  # of one family in one round
        hollow = hollow_rows(lifting)
        self.sources = Sources(cut_below, cut_above, hollow, self.cones, rlt_rules.rules, self.cut_limit)

    def point(self, x: Floats) -> Floats:
        x = np.append(x, self._regrouped(x))
        x = np.append(x, self._factors(x))
        return self.lifting.point(np.append(x, self._cone_rows.shares(x)))

    def _pressed_sides(self) -> tuple[Flags, Flags]:
        """The products that some row would like to be too small, and those too large."""
        lifting = self.lifting
        _, row, column, value = lifting.entries
        capped = (lifting.row_upper < np.inf)[row] | (row == OBJECTIVE_ROW)
        floored = (lifting.row_lower > -np.inf)[row]
        below, above = self.in_blocks.copy(), self.in_blocks.copy()
        below[column[np.where(value > 0, capped, floored)]] = True
        above[column[np.where(value > 0, floored, capped)]] = True
        return below[lifting.size :], above[lifting.size :]

    def _factor_variables(self) -> Flags:
        """The problem's variables whose bounds shape the relaxation."""
        lifting = self.lifting
        nonconvex = self.above | (self.below & (lifting.first != lifting.second))
        marked = np.zeros(lifting.size, dtype=bool)
        marked[lifting.first[nonconvex]] = marked[lifting.second[nonconvex]] = True
        return marked[: self.problem.size]
