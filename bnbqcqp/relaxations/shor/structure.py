"""What the relaxator reads off a problem once: its linear rows, quadratic functions and special forms."""

import copy
from typing import NamedTuple

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints

# An eigenvalue this small beside the largest is zero up to rounding.
FLAT = 1e-14
# Each convex row costs an eigendecomposition here and a separation in every round; the longest come first.
MOST_CONVEX_ROWS = 32

# A bound this close to a whole number is not rounded past it.
WHOLE = 1e-9

Box = tuple[Floats, Floats]


class ConvexRow(NamedTuple):
    """(1, x)' matrix (1, x) <= 0 over `variables`. `centre` is its deepest point, if it is an ellipsoid."""

    variables: Ints
    matrix: Floats
    centre: Floats | None


class Structure:
    """`functions` lists the objective and then the quadratic rows, each as f(x) >= 0 or f(x) = 0."""

    def __init__(self, problem: Problem) -> None:
        self.problem, rows = problem, problem.rows
        curved = _curved_rows(problem)
        limited = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        flat = np.flatnonzero(~curved & limited)
        terms, table = rows.take(flat), np.zeros((len(flat), 1 + problem.size))
        table[terms.row, terms.second + 1] = terms.coefficient
        self.linear = table[:, 1:]
        self.row_lower = problem.row_lower[flat] - table[:, 0]
        self.row_upper = problem.row_upper[flat] - table[:, 0]

        equal = curved & (problem.row_lower == problem.row_upper)
        parts = [
            _side(rows, np.flatnonzero(chosen & np.isfinite(limit)), limit, sign)
            for chosen, limit, sign in (
                (equal, problem.row_lower, 1.0),
                (curved & ~equal, problem.row_lower, 1.0),
                (curved & ~equal, problem.row_upper, -1.0),
            )
        ]
        self.functions = Quadratics.stack([problem.objective, *parts])
        self.equations = np.arange(self.functions.count - 1) < parts[0].count
        self.pairs = self._complementary_pairs()
        self.convex = self._convex_rows()

    def probing(self, variable: int, sign: float, incumbent: float) -> "Structure":
        """The same rows and objective <= incumbent, with sign * x[variable] to be minimised."""
        other, count = copy.copy(self), self.functions.count
        cut = _side(self.functions, np.array([0]), np.array([incumbent]), -1.0)
        objective = Quadratics.from_terms(1, [0], [ONE], [variable], [sign])
        other.functions = Quadratics.stack([objective, self.functions.take(np.arange(1, count)), cut])
        other.equations = np.append(self.equations, False)
        return other

    def _complementary_pairs(self) -> Ints:
        """The (i, j) for which a quadratic row says x_i x_j = 0."""
        terms, lower = self.functions, self.problem.lower
        alone = (np.bincount(terms.row, minlength=terms.count) == 1)[terms.row] & (terms.row > 0)
        signed = (terms.coefficient < 0) & (lower[terms.first] >= 0) & (lower[terms.second] >= 0)
        found = alone & (terms.first != terms.second) & (np.append(False, self.equations)[terms.row] | signed)
        return np.column_stack([terms.first, terms.second])[found]

    def _convex_rows(self) -> list[ConvexRow]:
        terms, found = self.functions, []
        starts = np.searchsorted(terms.row, np.arange(terms.count + 1))
        squares = (terms.first == terms.second) & (terms.first != ONE) & (terms.row > 0)
        concave, convex = (
            np.bincount(terms.row[squares & (sign * terms.coefficient > 0)], minlength=terms.count)
            for sign in (-1, 1)
        )
        lengths = np.where(convex == 0, concave, convex * (concave == 0) * np.append(False, self.equations))
        for row in np.argsort(-lengths, kind="stable")[: min(MOST_CONVEX_ROWS, np.count_nonzero(lengths))]:
            at = slice(starts[row], starts[row + 1])
            first, second = terms.first[at], terms.second[at]
            variables = np.unique(np.concatenate([[ONE], first, second]))
            matrix = np.zeros((len(variables), len(variables)))
            matrix[np.searchsorted(variables, first), np.searchsorted(variables, second)] = terms.coefficient[
                at
            ]
            found += _if_convex(variables[1:], (matrix + matrix.T) * (0.5 if convex[row] else -0.5))
        return found


def whole_bounds(integer: Flags, lower: Floats, upper: Floats) -> Box:
    return np.where(integer, np.ceil(lower - WHOLE), lower), np.where(integer, np.floor(upper + WHOLE), upper)


def _curved_rows(problem: Problem) -> Flags:
    rows = problem.rows
    return np.bincount(rows.row[rows.first != ONE], minlength=rows.count) > 0


def _side(rows: Quadratics, chosen: Ints, limits: Floats, sign: float) -> Quadratics:
    terms, ones = rows.take(chosen), np.full(len(chosen), ONE)
    return Quadratics.from_terms(
        len(chosen),
        np.concatenate([terms.row, np.arange(len(chosen))]),
        np.concatenate([terms.first, ones]),
        np.concatenate([terms.second, ones]),
        sign * np.concatenate([terms.coefficient, -limits[chosen]]),
    )


def _if_convex(variables: Ints, matrix: Floats) -> list[ConvexRow]:
    spectrum = np.linalg.eigvalsh(matrix[1:, 1:])
    if spectrum[0] < -FLAT * spectrum[-1]:
        return []
    if spectrum[0] > FLAT**0.5 * spectrum[-1]:
        centre = np.linalg.solve(matrix[1:, 1:], -matrix[0, 1:]).astype(float)
        return [ConvexRow(variables, matrix, centre)]
    return [ConvexRow(variables, matrix, None)]
