"""The bound of one box of the cover."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.backends.parametric import ParametricProgram
from bnbqcqp.options import Options
from bnbqcqp.relaxations.cover.interior_point import Aim, PrimalDual
from bnbqcqp.relaxations.cover.node_solver import NodeSolution, NodeSolver
from bnbqcqp.relaxations.cover.relaxation import Relaxation
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.jit import kernel
from bnbqcqp.support.memory import require_memory
from bnbqcqp.support.turns import Turns


class DualPoint(NamedTuple):
    """A checked dual point of the program `key`, in that program's own units, for `h = centre + radius * d`.

    Row r of the program has the weight `weights[r] @ [1, d]`, and the slack polynomial of y_i is its
    coefficient in the objective less the weighted rows. An off-diagonal entry's weight counts its mirror
    image too. PSD constraint m has the weight sum_k (1 + d_k) `squares[m][2k]` + (1 - d_k) `squares[m][2k +
    1]`. With f = (1 + d_0, 1 - d_0, 1 + d_1, ...), the slack of y_i is f' `products[i]` f, plus [1, d]'
    `moment_squares[i]` [1, d], plus a polynomial whose constant outweighs its negative terms.
    """

    key: Hashable
    bound: float
    centre: Floats
    radius: Floats
    weights: Floats
    squares: list[Floats]
    products: Floats
    moment_squares: Floats


class Request(NamedTuple):
    """A program, the sides that it depends on, and a whole box with the sizes for which to scale it.

    `still` are the places among those sides along which the weights stay constant.
    """

    key: Hashable
    sides: Ints | slice
    still: tuple[int, ...]
    lower: Floats
    upper: Floats
    sizes: Floats


class Solved(NamedTuple):
    """A solve of the program `key`, which depends on these `sides` of the box, and knows no others."""

    key: Hashable
    sides: Ints | slice
    centre: Floats
    radius: Floats
    solver: NodeSolver
    solution: NodeSolution

    def dual_point(self) -> DualPoint:
        """The point behind a bound that reached the cutoff."""
        relaxation, program, (_, w, z) = self.solver.relaxation, self.solution.program, self.solution.point
        pattern, (rows, units) = relaxation.pattern, program.scaling
        squares: list[Floats] = []
        end, count = len(z), pattern.shape.squares
        side, moving = 1 + len(self.centre), [k for (k,) in relaxation.factors[1:]]
        weights = np.zeros((len(rows), side))
        weights[:, [0, *(1 + k for k in moving)]] = (
            program.unit * rows[:, None] * np.append(w, 0.0)[relaxation.b_rows]
        )
        for size, last in zip(relaxation.program.psd[::-1], _ends(relaxation.program), strict=True):
            left, right = np.tril_indices(size)
            own, end = slice(last - len(left), last), end - count * size**2
            roots = np.sqrt(rows[own][left == right])
            parts = np.zeros((2 * side - 2 or 1, size, size))
            parts[[2 * k + sign for k in moving for sign in (0, 1)] or [0]] = (
                program.unit
                * z[end : end + count * size**2].reshape(count, size, size)
                * np.outer(roots, roots)
            )
            affine = np.concatenate([parts.sum(axis=0)[None], parts[::2] - parts[1::2]][: 1 + (count > 1)])
            weights[own] = (affine[:, left, right] * (1 + (left != right))).T
            squares.insert(0, parts)
        scales = program.unit / units
        products, moment_squares = (np.zeros((len(units), size, size)) for size in (2 * side - 2, side))
        row, *place = pattern.factor_products
        multiples = pattern.rows.value[pattern.rows.start[row]]  # each row's constant term
        products[tuple(place)] = multiples * z[row] * scales[place[0]]
        row, *place = pattern.square_entries
        moment_squares[tuple(place)] = z[row] * scales[place[0]]
        return DualPoint(
            self.key,
            self.solution.bound,
            self.centre,
            self.radius,
            weights,
            squares,
            products,
            moment_squares,
        )


class BoxSolver:
    """Builds the relaxation of each program when it is first needed. Workers share it."""

    def __init__(self, programs: Callable[[Hashable], ParametricProgram], options: Options) -> None:
        self._programs, self._options = programs, options
        self._solvers: dict[Hashable, NodeSolver] = {}
        self.turns = Turns()

    def solve(
        self, request: Request, aim: Aim, clock: Clock, insist: bool, near: PrimalDual | None
    ) -> Solved:
        """With `insist`, the general solver tries where ours leaves the box undecided."""
        key, sides, still, lower, upper, sizes = request
        centre, radius = _around(lower[sides], upper[sides])
        if (key, still) not in self._solvers:
            relaxation = Relaxation(self._programs(key), len(centre), still)
            self._solvers[key, still] = NodeSolver(
                relaxation, general_conic_solver(self._options), self.turns
            )
        solver = self._solvers[key, still]
        program = solver.relaxation.at(centre, radius, sizes[sides])
        if self._options.conic_solver != "auto" or solver.is_sparse:
            return Solved(key, sides, centre, radius, solver, solver.solve_generally(program, aim, clock))
        solution = solver.solve(program, aim, clock, near)
        if insist and not solution.decided and not clock.expired():
            second = solver.solve_generally(program, aim, clock)
            solution = second if second.decided or second.bound > solution.bound else solution
        return Solved(key, sides, centre, radius, solver, solution)


def require_room(matrices: Sequence[int], dimension: int, advice: str) -> None:
    """A step of the node solver holds about four dense matrices with a row for each entry of a PSD block."""
    needed = 4 * 8 * sum(((dimension + 1) * size * (size + 1) // 2) ** 2 for size in matrices)
    order = max(matrices, default=0)
    require_memory(needed, f"the conic relaxation, with a {order} x {order} PSD constraint,", advice)


@kernel
def _around(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """A centre and a radius that reach both ends despite rounding."""
    centre, radius = np.empty(len(lower)), np.empty(len(lower))
    for k in range(len(lower)):
        centre[k] = (lower[k] + upper[k]) / 2
        radius[k] = max(upper[k] - centre[k], centre[k] - lower[k])
        if centre[k] - radius[k] > lower[k] or centre[k] + radius[k] < upper[k]:
            radius[k] = np.nextafter(radius[k], math.inf)
    return centre, radius


def _ends(program: ParametricProgram) -> list[int]:
    """The row after each matrix, the last first."""
    return (program.scalar_rows + np.cumsum([size * (size + 1) // 2 for size in program.psd])).tolist()[::-1]
