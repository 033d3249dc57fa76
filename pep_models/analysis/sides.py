"""The SDP of one method, solved on whichever side has the cheaper Newton system.

    minimise row_0   subject to   `zeros` rows = 0,  blocks PSD,  x[:signed] >= 0,

where the rows are `matrix @ [x, 1]`. With a solution's `weights`, `weights @ matrix` is the Lagrangian.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram, off_diagonal
from bnbqcqp.backends.dense_sdp import solve_dense_sdp
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats, Ints

# Multiplications that BLAS does in the time of one step of a sparse loop.
BLAS_SPEEDUP = 16
# An iterate counts as central while its objectives are further than this share from the optimum.
CENTRAL_GAP = 0.1

Terms = tuple[Ints, Ints, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sdp:
    """`terms` holds the row, the column and the value of each nonzero of the matrix."""

    terms: Terms
    variables: int
    signed: int
    zeros: int
    psd: tuple[int, ...]

    @property
    def rows(self) -> int:
        return 1 + self.zeros + sum(n * (n + 1) // 2 for n in self.psd)


@dataclass(frozen=True, eq=False)
class Solution:
    """`centre` is (x, weights) well inside the cones: its sizes are the natural scales of the program."""

    status: str
    value: float
    x: Floats
    weights: Floats
    centre: tuple[Floats, Floats] | None = field(repr=False)


def solve_sdp(sdp: Sdp, tolerance: float, should_stop: Callable[[], bool]) -> Solution:
    side = _Transposed(sdp) if _transposing_pays(sdp) else _Direct(sdp)
    iterates: list[tuple[Floats, Floats]] = []

    def record(x: Floats, dual: Floats) -> bool:
        iterates.append((x, dual))
        return False

    answer = solve_dense_sdp(side.program, tolerance, should_stop, suffices=record)
    value = side.objectives(answer.x, answer.dual)[0]
    centre = None
    for iterate in reversed(iterates):
        centre = iterate
        if max(abs(estimate - value) for estimate in side.objectives(*iterate)) > CENTRAL_GAP * abs(value):
            break
    status = side.statuses.get(answer.status, answer.status)
    return Solution(status, value, *side.read(answer.x, answer.dual), centre and side.interior(*centre))


def load_kernels() -> None:
    """The first solve of a process loads machine code, so its time says nothing about the next one's."""
    terms = np.array([0, 1, 1]), np.array([0, 0, 1]), np.array([1.0, 1.0, -1.0])
    solve_sdp(Sdp(terms=terms, variables=1, signed=1, zeros=0, psd=(1,)), CENTRAL_GAP, lambda: False)


def _transposing_pays(sdp: Sdp) -> bool:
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


class _Side:
    """The parts of an SDP that both forms need."""

    def __init__(self, sdp: Sdp) -> None:
        self.sdp = sdp
        row, column, value = sdp.terms
        objective, constant = row == 0, column == sdp.variables
        cost = np.bincount(column[objective], value[objective], sdp.variables + 1).astype(float)
        self.cost, self.constant = cost[:-1], cost[-1]
        self.offset = np.bincount(row[constant], value[constant], sdp.rows).astype(float)[1:]
        inner = ~(objective | constant)
        self.row, self.column, self.value = row[inner] - 1, column[inner], value[inner]


class _Direct(_Side):
    def __init__(self, sdp: Sdp) -> None:
        super().__init__(sdp)
        self.statuses: dict[str, str] = {}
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

    def read(self, x: Floats, dual: Floats) -> tuple[Floats, Floats]:
        return x, np.append(1.0, -dual[self.places])

    def interior(self, x: Floats, dual: Floats) -> tuple[Floats, Floats]:
        """An early x lies outside the cone. On the central path its entries are inverse to the dual's."""
        slacks, inside = dual[self.sdp.zeros : self.sdp.zeros + self.sdp.signed], x.copy()
        inside[: len(slacks)] = (np.abs(x[: len(slacks)]) @ slacks / max(len(slacks), 1) or 1.0) / slacks
        return self.read(inside, dual)


class _Transposed(_Side):
    """The worst case is the variable, and each multiplier's reduced cost is a row."""

    def __init__(self, sdp: Sdp) -> None:
        super().__init__(sdp)
        self.statuses = {"infeasible": "unbounded", "unbounded": "infeasible"}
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

    def read(self, x: Floats, dual: Floats) -> tuple[Floats, Floats]:
        return dual[self.places], np.append(1.0, -x)

    def interior(self, x: Floats, dual: Floats) -> tuple[Floats, Floats]:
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
