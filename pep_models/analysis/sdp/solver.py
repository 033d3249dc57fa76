"""An SDP given by the terms of its rows, solved on whichever side has the cheaper Newton system.

    minimise row_0   subject to   `zeros` rows = 0,  blocks PSD,  x[:signed] >= 0,

where the rows are `matrix @ [x, 1]`, and a block is a lower triangle, row by row. With a solution's
`weights`, `weights @ matrix` is the Lagrangian. So the weights of a block are minus its dual matrix.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.backends.conic import ConicProgram, ConicSolution, off_diagonal, triangle_blocks
from bnbqcqp.options import Options
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.memory import require_memory

# An iterate counts as central while its objectives are further than this share from the optimum.
CENTRAL_GAP = 0.1
# Variables times rows squared. Below this Clarabel ends sooner than our dense solver compiles.
CLARABEL_WORK = 5e9
# The dense solver holds its Schur complement and that matrix's factor.
DENSE_MATRICES = 2

Terms = tuple[Ints, Ints, Floats]
Stop = Callable[[], bool]
Pair = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sdp:
    """`terms` holds the row, the column and the value of each nonzero of the matrix.

    `options` choose the general solver, for the solves that our dense one does not take.
    """

    terms: Terms
    variables: int
    signed: int
    zeros: int
    psd: tuple[int, ...]
    options: Options | None = None

    @property
    def rows(self) -> int:
        return 1 + self.zeros + sum(n * (n + 1) // 2 for n in self.psd)

    @property
    def is_small(self) -> bool:
        return (self.variables + self.rows) * self.rows**2 <= CLARABEL_WORK

    @cached_property
    def matrix(self) -> sparse.coo_array:
        return sparse.coo_array((self.terms[2], self.terms[:2]), shape=(self.rows, self.variables + 1))

    def blocks(self) -> list[tuple[int, slice]]:
        """The size and the rows of each block."""
        return triangle_blocks(1 + self.zeros, self.psd)

    def among_the_best(self, cost: Floats, ceiling: float) -> "Sdp":
        """Minimise `cost @ x[:len(cost)]` among the points whose objective is at most `ceiling`."""
        (row, column, value), own = self.terms, np.arange(len(cost))
        terms = (
            np.concatenate([np.where(row == 0, self.rows, row), [self.rows], 0 * own]),
            np.concatenate([column, [self.variables], own]),
            np.concatenate([np.where(row == 0, -value, value), [ceiling], cost]),
        )
        return replace(self, terms=terms, psd=(*self.psd, 1))

    def with_margin(self, margin: float) -> "Sdp":
        """Each block must be at least `margin` times the identity."""
        diagonal = 1 + self.zeros + np.flatnonzero(_halves(self.psd) == 1)
        added = diagonal, np.full(len(diagonal), self.variables), np.full(len(diagonal), -margin)
        terms: Any = tuple(map(np.append, self.terms, added))
        return replace(self, terms=terms)


@dataclass(frozen=True, eq=False)
class SdpSolution:
    """`status` is that of a `ConicSolution`, and `error` an estimate of the error of `value`.

    `centre` is (x, weights) well inside the cones: its sizes are the natural scales of the program.
    """

    status: str
    value: float
    error: float
    x: Floats = field(repr=False)
    weights: Floats = field(repr=False)
    centre: Pair | None = field(repr=False)

    @property
    def found(self) -> bool:
        return self.status in ("solved", "inaccurate")


def solve_sdp(sdp: Sdp, tolerance: float, stop: Stop | None = None, dense: bool = True) -> SdpSolution:
    """By our `dense` solver, or else by the general one, which needs no compiling but leaves no centre."""
    if not dense:
        side: _Direct | _Transposed = _Transposed(sdp)
        return side.solution(
            general_conic_solver(sdp.options or Options())(side.program, tolerance, stop), None
        )
    require_memory(DENSE_MATRICES * 8.0 * min(sdp.variables, sdp.rows) ** 2, "the SDP")
    from bnbqcqp.backends.dense_sdp import solve_dense_sdp  # numba takes half a second to load

    side = _Transposed(sdp) if _transposing_pays(sdp) else _Direct(sdp)
    iterates: list[Pair] = []

    def record(x: Floats, dual: Floats) -> bool:
        iterates.append((x, dual))
        return False

    answer = solve_dense_sdp(side.program, tolerance, stop, suffices=record)
    value = side.objectives(answer.x, answer.dual)[0]
    centre = None
    for centre in reversed(iterates):
        if max(abs(estimate - value) for estimate in side.objectives(*centre)) > CENTRAL_GAP * abs(value):
            break
    try:
        return side.solution(answer, centre and side.interior(*centre))
    except np.linalg.LinAlgError:  # the iterate is on the boundary, to rounding
        return side.solution(answer, None)


def solve_by_either(sdp: Sdp, tolerance: float) -> SdpSolution:
    """Clarabel goes first where it is quick. Each solver stands in where the other fails."""
    first = solve_sdp(sdp, tolerance, dense=not sdp.is_small)
    return solve_sdp(sdp, tolerance, dense=sdp.is_small) if first.status == "failed" else first


def _error(sdp: Sdp, x: Floats, weights: Floats, floor: float) -> float:
    """The terms of the duality gap, each taken positive so that no infeasibility can cancel another.

    No weight counts as less than `floor`.
    """
    row, column, value = sdp.terms
    rows = np.bincount(row, value * np.append(x, 1.0)[column], sdp.rows).astype(float)
    costs = np.bincount(column, value * weights[row], sdp.variables + 1)[:-1]
    equations = slice(1, 1 + sdp.zeros)
    error = np.abs(costs) @ np.abs(x) + (np.abs(weights[equations]) + floor) @ np.abs(rows[equations])
    for size, place in sdp.blocks():
        values, vectors = np.linalg.eigh(symmetric_matrix(size, rows[place]))
        dual = symmetric_matrix(size, weights[place] * _halves((size,)))
        error += (np.abs((dual @ vectors * vectors).sum(axis=0)) + floor * (values < 0)) @ np.abs(values)
    return float(error)


def _transposing_pays(sdp: Sdp) -> bool:
    from bnbqcqp.backends.dense_sdp.schur import BLAS_SPEEDUP  # as late as the solver itself

    if not sdp.variables or sdp.rows == 1:
        return False
    size, rows, nonzeros = float(sdp.variables), float(sdp.rows), len(sdp.terms[0])
    direct = size * nonzeros + size**3 / BLAS_SPEEDUP
    return (
        min(nonzeros**2 / size, size * rows**2 / BLAS_SPEEDUP) + rows**3 / BLAS_SPEEDUP + 8 * rows**2 < direct
    )


@cache
def _halves(psd: tuple[int, ...]) -> Floats:
    return 1 / (1 + np.concatenate([np.zeros(0), *map(off_diagonal, psd)]))


class _Side(ABC):
    """The parts of an SDP that both forms need."""

    statuses: ClassVar[dict[str, str]] = {}

    def __init__(self, sdp: Sdp) -> None:
        self.sdp = sdp
        row, column, value = sdp.terms
        objective, constant = row == 0, column == sdp.variables
        cost = np.bincount(column[objective], value[objective], sdp.variables + 1).astype(float)
        self.cost, self.constant = cost[:-1], cost[-1]
        self.offset = np.bincount(row[constant], value[constant], sdp.rows).astype(float)[1:]
        inner = ~(objective | constant)
        self.row, self.column, self.value = row[inner] - 1, column[inner], value[inner]

    @abstractmethod
    def objectives(self, x: Floats, dual: Floats) -> tuple[float, float]:
        """The SDP's objective and its dual's, at a point of this side's conic program."""

    @abstractmethod
    def read(self, x: Floats, dual: Floats) -> Pair:
        """The SDP's x and weights."""

    def solution(self, answer: ConicSolution, centre: Pair | None) -> SdpSolution:
        status, (x, weights) = (
            self.statuses.get(answer.status, answer.status),
            self.read(answer.x, answer.dual),
        )
        error = math.inf
        if status not in ("infeasible", "unbounded") and np.isfinite(x).all() and np.isfinite(weights).all():
            # A failed solve may stop at zero, which says nothing about the size of a solution.
            error = _error(self.sdp, x, weights, floor=float(status == "failed"))
        return SdpSolution(status, self.objectives(answer.x, answer.dual)[0], error, x, weights, centre)


class _Direct(_Side):
    def __init__(self, sdp: Sdp) -> None:
        super().__init__(sdp)
        own = np.arange(sdp.signed)
        self.places = np.arange(sdp.rows - 1)
        self.places[sdp.zeros :] += sdp.signed
        offset = np.zeros(sdp.rows - 1 + sdp.signed)
        offset[self.places] = self.offset
        where = np.append(self.places[self.row], sdp.zeros + own), np.append(self.column, own)
        values = np.append(self.value, np.ones(sdp.signed))
        matrix = sparse.csr_array((values, where), shape=(len(offset), sdp.variables))
        self.program = ConicProgram(self.cost, matrix, offset, sdp.zeros, sdp.signed, sdp.psd)

    def objectives(self, x: Floats, dual: Floats) -> tuple[float, float]:
        return float(self.constant + self.cost @ x), float(self.constant - self.program.offset @ dual)

    def read(self, x: Floats, dual: Floats) -> Pair:
        return x, np.append(1.0, -dual[self.places])

    def interior(self, x: Floats, dual: Floats) -> Pair:
        """An early x lies outside the cone. On the central path its entries are inverse to the dual's."""
        slacks, inside = dual[self.sdp.zeros : self.sdp.zeros + self.sdp.signed], x.copy()
        inside[: len(slacks)] = (np.abs(x[: len(slacks)]) @ slacks / max(len(slacks), 1) or 1.0) / slacks
        return self.read(inside, dual)


class _Transposed(_Side):
    """The weights are the variables, and the reduced cost of each entry of x is a row."""

    statuses: ClassVar[dict[str, str]] = {"infeasible": "unbounded", "unbounded": "infeasible"}

    def __init__(self, sdp: Sdp) -> None:
        super().__init__(sdp)
        free, halves = sdp.variables - sdp.signed, _halves(sdp.psd)
        own = np.arange(len(halves))
        self.places = (np.arange(sdp.variables) + free) % sdp.variables
        offset = np.zeros(sdp.variables + len(own))
        offset[self.places] = self.cost
        where = np.append(self.places[self.column], sdp.variables + own), np.append(self.row, sdp.zeros + own)
        matrix = sparse.csr_array((np.append(-self.value, halves), where), shape=(len(offset), sdp.rows - 1))
        self.program = ConicProgram(self.offset, matrix, offset, free, sdp.signed, sdp.psd)

    def objectives(self, x: Floats, dual: Floats) -> tuple[float, float]:
        return float(self.constant + self.program.offset @ dual), float(self.constant - self.offset @ x)

    def read(self, x: Floats, dual: Floats) -> Pair:
        return dual[self.places], np.append(1.0, -x)

    def interior(self, x: Floats, dual: Floats) -> Pair:
        """An early x lies outside the cone. On the central path its blocks are inverse to the dual's."""
        multipliers, weights = self.read(x, dual)
        first = 1 + self.sdp.zeros
        for size, rows in self.program.blocks():
            halves, own = _halves((size,)), slice(first, first + rows.stop - rows.start)
            slack = symmetric_matrix(size, dual[rows] * halves)
            product = np.abs(np.linalg.eigvals(slack @ symmetric_matrix(size, weights[own] * halves))).mean()
            weights[own] = -product * np.linalg.inv(slack)[np.tril_indices(size)] / halves
            first = own.stop
        return multipliers, weights
