"""How near the bound must come to a point's value.

The gap is relative, which no bound can meet at a value of 0. So unless the user gives `abs_gap`, an absolute
part is taken from the objective's own size. Multiplying the objective by a number multiplies this part too.
"""

import math
from functools import cached_property

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.presolve.scaling import ORDINARY
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, with_one
from bnbqcqp.support.arrays import Flags, Floats, Ints, finite_sizes
from bnbqcqp.support.jit import kernel

# The level stays just inside the gap, so that rounding cannot leave the gap open.
GAP_SHARE = 1 - 1e-6
# A value counts as zero below this share of what the weakest variable adds to the objective, or below this
# share of its own terms, which cancel. But never above the third number, whatever the objective's size.
ZERO_SHARE, CANCELLED_SHARE, LARGEST_ZERO = 1e-6, 1e-9, 1e-6
# Any other value is found to this share of that zero, where the relative gap would ask for more.
FINE_SHARE = 1e-2
# A variable below this share of the strongest one does not count as the weakest.
NEGLIGIBLE_SHARE = 1e-6
# How many rows deep a variable inherits a small size, as t does from t >= s and s = 1e-9 f(x).
SIZE_PASSES = 3
# No coefficient is magnified past 2 to this power, far from overflow.
LARGEST_EXPONENT = 500


def magnifier(problem: Problem) -> float:
    """The power of two that brings a tiny objective to size 1, for which the search is tuned."""
    strongest = _effects(problem)[1]
    if strongest >= 1 / ORDINARY:
        return 1.0
    largest = np.abs(problem.objective.coefficient).max()
    return 2.0 ** min(
        -math.floor(math.log2(strongest)), max(0, LARGEST_EXPONENT - max(0, math.frexp(largest)[1]))
    )


class Gap:
    """Values are of the minimised objective, times `magnified`. `terms` is the size of its terms."""

    def __init__(self, problem: Problem, options: Options, magnified: float) -> None:
        self._problem, self._relative, self._magnified = problem, options.rel_gap, magnified
        self._absolute = options.abs_gap and options.abs_gap * magnified

    def proof(self, value: float, terms: float) -> float:
        """The bound that makes a point of this value optimal."""
        gap = GAP_SHARE * max(self._absolute_part(value, terms), self._relative * abs(value))
        proof = value - gap
        return math.nextafter(proof, math.inf) if value - proof > gap else proof

    def last_resort(self, terms: float) -> float:
        """The gap that does for a search which can go no further: the accuracy of the relaxations."""
        size = max(terms, self._effects[1])
        return min(LARGEST_ZERO, ZERO_SHARE * size) if self._absolute is None else 0.0

    def size(self, value: float) -> float:
        """That of a value, and near 0 that of the objective's weakest variable."""
        return max(abs(value), self._effects[0])

    def _absolute_part(self, value: float, terms: float) -> float:
        if self._absolute is not None:
            return self._absolute
        if self._relative * abs(value) >= LARGEST_ZERO:
            return 0.0
        zero = min(LARGEST_ZERO, max(ZERO_SHARE * self._effects[0], CANCELLED_SHARE * terms))
        return max(FINE_SHARE * zero, min(zero, zero + value) if value <= zero else 0.0)

    @cached_property
    def _effects(self) -> tuple[float, float]:
        weakest, strongest = _effects(self._problem)
        return weakest * self._magnified, strongest * self._magnified


def _effects(problem: Problem) -> tuple[float, float]:
    """The largest term of the objective's weakest variable, and of its strongest. 1 for a constant."""
    objective, effects = problem.objective, np.zeros(problem.size + 1)
    sizes = np.abs(objective.terms_at(_typical_sizes(problem)))
    for factor in (objective.first, objective.second):
        np.maximum.at(effects, factor, sizes)
    effects = effects[:-1][effects[:-1] > 0]
    if not len(effects):
        return 1.0, 1.0
    return float(max(effects.min(), NEGLIGIBLE_SHARE * effects.max())), float(effects.max())


def _typical_sizes(problem: Problem) -> Floats:
    """1 for each variable, unless its interval is narrower, or at less it outweighs the rest of a row."""
    rows, sizes = problem.rows, with_one(np.minimum(np.fmax(problem.upper - problem.lower, 0.0), 1.0))
    sides = np.maximum(finite_sizes(problem.row_lower), finite_sizes(problem.row_upper))
    terms = rows.row.searchsorted(np.arange(rows.count + 1)), rows.first, rows.second, rows.coefficient
    for _ in range(SIZE_PASSES):
        sizes = _inherited(*terms, sides, problem.integer, sizes)
    return sizes[:-1]


@kernel
def _inherited(
    start: Ints, first: Ints, second: Ints, coefficient: Floats, sides: Floats, integer: Flags, sizes: Floats
) -> Floats:
    """A continuous variable whose linear term is the largest of a row shrinks to match the rest of it."""
    shrunk = sizes.copy()
    for i in range(len(sides)):
        lead, largest, rest = -1, 0.0, 0.0
        for t in range(start[i], start[i + 1]):
            term = abs(coefficient[t] * sizes[first[t]] * sizes[second[t]])
            lead, largest, rest = (
                t if term > largest else lead,
                max(largest, term),
                max(rest, min(largest, term)),
            )
        j, is_alone = second[lead] if lead >= 0 else ONE, rest < largest
        if is_alone and j != ONE and first[lead] == ONE and not integer[j] and max(rest, sides[i]) > 0:
            shrunk[j] = min(shrunk[j], max(rest, sides[i]) / abs(coefficient[lead]))
    return shrunk
