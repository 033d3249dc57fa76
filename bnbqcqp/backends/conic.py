"""The conic program that every back end takes.

    minimise cost'x   subject to   offset + matrix x in K
    maximise -offset'z   subject to   matrix'z = cost,  z in K*        (its dual)

The rows of K are `zeros` equations, then `nonnegatives`, then one block per size in `psd`. A block is a lower
triangle, row by row. Primal blocks hold the matrix's plain entries. Dual blocks hold doubled off-diagonal
entries, so that the dot product of two blocks is the trace of the product of their matrices.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Literal, Protocol

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class ConicProgram:
    cost: Floats
    matrix: sparse.csr_array
    offset: Floats
    zeros: int = 0
    nonnegatives: int = 0
    psd: tuple[int, ...] = ()

    def blocks(self) -> list[tuple[int, slice]]:
        """The size and the rows of each PSD block."""
        return triangle_blocks(self.zeros + self.nonnegatives, self.psd)


@dataclass(frozen=True, eq=False)
class ConicSolution:
    """A solver's word, which proves nothing: check `dual` before using it as a bound.

    With `infeasible`, `dual` is a ray. With `unbounded`, `x` is one. `stopped` is a limit or a cutoff.
    """

    status: Literal["solved", "inaccurate", "infeasible", "unbounded", "stopped", "failed"]
    x: Floats
    dual: Floats
    iterations: int = 0


class ConicSolver(Protocol):
    """A general-purpose solver. It asks `should_stop` about once per iteration.

    With a PSD `hessian` P the objective gains x'Px / 2. After its PSD blocks, the program may have rows for
    second-order cones of the sizes `second_order`, each with its head first. `tuning` holds settings of
    Clarabel, which another solver has no use for.
    """

    def __call__(
        self,
        program: ConicProgram,
        tolerance: float = 1e-8,
        should_stop: Callable[[], bool] | None = None,
        hessian: sparse.csr_array | None = None,
        second_order: Sequence[int] = (),
        **tuning: Any,
    ) -> ConicSolution: ...


def triangle_blocks(first: int, sizes: tuple[int, ...]) -> list[tuple[int, slice]]:
    """The size and the rows of each of some triangles that follow each other from row `first` on."""
    ends = list(accumulate((n * (n + 1) // 2 for n in sizes), initial=first))
    return [(size, slice(ends[k], ends[k + 1])) for k, size in enumerate(sizes)]


def congruence(basis: Floats) -> Floats:
    """The matrix that takes the triangle of Z to that of basis' Z basis."""
    left, right = np.tril_indices(len(basis))
    first, second = basis[left], basis[right]
    both = first[:, left] * second[:, right] + second[:, left] * first[:, right]
    return (both * np.where(left == right, 0.5, 1.0)[:, None]).T


def off_diagonal(size: int) -> Floats:
    """1 for the off-diagonal entries of a block, and 0 for the others."""
    rows, columns = np.tril_indices(size)
    return (rows != columns).astype(float)
