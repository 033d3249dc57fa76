"""What the relaxator reads off a problem once: its linear rows, quadratic functions and special forms."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from bnbqcqp.branching.pairs import complementary_pairs
from bnbqcqp.certify.shor_frame import LinearRows
from bnbqcqp.certify.shor_tangents import ConvexRow, as_convex_row
from bnbqcqp.certify.tolerances import sum_error
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.shapes import Shape
from bnbqcqp.support.arrays import Flags, Floats, Ints

# Each convex row costs an eigendecomposition here and a separation in every round; the longest come first.
MOST_CONVEX_ROWS = 32


class ShorStructure:
    """`functions` lists the objective and then the plain rows, each as f(x) >= 0 or f(x) = 0.

    The variables `outside` occur only linearly, and have no place in the moment matrix. The `linear` rows of
    the others have coordinates there, and so at most `most_rows` of them are inequalities. All else is plain.
    """

    def __init__(
        self, problem: Problem, products: Sequence[tuple[str, str]] = (), most_rows: float = math.inf
    ) -> None:
        self.problem, rows = problem, problem.rows
        place = {name: k for k, name in enumerate(problem.names)}
        kept = [
            (place[first], place[second]) for first, second in products if {first, second} <= place.keys()
        ]
        self.first_products = np.array(kept, dtype=np.int64).reshape(-1, 2)
        self.outside = ~Shape.of(problem).with_switches(problem)
        self.outside[self.first_products] = False
        self.linear, plain = _linear_rows(problem, self.outside, most_rows)
        equal = plain & (problem.row_lower == problem.row_upper)
        parts = [
            _side(rows, np.flatnonzero(chosen & np.isfinite(limit)), limit, sign)
            for chosen, limit, sign in (
                (equal, problem.row_lower, 1.0),
                (plain & ~equal, problem.row_lower, 1.0),
                (plain & ~equal, problem.row_upper, -1.0),
            )
        ]
        self.functions = Quadratics.stack([problem.objective, *parts])
        self.equations = np.arange(self.functions.count - 1) < parts[0].count
        self.pairs = complementary_pairs(problem)
        self.convex = self._convex_rows()

    def probing(self, variable: int, sign: float, incumbent: float) -> "ShorStructure":
        """The same rows and objective <= incumbent, with sign * x[variable] to be minimised."""
        other, count = copy.copy(self), self.functions.count
        cut = _side(self.functions, np.array([0]), np.array([incumbent]), -1.0)
        objective = Quadratics.from_terms(1, [0], [ONE], [variable], [sign])
        other.functions = Quadratics.stack([objective, self.functions.take(np.arange(1, count)), cut])
        other.equations = np.append(self.equations, False)
        return other

    def _convex_rows(self) -> list[ConvexRow]:
        terms, found = self.functions, []
        starts = np.searchsorted(terms.row, np.arange(terms.count + 1))
        squares = (terms.first == terms.second) & (terms.first != ONE) & (terms.row > 0)
        concave, convex = (
            np.bincount(terms.row[squares & (sign * terms.coefficient > 0)], minlength=terms.count)
            for sign in (-1, 1)
        )
        lengths = np.where(convex == 0, concave, convex * (concave == 0) * np.append(False, self.equations))
        lengths[terms.row[np.append(self.outside, False)[terms.second]]] = 0
        for row in np.argsort(-lengths, kind="stable")[: min(MOST_CONVEX_ROWS, np.count_nonzero(lengths))]:
            at = slice(starts[row], starts[row + 1])
            first, second = terms.first[at], terms.second[at]
            variables = np.unique(np.concatenate([[ONE], first, second]))
            matrix = np.zeros((len(variables), len(variables)))
            matrix[tuple(np.searchsorted(variables, [first, second]))] = terms.coefficient[at]
            found.append(as_convex_row(variables[1:], (matrix + matrix.T) * (0.5 if convex[row] else -0.5)))
        return [row for row in found if row is not None]


def _linear_rows(problem: Problem, outside: Flags, most: float) -> tuple[LinearRows, Flags]:
    """The rows with coordinates, and which of the problem's rows these do not imply.

    A row with variables outside is both: its other part lies in the range that their bounds leave.
    """
    rows = problem.rows
    is_out = np.append(outside, False)[rows.second]
    is_flat, is_mixed = rows.sum_by_row(1.0 * (rows.first != ONE)) == 0, rows.sum_by_row(1.0 * is_out) > 0
    ends = rows.coefficient * [np.append(side, 0.0)[rows.second] for side in (problem.lower, problem.upper)]
    ends = np.sort(np.where(is_out, ends, 0.0), axis=0)
    least, greatest = (
        rows.sum_by_row(end)
        + sign
        * sum_error(len(outside))
        * is_mixed
        * (rows.sum_by_row(np.abs(end)) + np.abs(np.nan_to_num(side)))
        for end, sign, side in ((ends[0], -1, problem.row_upper), (ends[1], 1, problem.row_lower))
    )
    lower, upper = problem.row_lower - greatest, problem.row_upper - least
    lengths = rows.sum_by_row(1.0 * (~is_out & (rows.second != ONE)))
    chosen = is_flat & (np.isfinite(lower) | np.isfinite(upper)) & (lengths > is_mixed)
    ranked = np.argsort(-lengths, kind="stable")
    for kind, limit in ((lower < upper, most), (lower == upper, most + np.count_nonzero(~outside))):
        members = ranked[(chosen & kind)[ranked]]
        chosen[members[np.arange(len(members)) >= limit]] = False
    terms, table = rows.take(np.flatnonzero(chosen)), np.zeros((chosen.sum(), 1 + problem.size))
    table[terms.row, terms.second + 1] = terms.coefficient
    linear = LinearRows(table[:, 1:] * ~outside, lower[chosen] - table[:, 0], upper[chosen] - table[:, 0])
    return linear, ~chosen | is_mixed


def _side(rows: Quadratics, chosen: Ints, limits: Floats, sign: float) -> Quadratics:
    terms, ones = rows.take(chosen), np.full(len(chosen), ONE)
    return Quadratics.from_terms(
        len(chosen),
        np.concatenate([terms.row, np.arange(len(chosen))]),
        np.concatenate([terms.first, ones]),
        np.concatenate([terms.second, ones]),
        sign * np.concatenate([terms.coefficient, -limits[chosen]]),
    )
