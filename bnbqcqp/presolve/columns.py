"""Variables that are fixed, can be fixed, or are defined by a row."""

import numpy as np

from bnbqcqp.backends.derivatives import slope_terms
from bnbqcqp.certify import exact
from bnbqcqp.certify.ranges import ranges, times
from bnbqcqp.presolve.reduction import Presolved, occurrences, product_counts
from bnbqcqp.presolve.substitution import eliminate, fix, solve_for
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics, with_one
from bnbqcqp.support.arrays import Flags, Floats, Ints, distinct, nearest_zero

# A pivot smaller than this share of the other coefficient would magnify the tolerance.
LEAST_PIVOT = 1e-3
# With a larger offset in x = a y + b, products of x would be differences of large numbers.
LARGEST_OFFSET = 1e3


def remove_fixed(problem: Problem) -> Presolved | None:
    fixed = np.flatnonzero(problem.lower == problem.upper)
    if not len(fixed) and not (problem.rows.second == ONE).any():
        return None
    return fix(problem, fixed, problem.lower[fixed])


def fix_dominated(problem: Problem) -> Presolved | None:
    """Dual fixing: move a variable to a bound if, all over the box, that harms no row or the objective."""
    falls_harm, rises_harm = np.zeros((2, problem.size), dtype=bool)
    row, variable, low, high = _slopes(Quadratics.stack(problem.parts[:2]), problem.lower, problem.upper)
    has_lower = np.concatenate(([False], problem.row_lower > -np.inf))[row]
    has_upper = np.concatenate(([True], problem.row_upper < np.inf))[row]
    negative, positive = ~(low >= 0), ~(high <= 0)
    falls_harm[variable[(has_upper & negative) | (has_lower & positive)]] = True
    rises_harm[variable[(has_upper & positive) | (has_lower & negative)]] = True
    if (falls_harm & rises_harm).all():
        return None
    values = np.where(rises_harm, problem.lower, problem.upper)
    values = np.where(falls_harm | rises_harm, values, nearest_zero(problem.lower, problem.upper))
    fixed = np.flatnonzero(~(falls_harm & rises_harm) & np.isfinite(values))
    return fix(problem, fixed, values[fixed]) if len(fixed) else None


def _slopes(functions: Quadratics, lower: Floats, upper: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Each function and variable that go together, and the range of that partial derivative."""
    row, variable, other, coefficient = slope_terms(functions)
    pairs = row * len(lower) + variable
    entry = (keys := distinct(pairs)).searchsorted(pairs)
    ends = times(np.sign(coefficient), with_one(lower)[other], with_one(upper)[other])
    low, high = (exact.sums_of_products(entry, np.abs(coefficient), end, len(keys)) for end in ends)
    row, variable = np.divmod(keys, max(1, len(lower)))
    return row, variable, low, high


def substitute_defined(problem: Problem) -> Presolved | None:
    """Variables that occur in one row and at most linearly in the objective, and whose bounds never bind.

    In an inequality the objective must push the variable against the row, which then holds as an equation.
    """
    rows, objective, size = problem.rows, problem.objective, problem.size
    single = ~problem.integer & (occurrences(rows, size) == 1)
    if not single.any():
        return None
    single &= occurrences(objective, size, objective.first != ONE) == 0
    terms = np.flatnonzero(np.append(single, False)[rows.second] & (rows.first == ONE))
    cost = np.bincount(objective.second + 1, objective.coefficient, size + 1)[1:][rows.second[terms]]
    low, high = problem.row_lower[rows.row[terms]], problem.row_upper[rows.row[terms]]
    sides = np.where(cost * rows.coefficient[terms] > 0, low, high)
    usable = np.flatnonzero(np.isfinite(sides) & ((low == high) | (cost != 0)))
    if not len(usable):
        return None
    # One variable for each row, the one with the fewest bounds.
    bounds = (np.isfinite(problem.lower) * 1 + np.isfinite(problem.upper))[rows.second[terms]]
    usable = usable[np.argsort(bounds[usable], kind="stable")]
    usable = usable[np.unique(rows.row[terms[usable]], return_index=True)[1]]
    terms, sides = terms[usable], sides[usable]
    own = problem.lower[rows.second[terms]], problem.upper[rows.second[terms]]
    above, below = ranges(solve_for(problem, terms, sides), problem.lower, problem.upper, own)
    free = ((own[0] == -np.inf) | (above >= 0)) & ((own[1] == np.inf) | (below <= 0))
    return eliminate(problem, terms[free], sides[free]) if free.any() else None


def substitute_doubletons(problem: Problem) -> Presolved | None:
    """Solve equations a x + b y = c for x. The row is left to give y the bounds of x."""
    rows = problem.rows
    is_linear = (rows.first == ONE) & (rows.second != ONE)
    doubleton = (problem.row_lower == problem.row_upper) & (rows.sum_by_row(is_linear * 1.0) == 2)
    doubleton &= np.bincount(rows.row, minlength=rows.count) == 2
    terms = np.flatnonzero(doubleton[rows.row])
    if not len(terms):
        return None
    partners = terms.reshape(-1, 2)[:, ::-1].ravel()
    products = product_counts(problem)
    allowed = _can_pivot(problem, terms, partners, products > 0)
    terms, partners = terms[allowed], partners[allowed]
    order = np.argsort(products[rows.second[terms]], kind="stable")
    gone: set[int] = set()
    needed: set[int] = set()
    chosen = []
    for term, x, y in np.stack([terms, rows.second[terms], rows.second[partners]], axis=1)[order].tolist():
        if x not in gone and x not in needed and y not in gone:
            gone.add(x)
            needed.add(y)
            chosen.append(term)
    pivots = np.array(chosen, dtype=np.int64)
    return eliminate(problem, pivots, problem.row_upper[rows.row[pivots]]) if chosen else None


def _can_pivot(problem: Problem, terms: Ints, partners: Ints, in_products: Flags) -> Flags:
    rows = problem.rows
    x, y = rows.second[terms], rows.second[partners]
    slope = rows.coefficient[partners] / rows.coefficient[terms]
    offset = problem.row_upper[rows.row[terms]] / rows.coefficient[terms]
    stays_whole = problem.integer[y] & (slope == np.round(slope)) & (offset == np.round(offset))
    # Relaxators branch on a row x z = 0, and would not know it again as a y z + b z = 0.
    complementary = occurrences(rows, problem.size, np.bincount(rows.row)[rows.row] == 1) > 0
    largest_offset = np.where(
        in_products[x], np.where(complementary[x], 0.0, LARGEST_OFFSET), LARGEST_OFFSET**2
    )
    stable = (np.abs(slope) >= LEAST_PIVOT) & (np.abs(slope) <= 1 / LEAST_PIVOT)
    return stable & (np.abs(offset) <= largest_offset) & (stays_whole | ~problem.integer[x])
