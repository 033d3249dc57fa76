"""Rounds of cuts on a node's LP."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.relaxations.linear.assembly import write_cuts
from bnbqcqp.relaxations.linear.compiled_cuts import BOUND_PRODUCTS, TRIANGLES, Site, with_family, with_needed
from bnbqcqp.relaxations.linear.effort import Backoff, progress
from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.gomory import gomory_cuts
from bnbqcqp.relaxations.linear.node_lp import Bounded, NodeLp
from bnbqcqp.relaxations.linear.pool import NO_CUTS, Cuts, join
from bnbqcqp.search.relaxator import Goal
from bnbqcqp.search.watch import WATCH_TOLERANCE
from bnbqcqp.support.arrays import Floats

Separator = Callable[[NodeLp, Floats], Cuts]

ROOT_ROUNDS, NODE_ROUNDS = 40, 6
# A round pays if it closes this share of the node's gap.
ROOT_PROGRESS, NODE_PROGRESS = 0.003, 0.08
ROOT_PATIENCE = 3
GOMORY_ROUNDS, GOMORY_PROGRESS = 8, 0.1
# The counted work after which the rounds of one pass over the root must pay, and after which they end.
CHEAP_WORK, ROOT_WORK = 4e3, 1e6
# The made-up box of an unbounded LP grows by this factor in each round.
REACH_GROWTH = 10.0
UNBOUNDED_ROUNDS = 7


class Family(NamedTuple):
    """An optional family of cuts."""

    name: str
    find: Separator
    backoff: Backoff


class CutLoop:
    """Envelopes, cones and PSD constraints are separated always, and other families while they pay."""

    def __init__(self, formulation: Formulation, options: Options) -> None:
        self._formulation = formulation
        families: list[tuple[str, str, int, Separator]] = [
            ("bound products", "rlt", len(formulation.sources.rlt_rules), self._bound_products),
            ("row products", "rlt", len(formulation.row_cliques), self._row_products),
            ("triangles", "triangle-cuts", len(formulation.tables.triangles), self._triangles),
            ("eigenvectors", "eigenvector-cuts", len(formulation.cliques), self._eigenvectors),
            ("odd cycles", "odd-cycle-cuts", formulation.cycles is not None, self._odd_cycles),
            ("conflict cliques", "sos", formulation.conflicts is not None, self._conflict_cliques),
        ]
        self.optional = [
            Family(name, find, Backoff())
            for name, part, count, find in families
            if count and options.uses(part)
        ]
        integers = options.uses("integer-cuts") and formulation.problem.integer.any()
        self._gomory_rounds_left = GOMORY_ROUNDS if integers else 0
        self._limit = formulation.cut_limit
        self.lp_ray: Floats | None = None

    def due(self) -> list[Family]:
        """The optional families whose turn it is at the next node below the root."""
        return [family for family in self.optional if family.backoff.due()]

    def run(self, lp: NodeLp, goal: Goal, target: float, at_root: bool, families: list[Family]) -> None:
        """The root tries every family."""
        lp.solve(target)
        self._bound_the_lp(lp, goal, target)
        if at_root:
            self._root_rounds(lp, goal, target)
            self._gomory_rounds(lp, goal, target)
        else:
            self._node_rounds(lp, goal, target, families)

    def _gomory_rounds(self, lp: NodeLp, goal: Goal, target: float) -> None:
        """These cuts are dense and slow every node, so a round that does not pay is taken back."""
        while self._gomory_rounds_left and (z := _point_to_cut(lp, target)) is not None:
            self._gomory_rounds_left -= 1
            cuts, kept, basis, before = gomory_cuts(lp, z), lp.cuts, lp.simplex.basis(), lp.bound
            if not cuts.size:
                return
            self.add(lp, cuts, goal, target)
            if progress(before, lp.bound, target) < GOMORY_PROGRESS:
                lp.cuts = kept
                lp.load(basis)
                lp.solve(target)
                return

    def _root_rounds(self, lp: NodeLp, goal: Goal, target: float) -> None:
        patience, begin = ROOT_PATIENCE, lp.simplex.work
        for _ in range(ROOT_ROUNDS):
            if (z := _point_to_cut(lp, target)) is None or lp.simplex.work > begin + ROOT_WORK:
                return
            found = [family.find(lp, z) for family in self.optional]
            cuts, before = join([self.needed(lp, z), *found]), lp.bound
            if not cuts.size:
                return
            lp.age_cuts()
            self.add(lp, cuts, goal, target)
            if progress(before, lp.bound, target) <= ROOT_PROGRESS and lp.simplex.work > begin + CHEAP_WORK:
                patience -= 1
            if not patience:
                return

    def _node_rounds(self, lp: NodeLp, goal: Goal, target: float, families: list[Family]) -> None:
        for round_ in range(NODE_ROUNDS):
            if (z := _point_to_cut(lp, target)) is None:
                return
            found = [family.find(lp, z) for family in families]
            cuts, before = join([self.needed(lp, z), *found]), lp.bound
            if cuts.size:
                self.add(lp, cuts, goal, target)
            pays = progress(before, lp.bound, target) > NODE_PROGRESS
            if round_ == 0:
                for family, part in zip(families, found, strict=True):
                    family.backoff.report(pays and part.size > 0)
            if not pays:
                return

    def add(self, lp: NodeLp, cuts: Cuts, goal: Goal, target: float) -> None:
        self._watch(lp, cuts, goal, target)
        lp.add(cuts)
        lp.solve(target)

    def needed(self, lp: Bounded, z: Floats) -> Cuts:
        """The cuts without which the relaxation would not converge."""
        f = self._formulation
        cuts = with_needed(NO_CUTS, f.tables, f.sources, Site(z, lp.lower, lp.upper, lp.scale))
        return join([cuts, *(block.cuts(z, lp.scale) for block in f.blocks)])

    def _bound_the_lp(self, lp: NodeLp, goal: Goal, target: float) -> None:
        """Cut an unbounded LP at ever more distant points."""
        self.lp_ray = None
        for round_ in range(1, UNBOUNDED_ROUNDS + 1):
            if lp.outcome != "unbounded":
                return
            ray = lp.simplex.primal_ray()
            self.lp_ray = None if ray is None else ray * lp.scale
            lp.solve_within(REACH_GROWTH**round_)
            far = lp.z
            if far is not None:
                rules = [family.find(lp, far) for family in self.optional if family.name == "bound products"]
                cuts = join([self.needed(lp, far), *rules])
                if not cuts.size:
                    return
                self.add(lp, cuts, goal, target)
                lp.z = far if lp.outcome == "unbounded" else lp.z

    def _bound_products(self, lp: NodeLp, z: Floats) -> Cuts:
        f = self._formulation
        lp.simplex.work += 20 + 0.03 * len(f.tables.pair_columns)
        return with_family(
            NO_CUTS, f.tables, f.sources, Site(z, lp.lower, lp.upper, lp.scale), BOUND_PRODUCTS
        )

    def _row_products(self, lp: NodeLp, z: Floats) -> Cuts:
        cliques = self._formulation.row_cliques
        lp.simplex.work += 100 * len(cliques)
        return join([clique.row_products(z, lp.scale) for clique in cliques])

    def _triangles(self, lp: NodeLp, z: Floats) -> Cuts:
        f = self._formulation
        lp.simplex.work += 0.02 * len(f.tables.triangles)
        return with_family(NO_CUTS, f.tables, f.sources, Site(z, lp.lower, lp.upper, lp.scale), TRIANGLES)

    def _eigenvectors(self, lp: NodeLp, z: Floats) -> Cuts:
        cliques = self._formulation.cliques
        lp.simplex.work += sum(100 + 0.5 * batch.products.size for batch in cliques)
        return join(
            [batch.eigenvector_cuts(z, lp.lower, lp.upper, lp.scale, self._limit) for batch in cliques]
        )

    def _odd_cycles(self, lp: NodeLp, z: Floats) -> Cuts:
        cycles = self._formulation.cycles
        assert cycles is not None
        lp.simplex.work += 500 + 0.01 * len(cycles.variables) * len(cycles.products)
        return cycles.cuts(z, self._limit)

    def _conflict_cliques(self, lp: NodeLp, z: Floats) -> Cuts:
        conflicts = self._formulation.conflicts
        assert conflicts is not None
        lp.simplex.work += 100 + len(conflicts.members)
        return conflicts.cuts(z, lp.lower, lp.upper)

    def _watch(self, lp: NodeLp, cuts: Cuts, goal: Goal, target: float) -> None:
        size = self._formulation.problem.size
        if goal.watch is None or not goal.watch.matters(lp.lower[:size], lp.upper[:size], target):
            return
        z = self._formulation.point(goal.watch.point)
        rows = write_cuts(self._formulation.tables, cuts, lp.lower, lp.upper)
        owner, live = np.repeat(np.arange(cuts.size), np.diff(rows.start)), rows.lower > -math.inf
        value = np.where(live[owner], rows.value, 0.0)
        totals = np.bincount(owner, value * z[rows.column], cuts.size)
        sizes = np.bincount(owner, np.abs(value) * (1 + np.abs(z[rows.column])), cuts.size)
        goal.watch.require(bool((totals >= rows.lower - WATCH_TOLERANCE * sizes).all()), "a cut")


def _point_to_cut(lp: NodeLp, target: float) -> Floats | None:
    return lp.z if lp.outcome == "solved" and lp.bound < target else None
