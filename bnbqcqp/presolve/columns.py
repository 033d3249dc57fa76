"""Variables that are fixed, can be fixed, or are defined by a row."""

import numpy as np

from bnbqcqp.certify.exact import group_sums, two_product
from bnbqcqp.certify.ranges import ranges
from bnbqcqp.presolve.reduction import Presolved, occurrences, product_counts
from bnbqcqp.presolve.substitution import eliminate, fix, solve_for
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints, nearest_zero
from bnbqcqp.support.jit import kernel

# A pivot smaller than this share of the other coefficient would magnify the tolerance.
LEAST_PIVOT = 1e-3
# With a larger offset in x = a y + b, products of x would be differences of large numbers.
LARGEST_OFFSET = 1e3


def remove_fixed(problem: Problem) -> Presolved | None:
    fixed = (problem.lower == problem.upper).nonzero()[0]
    if not len(fixed) and not np.count_nonzero(problem.rows.second == ONE):
        return None
    return fix(problem, fixed, problem.lower[fixed])


def fix_dominated(problem: Problem) -> Presolved | None:
    """Dual fixing: move a variable to a bound if, all over the box, that harms no row or the objective."""
    functions, box = Quadratics.stack(problem.parts[:2]), np.array([problem.lower, problem.upper])
    sides = np.concatenate(([[-np.inf], [0.0]], [problem.row_lower, problem.row_upper]), axis=1)
    terms = functions.row, functions.first, functions.second, functions.coefficient
    falls_harm, rises_harm = _harms(*terms, box, sides)
    if np.count_nonzero(falls_harm & rises_harm) == problem.size:
        return None
    values = np.where(rises_harm, problem.lower, problem.upper)
    values = np.where(falls_harm | rises_harm, values, nearest_zero(problem.lower, problem.upper))
    fixed = np.flatnonzero(~(falls_harm & rises_harm) & np.isfinite(values))
    return fix(problem, fixed, values[fixed]) if len(fixed) else None


@kernel
def _harms(
    row: Ints, first: Ints, second: Ints, coefficient: Floats, box: Floats, sides: Floats
) -> tuple[Flags, Flags]:
    """Whose fall, and whose rise, may move a function towards a side. The slopes' signs are exact."""
    size, count, pairs = box.shape[1], 0, 0
    # A pair is a function and one of its variables. It has two sums: the least slope and the greatest.
    latest, owner = np.full(size, -1), np.empty((2 * len(row), 2), np.int64)
    group, parts = np.empty(8 * len(row), np.int64), np.empty(8 * len(row))
    for t in range(len(row)):
        for j, other in ((first[t], second[t]), (second[t], first[t])):
            if j == ONE:
                continue
            if latest[j] < 0 or owner[latest[j], 0] != row[t]:
                owner[pairs, 0], owner[pairs, 1], latest[j], pairs = row[t], j, pairs, pairs + 1
            for end in range(2):
                factor = 1.0 if other == ONE else box[end if coefficient[t] > 0 else 1 - end, other]
                parts[count], parts[count + 1] = two_product(coefficient[t], factor)
                group[count] = group[count + 1] = 2 * latest[j] + end
                count += 2
    slopes = group_sums(group[:count], parts[:count], np.zeros((1, 2 * pairs)))
    falls, rises = np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    for k in range(pairs):
        j, negative, positive = owner[k, 1], not slopes[2 * k] >= 0, not slopes[2 * k + 1] <= 0
        has_lower, has_upper = sides[0, owner[k, 0]] > -np.inf, sides[1, owner[k, 0]] < np.inf
        falls[j] |= (has_upper and negative) or (has_lower and positive)
        rises[j] |= (has_upper and positive) or (has_lower and negative)
    return falls, rises


def substitute_defined(problem: Problem) -> Presolved | None:
    """Variables that occur in one row and at most linearly in the objective, and whose bounds never bind.

    In an inequality the objective must push the variable against the row, which then holds as an equation.
    """
    rows, objective, size = problem.rows, problem.objective, problem.size
    single = ~problem.integer & (occurrences(rows, size) == 1)
    if not np.count_nonzero(single):
        return None
    single &= occurrences(objective, size, objective.first != ONE) == 0
    terms = (single[rows.second] & (rows.first == ONE) & (rows.second != ONE)).nonzero()[0]
    if not len(terms):
        return None
    cost = np.bincount(objective.second + 1, objective.coefficient, size + 1)[1:][rows.second[terms]]
    low, high = problem.row_lower[rows.row[terms]], problem.row_upper[rows.row[terms]]
    sides = np.where(cost * rows.coefficient[terms] > 0, low, high)
    usable = np.flatnonzero(np.isfinite(sides) & ((low == high) | (cost != 0)))
    if not len(usable):
        return None
    # One variable for each row, the one with the fewest bounds.
    bounds = (np.isfinite(problem.lower) * 1 + np.isfinite(problem.upper))[rows.second[terms]]
    usable = usable[np.argsort(bounds[usable], kind="stable")]
    if len(usable) > 1:
        usable = usable[np.unique(rows.row[terms[usable]], return_index=True)[1]]
    terms, sides = terms[usable], sides[usable]
    own = problem.lower[rows.second[terms]], problem.upper[rows.second[terms]]
    free = (own[0] == -np.inf) & (own[1] == np.inf)
    if not free.all():
        above, below = ranges(solve_for(problem, terms, sides), problem.lower, problem.upper, own)
        free = ((own[0] == -np.inf) | (above >= 0)) & ((own[1] == np.inf) | (below <= 0))
    return eliminate(problem, terms[free], sides[free]) if free.any() else None


def substitute_doubletons(problem: Problem) -> Presolved | None:
    """Solve equations a x + b y = c for x. The row is left to give y the bounds of x."""
    rows = problem.rows
    doubleton = (problem.row_lower == problem.row_upper) & (np.bincount(rows.row, minlength=rows.count) == 2)
    if not np.count_nonzero(doubleton):
        return None
    doubleton[rows.row[(rows.first != ONE) | (rows.second == ONE)]] = False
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
    stays_whole = problem.integer[y] & (slope == np.rint(slope)) & (offset == np.rint(offset))
    # Relaxators branch on a row x z = 0, and would not know it again as a y z + b z = 0.
    complementary = occurrences(rows, problem.size, np.bincount(rows.row)[rows.row] == 1) > 0
    largest_offset = np.where(
        in_products[x], np.where(complementary[x], 0.0, LARGEST_OFFSET), LARGEST_OFFSET**2
    )
    stable = (np.abs(slope) >= LEAST_PIVOT) & (np.abs(slope) <= 1 / LEAST_PIVOT)
    return stable & (np.abs(offset) <= largest_offset) & (stays_whole | ~problem.integer[x])
