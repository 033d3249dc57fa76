"""A search that bounds programs made from the checker's claims, and records its splits and leaves."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.backends.parametric import ParametricProgram
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.cover import Aim, BoxSolver, DualPoint, Solved, description
from bnbqcqp.toolkit.search import Goal, Node, Plan, Relaxed
from pep_models.design.levels import Level
from pep_models.design.optimality.dual_points import Reading
from pep_models.design.relaxator import DesignRelaxator, program_of
from pep_models.design.restriction.choice import Variant
from pep_models.design.restriction.exact_model import ExactModel
from pep_models.design.surrogates import Surrogates
from pep_models.design.task import Task
from pep_models.proofs.checker.leaves import Cube, read_polynomial
from pep_models.proofs.checker.open_statement import open_parameters
from pep_models.proofs.checker.optimality import constraints_of, side_of
from pep_models.proofs.claim_program import ClaimProgram, factors_of
from pep_models.proofs.files import node_line
from pep_models.proofs.journal import Ends, Split, leaf_entry, split_entry, substitution_entry
from pep_models.proofs.leaf_rounding import emptiness, rounded_leaf, shaved
from pep_models.proofs.snapping import rational

# A box whose dual point cannot be rounded is solved again for a bound higher by these shares, which takes
# the solver further from its inexact start.
MORE_SLACK = (1e-3, 1e-1)
# Where a box cannot be closed, it is solved for this share less than its relaxation's value.
LESS_BOUND = (1e-3, 1e-1, 1.0)


def ends_of(lower: Floats, upper: Floats) -> Ends:
    return tuple(lower.tolist()), tuple(upper.tolist())


class Prepared(NamedTuple):
    """A restriction's substitution, as the journal names and holds it, and how to read its dual points."""

    name: str
    entry: bytes
    reading: Reading


class ExactLevel(Level):
    """Its programs are made from the checker's claims, so that a dual point is a leaf but for rounding."""

    def __init__(
        self, task: Task, model: ExactModel, sides: Ints, best: Floats, header: dict[str, Any]
    ) -> None:
        super().__init__(task, model.root, sides, best)
        self._model, self.constraints = model, constraints_of(header) * self.is_whole
        self._box = [side_of(header, name) for name in header["box"]]
        own = header["constraints"] * self.is_whole
        self._constraint_units = np.array([self._unit_of(constraint) for constraint in own])
        self.prepared: dict[Hashable, Prepared] = {}

    def _unit_of(self, constraint: dict[str, str]) -> float:
        """The task divides a constraint by its largest coefficient, with the parameters in their units."""
        polynomial = read_polynomial(constraint["formula"], open_parameters(self._model.statement))
        units = self.task.units.parameters
        sizes = (abs(w) * units[list(factors_of(m))].prod() for m, w in polynomial.terms.items())
        return max(sizes, default=1.0) / polynomial.denominator

    def program(self, variant: Hashable) -> ParametricProgram:
        assert isinstance(variant, Variant)
        record = self._model.substitution(variant.model)
        claims = ClaimProgram(self._model.statement, record)
        dual, units = self.dual(claims.program)
        is_equation = self.task.constraints.is_equation[: len(self._constraint_units)]
        reading = Reading(claims, dual, units, is_equation, self._constraint_units)
        self.prepared[variant] = Prepared(*substitution_entry(record), reading)
        return dual

    def exact(self, side: int, coordinate: float) -> Fraction:
        """The parameter's value at an end of a box of the search. Slack absorbs the difference."""
        ends = self.task.lower[side], self.task.upper[side]
        if coordinate in ends:
            return self._box[side][ends.index(coordinate)]
        return rational(coordinate * float(self.task.units.parameters[side]))

    def cube(self, ends: Ends) -> Cube:
        """Of this level's sides."""
        box = tuple((self.exact(k, ends[0][k]), self.exact(k, ends[1][k])) for k in self.sides.tolist())
        return Cube(box, self.constraints)


@dataclass(frozen=True)
class RecordingPlanner:
    surrogates: Surrogates

    def __call__(self, problem: Problem, options: Options, clock: Clock) -> Plan:
        box_solver = BoxSolver(program_of, options)
        return Plan(
            description(problem.size - 1), lambda _: RecordingRelaxator(self.surrogates, box_solver).parts()
        )


class RecordingRelaxator(DesignRelaxator):
    """It leaves the search as it is. A box that it cannot round is dealt with afterwards, by `complete`."""

    def __init__(self, surrogates: Surrogates, box_solver: BoxSolver) -> None:
        # A box that shrinks, or that its parent's dual point closes, would need a proof of its own.
        super().__init__(surrogates, box_solver, shrinks=False)
        assert isinstance(surrogates.whole, ExactLevel)
        self.whole, self._unit = surrogates.whole, surrogates.task.units.objective
        self._sent: set[str] = set()

    def solve(
        self, lower: Floats, upper: Floats, aim: Aim, goal: Goal, insist: bool
    ) -> tuple[Solved, Floats]:
        solved, unseen = super().solve(lower, upper, aim, goal, insist)
        if solved.solution.bound >= aim.cutoff:
            self._record_leaf(ends_of(lower, upper), solved, min(solved.solution.bound, goal.incumbent), goal)
        return solved, unseen

    def branch(self, relaxed: Relaxed, goal: Goal) -> list[Node]:
        children = super().branch(relaxed, goal)
        if len(children) == 2:
            ends, bound = ends_of(*self.box(relaxed.node)), relaxed.node.bound * self._unit
            goal.record(split_entry(ends, _split_of(ends, self.box(children[0]), bound)))
        return children

    def close(self, ends: Ends, goal: Goal, insist: bool = False) -> Solved | None:
        """Record a leaf at the goal's cutoff, or else return the last solve."""
        if self._record_leaf(ends, None, goal.cutoff, goal):
            return None
        for share in (0, *MORE_SLACK):
            aim = Aim(goal.cutoff + share * abs(goal.cutoff), -math.inf, 0.0)
            solved = super().solve(np.array(ends[0]), np.array(ends[1]), aim, goal, insist)[0]
            if solved.solution.bound >= goal.cutoff and self._record_leaf(ends, solved, goal.cutoff, goal):
                return None
            if solved.solution.bound < aim.cutoff:
                break
        return solved

    def complete(self, ends: Ends, goal: Goal, may_split: bool) -> bool:
        """Record a leaf at the goal's cutoff, or a split, or else a weaker leaf. False if there is none."""
        lower, upper = map(np.array, ends)
        if (solved := self.close(ends, goal, insist=not may_split)) is None:
            return True
        if may_split and self.splitter.widths(lower, upper).any():
            shares = self.read(solved, 0 * solved.centre, lower)[1]
            half = self.splitter.halves(lower, upper, shares, lower)[0]
            goal.record(split_entry(ends, _split_of(ends, half, -math.inf)))
            return True
        reached = min(
            goal.cutoff,
            super().solve(lower, upper, Aim(math.inf, -math.inf, 0.0), goal, True)[0].solution.bound,
        )
        for share in LESS_BOUND if reached > -math.inf else ():
            aim = Aim(reached - share * abs(reached), -math.inf, 0.0)
            solved = super().solve(lower, upper, aim, goal, insist=True)[0]
            if solved.solution.bound >= aim.cutoff and self._record_leaf(ends, solved, aim.cutoff, goal):
                return True
        return False

    def _record_leaf(self, ends: Ends, solved: Solved | None, bound: float, goal: Goal) -> bool:
        if self.whole.constraints and (empty := emptiness(self.whole.cube(ends))) is not None:
            goal.record(leaf_entry(ends, math.inf, "", node_line(empty)))
            return True
        if solved is None:
            return False
        assert isinstance(solved.key, tuple)
        (level, variant), claimed = solved.key, shaved(bound * self._unit)
        name, entry, reading = level.prepared[variant]
        with np.errstate(all="ignore"):
            leaf = _rounded(level, reading, ends, solved.dual_point(), claimed)
        if leaf is None:
            return False
        if name not in self._sent:
            self._sent.add(name)
            goal.record(entry)
        goal.record(leaf_entry(ends, claimed, name, leaf))
        return True


def _rounded(level: ExactLevel, reading: Reading, ends: Ends, point: DualPoint, bound: float) -> bytes | None:
    """A leaf's record, by machine code or else in fractions."""
    substitution = reading.claims.substitution
    if substitution.signs and substitution.negative_sign(level.cube(ends)) is not None:
        return None
    if (record := reading.quick_leaf(point, bound)) is not None:
        return record
    guess, exact = reading.approximation(point), Fraction(repr(bound))
    leaf = rounded_leaf(reading.claims, reading.escapes, level.cube(ends), guess, exact)
    return None if leaf is None else node_line(leaf)


def _split_of(ends: Ends, half: tuple[Floats, Floats], bound: float) -> Split:
    side = int(np.flatnonzero((half[0] != ends[0]) | (half[1] != ends[1]))[0])
    return Split(side, float(half[0][side] if half[0][side] != ends[0][side] else half[1][side]), bound)
