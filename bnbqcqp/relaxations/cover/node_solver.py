"""Solve a relaxation on a box: by our interior-point method, or else by a general conic solver."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.backends.cones import WORK_SQUARES, invert
from bnbqcqp.backends.conic import ConicProgram, ConicSolution, off_diagonal
from bnbqcqp.backends.vectors import Sparse, add, add_dots, add_lines, dot
from bnbqcqp.certify.cover import Slacks, checked_bound
from bnbqcqp.relaxations.cover import interior_point
from bnbqcqp.relaxations.cover.interior_point import Aim, PrimalDual
from bnbqcqp.relaxations.cover.layout import VARIABLES
from bnbqcqp.relaxations.cover.pattern import triangle_places
from bnbqcqp.relaxations.cover.relaxation import NodeProgram, Relaxation
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.jit import kernel
from bnbqcqp.support.turns import Turns

MOST_ITERATIONS, WARM_ITERATIONS = 80, 25
# The start's size and its complementarity, for data of size 1.
START_SIZE, START_GAP = 100.0, 10.0
# A solution lies too near the boundary to start from, so some of that start is added to it: to x, enough to
# miss the rows by this many times more, or the second share; and to z the third share.
WARM_REACH, LEAST_WARM_SIZE, WARM_WEIGHT = 10.0, 1e-3, 0.02
# From a start that is smaller than the solution, the steps are short. The last try begins this much larger.
LARGE_START = 1e4
# The clock is read after about this many multiplications.
WORK_PER_CALL = 2e8
# A program of several matrices with a Schur matrix beyond this order is sparse enough for a general solver.
LARGEST_DENSE_ORDER = 600
GENERAL_TOLERANCE = 1e-9
# A general solver ends on the boundary, where its residuals fail the check. So it is asked to keep the dual
# point this far inside, and then further (after Jansson). The bound loses about that share.
INWARD_SHIFTS = (1e-8, 1e-6, 1e-5, 1e-4, 1e-2)

GeneralSolver = Callable[..., ConicSolution]


class NodeSolution(NamedTuple):
    """`bound` is checked. If it is finite, so is `minorant`, a polynomial below the objective.

    The point is a guess, except that its dual part gave a bound that reaches the cutoff. `decided` is False
    if numerics hid on which side of the cutoff the value lies.
    """

    bound: float
    minorant: Floats
    point: PrimalDual
    program: NodeProgram
    decided: bool
    iterations: int

    @property
    def estimate(self) -> float:
        """The relaxation's value, unchecked."""
        return self.program.offset + self.program.unit * float(self.program.data.cost @ self.point.x)


class NodeSolver:
    """It holds no state of a solve, so workers share it."""

    def __init__(
        self, relaxation: Relaxation, general_solver: GeneralSolver, turns: Turns | None = None
    ) -> None:
        self.relaxation, self._general_solver, self._turns = relaxation, general_solver, turns or Turns()
        pattern, table, order = relaxation.pattern, relaxation.blocks.table, relaxation.order
        self.is_sparse = order > LARGEST_DENSE_ORDER and len(relaxation.program.psd) > 3
        self._terms = int(table[1, VARIABLES])
        self.step_work = order**3 / 3 + 100 * len(pattern.cones.weight)
        self._steps_per_call = max(1, int(WORK_PER_CALL / self.step_work))

    def solve(
        self, program: NodeProgram, aim: Aim, clock: Clock, near: PrimalDual | None = None
    ) -> NodeSolution:
        """`near` is the solution of a nearby box. Where a start decides nothing, the next is tried."""
        if self.is_sparse:
            return self.solve_generally(program, aim, clock)
        (x, w, z), tries = self._start, []
        if near is not None:
            warm = _warm(near, self._start, program.data.coupling)
            tries.append(self._solve_from(warm, program, aim, clock, WARM_ITERATIONS))
        if not (tries and tries[0].decided):
            tries.insert(0, self._solve_from(PrimalDual(x.copy(), w.copy(), z.copy()), program, aim, clock))
        if not tries[0].decided:
            tries.append(
                self._solve_from(PrimalDual(LARGE_START * x, w.copy(), z.copy()), program, aim, clock)
            )
        best = max(tries, key=lambda own: (own.decided, own.bound))
        return best._replace(iterations=sum(own.iterations for own in tries))

    def _solve_from(
        self, point: PrimalDual, program: NodeProgram, aim: Aim, clock: Clock, most: int = MOST_ITERATIONS
    ) -> NodeSolution:
        cutoff, known_bound = ((value - program.offset) / program.unit for value in aim[:2])
        scaled = Aim(cutoff, known_bound, aim.accuracy if cutoff < math.inf else 0.0, aim.tolerance)
        data = self.relaxation.blocks, self.relaxation.pattern.shape, program.data, point
        status, done, bound, minorant = interior_point.PAUSED, 0, -math.inf, np.zeros(self._terms)
        with self._turns.passed_on():
            while status == interior_point.PAUSED and done < most and not clock.expired():
                budget = min(self._steps_per_call, most - done)
                status, steps, bound = interior_point.iterate(*data, scaled, budget, bound, minorant)
                done += steps
        decided = status in (interior_point.FALLS_SHORT, interior_point.CONVERGED) or bound >= cutoff
        decided |= status == interior_point.DIVERGED and point.w[0] <= 0
        return _unscaled(NodeSolution(bound, minorant, point, program, decided, done))

    def solve_generally(self, program: NodeProgram, aim: Aim, clock: Clock) -> NodeSolution:
        conic, order, pattern = self.conic_program(program), self.relaxation.order, self.relaxation.pattern
        inward, pull = self._start.z / self._start.z.max(), np.zeros(pattern.size)
        add_lines(pattern.rows, inward, 1.0, pull)
        for shift in INWARD_SHIFTS:
            shifted = replace(conic, cost=conic.cost - shift * pull[self._live])
            with self._turns.passed_on():
                answer = self._general_solver(shifted, GENERAL_TOLERANCE, clock.expired)
            z = [answer.dual[order : order + conic.nonnegatives]]
            z += [
                (answer.dual[rows] / (1 + off_diagonal(n)))[triangle_places(n)] for n, rows in conic.blocks()
            ]
            point = PrimalDual(
                self.moments(answer.x), answer.dual[:order].copy(), np.concatenate(z) + shift * inward
            )
            bound, minorant = self._check(program, point.w, point.z)
            solved = answer.status in ("solved", "inaccurate")
            falls_short = solved and program.offset + program.unit * (conic.cost @ answer.x) < aim.cutoff
            if bound > -math.inf or not solved or clock.expired():
                break
        solution = _unscaled(NodeSolution(bound, minorant, point, program, False, answer.iterations))
        return solution._replace(decided=bool(falls_short or solution.bound >= aim.cutoff))

    def without_weights(self, program: NodeProgram) -> float:
        """The bound that the box and the signs of y give by themselves."""
        _, w, z = self._start
        return program.offset + program.unit * self._check(program, 0 * w, 0 * z)[0]

    def highest(self, program: NodeProgram) -> float:
        """What the objective cannot pass on the box, within the bounds of y."""
        negated = program.data._replace(cost=-program.data.cost)
        return -self.without_weights(program._replace(data=negated, offset=-program.offset))

    def shows_emptiness(self, solution: NodeSolution) -> bool:
        """Whether the dual point has gone so far along a ray that it proves a bound above 0 on no cost."""
        program, (_, w, z), nothing = solution.program, solution.point, 0 * solution.program.data.cost
        ray = program._replace(data=program.data._replace(cost=nothing, cost_sizes=nothing))
        return bool(w[0] > interior_point.RAY_LIKE and self._check(ray, w / w[0], z / w[0])[0] > 0)

    def support(self, solution: NodeSolution, share: float) -> tuple[Flags, Flags]:
        """The scalar rows and the matrix indices whose weights are above this share of the largest."""
        program, weights = self.relaxation.program, np.abs(solution.point.w[self.relaxation.b_rows[1:, 0]])
        is_used = np.append(True, weights > share * weights.max(initial=0.0))
        return is_used[: program.scalar_rows], is_used[program.scalar_rows :][np.equal(*program.sides)]

    def blocking_variable(self, solution: NodeSolution) -> int:
        """The y_i without a bound whose margin is the most negative, or 0 if none is."""
        relaxation, data = self.relaxation, solution.program.data
        slacks = self._slacks()
        checked_bound(relaxation.pattern.shape, data, *solution.point[1:], slacks)
        shares = np.where(np.isinf(data.ceiling), slacks.margins / np.maximum(slacks.terms, 1e-300), 0.0)
        return int(np.argmin(np.nan_to_num(shares)[: len(relaxation.program.free)]))

    def conic_program(self, program: NodeProgram) -> ConicProgram:
        """In the moments that are not held at 0."""
        pattern, order = self.relaxation.pattern, self.relaxation.order
        cones, sizes = pattern.cones, pattern.cones.size.tolist()
        coupling = sparse.csc_array(program.data.coupling[::-1], (order, pattern.size))
        rows = sparse.csr_array(pattern.rows[::-1], (len(cones.weight), pattern.size))
        kept = [np.arange(cones.start[0])]
        kept += [first + np.flatnonzero(np.tri(n)) for first, n in zip(cones.start, sizes, strict=False)]
        matrix = sparse.csr_array(sparse.vstack([coupling, rows[np.concatenate(kept)]]))[:, self._live]
        offset = np.zeros(matrix.shape[0])
        offset[0] = -1.0
        return ConicProgram(
            program.data.cost[self._live], matrix, offset, order, int(cones.start[0]), tuple(sizes)
        )

    def moments(self, x: Floats) -> Floats:
        """All moments, from a point of `conic_program`."""
        moments = np.zeros(self.relaxation.pattern.size)
        moments[self._live] = x
        return moments

    def _check(self, program: NodeProgram, w: Floats, z: Floats) -> tuple[float, Floats]:
        slacks = self._slacks()
        return checked_bound(self.relaxation.pattern.shape, program.data, w, z, slacks), slacks.minorant

    def _slacks(self) -> Slacks:
        count = len(self.relaxation.free)
        return Slacks(np.zeros(count), np.zeros(count), np.zeros(self._terms))

    @cached_property
    def _live(self) -> np.ndarray:
        pattern, free = self.relaxation.pattern, self.relaxation.free
        of_free = np.flatnonzero(free.repeat(np.diff(pattern.shape.columns)))
        return np.setdiff1d(np.arange(pattern.size), of_free[pattern.powers[of_free].sum(axis=1) > 1])

    @cached_property
    def _start(self) -> PrimalDual:
        pattern = self.relaxation.pattern
        slack, inverse = np.zeros((2, len(pattern.cones.weight)))
        add_dots(pattern.rows, pattern.interior, START_SIZE, slack)
        invert(pattern.cones, slack, inverse, np.empty(WORK_SQUARES * pattern.cones.size.max(initial=0) ** 2))
        z = START_GAP * pattern.cones.weight * inverse
        return PrimalDual(START_SIZE * pattern.interior, np.zeros(self.relaxation.order), z)


@kernel
def _warm(near: PrimalDual, cold: PrimalDual, coupling: Sparse) -> PrimalDual:
    """The further a point is from meeting this box's rows, the further inside its cones it is moved."""
    own, other = _miss(coupling, near), _miss(coupling, cold)
    x, z = near.x.copy(), near.z.copy()
    add(x, max(LEAST_WARM_SIZE, WARM_REACH * own / (WARM_REACH * own + other + 1.0)), cold.x)
    add(z, WARM_WEIGHT, cold.z)
    return PrimalDual(x, near.w.copy(), z)


@kernel
def _miss(coupling: Sparse, point: PrimalDual) -> float:
    miss = np.zeros(len(point.w))
    miss[0] = -1.0
    add_lines(coupling, point.x, 1.0, miss)
    return math.sqrt(dot(miss, miss))


def _unscaled(solution: NodeSolution) -> NodeSolution:
    offset, unit = solution.program.offset, solution.program.unit
    minorant = unit * solution.minorant
    minorant[0] += offset
    return solution._replace(bound=offset + unit * solution.bound, minorant=minorant)
