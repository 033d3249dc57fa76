"""What the relaxator reads off a problem once: its linear rows, quadratic functions and special forms."""

import copy
from collections.abc import Sequence

import numpy as np

from bnbqcqp.certify.shor_frame import LinearRows
from bnbqcqp.certify.shor_tangents import ConvexRow, as_convex_row
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints

# Each convex row costs an eigendecomposition here and a separation in every round; the longest come first.
MOST_CONVEX_ROWS = 32

Box = tuple[Floats, Floats]


class Structure:
    """`functions` lists the objective and then the quadratic rows, each as f(x) >= 0 or f(x) = 0."""

    def __init__(self, problem: Problem, products: Sequence[tuple[str, str]] = ()) -> None:
        self.problem, rows = problem, problem.rows
        curved = _curved_rows(problem)
        limited = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        flat = np.flatnonzero(~curved & limited)
        terms, table = rows.take(flat), np.zeros((len(flat), 1 + problem.size))
        table[terms.row, terms.second + 1] = terms.coefficient
        sides = (side[flat] - table[:, 0] for side in (problem.row_lower, problem.row_upper))
        self.linear = LinearRows(table[:, 1:], *sides)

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
        place = {name: k for k, name in enumerate(problem.names)}
        kept = [
            (place[first], place[second]) for first, second in products if {first, second} <= place.keys()
        ]
        self.first_products = np.array(kept, dtype=np.int64).reshape(-1, 2)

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
            matrix[tuple(np.searchsorted(variables, [first, second]))] = terms.coefficient[at]
            found.append(as_convex_row(variables[1:], (matrix + matrix.T) * (0.5 if convex[row] else -0.5)))
        return [row for row in found if row is not None]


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
