"""Solving an SDP to a relative accuracy, also where its value is tiny or its solution lies far away.

A value of 1e-10 may be a sum of terms of size 1, so no absolute tolerance suits it. A frame is a change of
coordinates in which, at a central point, the value is 1 and each dual matrix is the identity. Tolerances are
relative there. The SDP is solved, and solved again in the frame of that solve's centre until it is accurate.
Where a solve leaves no centre, its last point stands in, moved a little into the cones.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import congruence, off_diagonal
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.sdp.solver import Pair, Sdp, SdpSolution, Stop, solve_sdp

# A frame serves while the value stays within this factor of its unit.
FRAME_REACH = 3.0
# Each new frame gains up to eight digits.
MOST_FRAMES = 4
# A solution with a larger relative error is none, unless the error is tiny in itself.
USABLE = 1e-2
# Below this eigenvalue of a central dual matrix, with its diagonal scaled to 1, scaling the basis vectors
# is not enough. The basis is then changed, which makes the SDP dense.
NEARLY_DEPENDENT = 1e-6
# Eigenvalues below this share of the largest are rounding error.
LEAST_EIGENVALUE = 1e-15
# A frame around a last point keeps this share of the old one's lengths, so that no direction collapses.
FLOOR = 1e-2
# It splits off this many long directions. Each makes the rows denser.
PIVOTS = 2


@dataclass(frozen=True, eq=False)
class Frame:
    """`rows` maps an SDP's rows to scaled ones, of which the first is the objective over `unit`."""

    rows: sparse.csr_array
    unit: float
    dense: bool = False

    @staticmethod
    def of_unit(sdp: Sdp, unit: float = 1.0) -> "Frame":
        return Frame(sparse.diags_array(np.append(1 / unit, np.ones(sdp.rows - 1)), format="csr"), unit)

    @staticmethod
    def around(sdp: Sdp, centre: Pair, unit: float, diagonal: bool = False) -> "Frame":
        """The frame of a central point. A `diagonal` one only scales the rows."""
        (row, column, value), (x, weights) = sdp.terms, centre
        terms = np.bincount(row, np.abs(value * np.append(x, 1.0)[column]), sdp.rows)
        scales = np.append(1 / unit, 1 / np.where(terms > 0, terms, unit)[1:])
        changes = {}
        for index, (size, rows) in enumerate(sdp.blocks()):
            gram = symmetric_matrix(size, -weights[rows] / (1 + off_diagonal(size))) / unit
            lengths = np.sqrt(np.maximum(gram.diagonal(), LEAST_EIGENVALUE**2 * gram.diagonal().max()))
            cosines, (left, right) = gram / np.outer(lengths, lengths), np.tril_indices(size)
            if not np.isfinite(cosines).all():  # a solve that broke down says nothing about this block
                continue
            scales[rows] = lengths[left] * lengths[right]
            eigenvalues, vectors = np.linalg.eigh(cosines)
            if eigenvalues[0] < NEARLY_DEPENDENT and not diagonal:
                changes[index] = congruence(vectors * np.sqrt(np.maximum(eigenvalues, LEAST_EIGENVALUE)))
        matrix = sparse.diags_array(scales, format="csr")
        if changes:
            blocks = [changes.get(k, sparse.eye_array(n * (n + 1) // 2)) for k, n in enumerate(sdp.psd)]
            matrix = sparse.csr_array(sparse.block_diag([sparse.eye_array(1 + sdp.zeros), *blocks]) @ matrix)
        return Frame(matrix, unit, bool(changes))

    def towards(self, sdp: Sdp, weights: Floats, unit: float) -> "Frame":
        """The next frame, from the `weights` at which a solve in this one ended."""
        unit = max(unit, FLOOR**2 * self.unit)
        equations = np.maximum(np.abs(weights[1 : 1 + sdp.zeros]), 1.0)
        changes = [sparse.diags_array(np.append(1.0, equations))]
        for size, rows in sdp.blocks():
            root = _sparse_root(symmetric_matrix(size, -weights[rows] / (1 + off_diagonal(size))))
            changes.append(sparse.csr_array(congruence(root)))
        rows = sparse.csr_array(sparse.block_diag(changes) @ self.rows) * (self.unit / unit)
        return Frame(rows, unit, self.dense)

    def applied_to(self, sdp: Sdp) -> tuple[Sdp, Floats]:
        """The SDP in this frame, with columns of length 1. Its variables are x times the lengths returned."""
        if self.dense:
            matrix = self.rows.toarray() @ sdp.matrix.toarray()
            row, column = np.nonzero(matrix)
            value = matrix[row, column]
        elif self.rows.nnz > sdp.rows:
            product = (self.rows @ sdp.matrix).tocoo()
            row, column, value = product.row.astype(np.int64), product.col.astype(np.int64), product.data
        else:
            row, column, value = sdp.terms
            value = value * self.rows.data[row]
        lengths = np.sqrt(np.bincount(column, value**2, sdp.variables + 1))[:-1]
        lengths[lengths == 0] = 1.0
        return replace(sdp, terms=(row, column, value / np.append(lengths, 1.0)[column])), lengths

    def restore(self, answer: SdpSolution, lengths: Floats) -> "FramedSolution":
        """Undo `applied_to` on a solution."""

        def restored(x: Floats, weights: Floats) -> Pair:
            return x / lengths, self.unit * (weights @ self.rows)

        value, error = answer.value * self.unit, answer.error * self.unit
        centre = answer.centre and restored(*answer.centre)
        return FramedSolution(answer.status, value, error, *restored(answer.x, answer.weights), centre, self)


@dataclass(frozen=True, eq=False)
class FramedSolution(SdpSolution):
    """In the SDP's own coordinates, though it was found in `frame`."""

    frame: Frame = field(repr=False)


@dataclass(frozen=True)
class Goal:
    """`tolerance` is the solver's. A solution with a relative error below `accuracy` needs no better frame.

    A value that is lost in its error may be 0, so the error is then relative to `negligible`.
    """

    tolerance: float
    accuracy: float = 0.0
    negligible: float = 0.0

    def size(self, solution: SdpSolution) -> float:
        size = abs(solution.value)
        return size if size > 10 * solution.error else max(size, self.negligible)

    def is_met(self, solution: SdpSolution) -> bool:
        return solution.error < self.accuracy * self.size(solution)

    def is_near(self, solution: SdpSolution) -> bool:
        return bool(self.accuracy) and solution.error <= max(USABLE * abs(solution.value), self.accuracy)


@np.errstate(all="ignore")  # a frame that overflows gives a solve that fails
def solve_in_frames(
    sdp: Sdp, goal: Goal, stop: Stop | None = None, dense: bool = True, first: Frame | None = None
) -> list[FramedSolution]:
    """The solution in each frame that was tried. `dense` chooses the solver, as in `solve_sdp`."""
    frame = first or Frame.of_unit(sdp)
    solutions: list[FramedSolution] = []
    for attempt in range(1 + MOST_FRAMES):
        framed, lengths = frame.applied_to(sdp)
        answer = solve_sdp(framed, goal.tolerance, stop, dense)
        latest = frame.restore(answer, lengths)
        if solutions and _has_strayed(solutions, latest):
            break
        solutions.append(latest)
        if goal.is_met(latest) or answer.error == math.inf or (stop and stop()):
            break
        if any(goal.is_near(earlier) and earlier.error <= latest.error for earlier in solutions[:-1]):
            break
        size = goal.size(latest) or frame.unit
        fits = answer.found and 1 / FRAME_REACH < size / frame.unit < FRAME_REACH
        if fits and (attempt or (answer.status == "solved" and not goal.accuracy)):
            break
        if latest.centre is None or (goal.accuracy and not answer.found):
            if not answer.found and answer.error > USABLE * max(1.0, abs(answer.value)):
                break
            frame = frame.towards(sdp, answer.weights, size)
            continue
        if not answer.found:
            size = abs((sdp.matrix @ np.append(latest.centre[0], 1.0))[0]) or size
        frame = Frame.around(sdp, latest.centre, size)
    return solutions


def _has_strayed(earlier: list[FramedSolution], latest: FramedSolution) -> bool:
    """An SDP can be infeasible and yet have no ray. The solves then fail at ever larger values, until a frame
    is so distorted that anything passes in it. So a new frame must bear out what a failed solve attained."""
    last = earlier[-1]
    if last.found:
        return False
    has_grown = not latest.found and latest.value > 10 * (abs(last.value) + last.error)
    has_fallen = any(latest.value + latest.error < old.value - 10 * old.error for old in earlier)
    return has_fallen or (has_grown and latest.error > 0.1 * latest.value)


def _sparse_root(matrix: Floats) -> Floats:
    """A few columns of the pivoted Cholesky factor, and a diagonal for the rest."""
    root, rest = np.zeros_like(matrix), matrix.copy()
    for _ in range(min(PIVOTS, len(matrix))):
        pivot = np.argmax(np.diag(rest))
        if rest[pivot, pivot] > 1:
            root[:, pivot] = rest[pivot] / np.sqrt(rest[pivot, pivot])
            rest -= np.outer(root[:, pivot], root[:, pivot])
            rest[pivot] = rest[:, pivot] = 0
    return root + np.diag(np.sqrt(np.diag(rest).clip(FLOOR)) * (np.diag(root) == 0))
