"""Solve a relaxation on a box: by our interior-point method, or else by a general conic solver."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.backends.cones import invert
from bnbqcqp.backends.conic import ConicProgram, ConicSolution, off_diagonal
from bnbqcqp.backends.vectors import add_dots
from bnbqcqp.relaxations.cover import interior_point
from bnbqcqp.relaxations.cover.certificate import certify
from bnbqcqp.relaxations.cover.interior_point import Aim, Iterate, Workspace
from bnbqcqp.relaxations.cover.layout import COUPLINGS, FACTOR, HEAD, VARIABLES
from bnbqcqp.relaxations.cover.pattern import triangle_places
from bnbqcqp.relaxations.cover.relaxation import NodeProgram, Relaxation
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock

MOST_ITERATIONS = 80
# The start's size and its complementarity, for data of size 1.
START_SIZE, START_GAP = 100.0, 10.0
# The clock is read after about this many multiplications.
WORK_PER_CALL = 2e8
# A program of several matrices with a Schur matrix beyond this order is sparse enough for a general solver.
LARGEST_DENSE_ORDER = 600
GENERAL_TOLERANCE = 1e-9


class NodeSolution(NamedTuple):
    """`bound` is checked, and so is `minorant`, a polynomial below the objective, if the bound is finite.

    The point is a guess. `decided` is False if numerics hid on which side of the cutoff the value lies.
    """

    bound: float
    minorant: Floats
    point: Iterate
    program: NodeProgram
    decided: bool
    iterations: int


class NodeSolver:
    """One for each worker, as it keeps a workspace."""

    def __init__(self, relaxation: Relaxation, general_solver: Callable[..., ConicSolution]) -> None:
        self.relaxation, self._general_solver = relaxation, general_solver
        pattern, table, order = relaxation.pattern, relaxation.blocks.table, relaxation.order
        self._shared = relaxation.blocks, pattern.cones, pattern.rows
        self.is_sparse = order > LARGEST_DENSE_ORDER and len(table) - pattern.moment_blocks > 4
        sizes = np.diff(table[:, VARIABLES])
        met, head = int(np.diff(table[:, COUPLINGS]).max()), int(table[:, HEAD].max())
        scratch = np.empty(
            met * (met + head) + int(sizes.max() + 1) * head + int(pattern.cones.size.sum()) ** 2
        )
        schur = np.zeros((0, 0) if self.is_sparse else (order, order))
        self.workspace = Workspace(np.empty(table[-1, FACTOR]), schur, scratch)
        slack, inverse = np.zeros((2, len(pattern.cones.weight)))
        add_dots(pattern.rows, pattern.interior, START_SIZE, slack)
        invert(pattern.cones, slack, inverse, scratch)
        self._start = Iterate(
            START_SIZE * pattern.interior, np.zeros(order), START_GAP * pattern.cones.weight * inverse
        )
        self._terms = int(sizes[0])
        self._iterations_per_call = max(1, int(WORK_PER_CALL / (order**3 / 3 + 100 * len(slack))))

    def solve(self, program: NodeProgram, aim: Aim, clock: Clock) -> NodeSolution:
        if self.is_sparse:
            return self.solve_generally(program, aim, clock)
        point = Iterate(*(part.copy() for part in self._start))
        cutoff, known_bound = ((value - program.offset) / program.unit for value in aim[:2])
        scaled = Aim(cutoff, known_bound, aim.accuracy if cutoff < math.inf else 0.0)
        data = *self._shared, program.coupling, program.cost, self.relaxation.ceiling
        status, done, bound, minorant = interior_point.PAUSED, 0, -math.inf, np.zeros(self._terms)
        while status == interior_point.PAUSED and done < MOST_ITERATIONS and not clock.expired():
            budget = min(self._iterations_per_call, MOST_ITERATIONS - done)
            status, steps, bound = interior_point.iterate(
                *data, point, self.workspace, scaled, budget, bound, minorant
            )
            done += steps
        decided = status not in (interior_point.PAUSED, interior_point.FAILED)
        if status == interior_point.DIVERGED and point.w[0] > 0:
            decided = self._proves_empty(program, point)
            bound = math.inf if decided else bound
        return _unscaled(NodeSolution(bound, minorant, point, program, decided, done))

    def solve_generally(self, program: NodeProgram, aim: Aim, clock: Clock) -> NodeSolution:
        conic, order = self.conic_program(program), self.relaxation.order
        answer = self._general_solver(conic, GENERAL_TOLERANCE, clock.expired)
        z = [answer.dual[order : order + conic.nonnegatives]]
        z += [(answer.dual[rows] / (1 + off_diagonal(n)))[triangle_places(n)] for n, rows in conic.blocks()]
        point, minorant = (
            Iterate(answer.x, answer.dual[:order].copy(), np.concatenate(z)),
            np.zeros(self._terms),
        )
        if answer.status == "infeasible" and self._proves_empty(program, point):
            bound = math.inf
        else:
            bound = certify(
                *self._shared, program.coupling, program.cost, self.relaxation.ceiling, *point, minorant
            )
        falls_short = program.offset + program.unit * float(program.cost @ answer.x) < aim.cutoff
        decided = answer.status == "unbounded" or (answer.status in ("solved", "inaccurate") and falls_short)
        solution = _unscaled(NodeSolution(bound, minorant, point, program, decided, answer.iterations))
        return solution._replace(decided=decided or solution.bound >= aim.cutoff)

    def conic_program(self, program: NodeProgram) -> ConicProgram:
        pattern, order = self.relaxation.pattern, self.relaxation.order
        cones, sizes = pattern.cones, pattern.cones.size.tolist()
        coupling = sparse.csc_array(program.coupling[::-1], (order, pattern.size))
        rows = sparse.csr_array(pattern.rows[::-1], (len(cones.weight), pattern.size))
        kept = [np.arange(cones.start[0])]
        kept += [first + np.flatnonzero(np.tri(n)) for first, n in zip(cones.start, sizes, strict=False)]
        matrix = sparse.csr_array(sparse.vstack([coupling, rows[np.concatenate(kept)]]))
        offset = np.zeros(matrix.shape[0])
        offset[0] = -1.0
        return ConicProgram(program.cost, matrix, offset, order, int(cones.start[0]), tuple(sizes))

    def _proves_empty(self, program: NodeProgram, point: Iterate) -> bool:
        """Whether the dual point is a ray: a positive bound on an objective of zero."""
        if not point.w[0] > 0:
            return False
        zero, ray = np.zeros(len(point.x)), (point.w / point.w[0], point.z / point.w[0])
        data = *self._shared, program.coupling, zero, self.relaxation.ceiling
        return certify(*data, zero, *ray, np.zeros(self._terms)) > 0


def _unscaled(solution: NodeSolution) -> NodeSolution:
    offset, unit = solution.program.offset, solution.program.unit
    minorant = unit * solution.minorant
    minorant[0] += offset
    return solution._replace(bound=offset + unit * solution.bound, minorant=minorant)
