"""Replacing variables by functions of the others.

Each new coefficient is the exact sum of its parts, rounded once. No coefficient is dropped for being small.
Where one would consist mostly of the rounding of its parts, the variable stays.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.decimals import is_rounded
from bnbqcqp.certify.ranges import times
from bnbqcqp.presolve.reduction import Presolved, keep_rows, keep_variables, with_constants
from bnbqcqp.presolve.sides import CANCELLED, Constants, moved_side, moved_sides
from bnbqcqp.problem import Problem, PsdConstraint, changed
from bnbqcqp.quadratics import ONE, Quadratics, like_terms, with_one
from bnbqcqp.support.arrays import Flags, Floats, Ints, finite_sizes
from bnbqcqp.support.jit import kernel

# A coefficient is spoilt if it is below this share of its rounded parts, or a part is below this share of it.
SPOILT_SUM, SPOILT_PART = 1e-3, 1e-13


class _Expansion(NamedTuple):
    """Functions with their definitions multiplied out. The arrays have an entry for each product of terms."""

    functions: Quadratics
    row: Ints
    factors: Ints  # the two new variables, in two rows
    sources: Ints  # the two old ones
    parts: Floats  # four rows that add up to the coefficient
    doubtful: Floats  # its size, if some factor of it is rounded
    group: Ints  # the number of its like terms, and of their coefficient in `totals`
    totals: Floats

    def spoilers(self) -> Ints:
        """The old variables behind a coefficient that rounding has spoilt."""
        total, size = np.abs(self.totals)[self.group], np.abs(self.parts[0])
        spoilt = (total != 0) & ((total < SPOILT_SUM * self.doubtful) | (size < SPOILT_PART * total))
        spoilt = np.bincount(self.group, spoilt)[self.group] > 0
        return self.sources[:, spoilt & (self.factors[1] != ONE)].ravel()


def rewritten(problem: Problem, variables: Ints, definitions: Quadratics) -> tuple[Problem, Flags]:
    """The functions with each definition in place of its variable, and which of those spoil a coefficient.

    The box must be that of the new variables. Constants move from rows to their sides.
    """
    is_gone = np.bincount(variables, minlength=problem.size) > 0
    stay = np.append(np.flatnonzero(~is_gone), ONE)
    # Function j is the value of variable j, and the last one is 1.
    values = Quadratics.from_terms(
        problem.size + 1,
        np.concatenate([stay % (problem.size + 1), variables[definitions.row]]),
        np.concatenate([np.full(len(stay), ONE), definitions.first]),
        np.concatenate([stay, definitions.second]),
        np.concatenate([np.ones(len(stay)), definitions.coefficient]),
    )
    expansion = _expanded(Quadratics.stack(problem.parts), values)
    ends = [0, *accumulate(part.count for part in problem.parts)]
    objective, rows, *blocks = (expansion.functions.between(*span) for span in pairwise(ends))
    rows = rows.select(rows.second != ONE)
    # The doubt about a coefficient that has cancelled reaches as far as its variables do.
    reach = with_one(finite_sizes(np.maximum(-problem.lower, problem.upper)))
    row, factors, doubts = expansion.row - 1, expansion.factors, expansion.doubtful
    in_rows, size = (row >= 0) & (row < rows.count), np.abs(expansion.totals)[expansion.group]
    constant = in_rows & (factors[1] == ONE)
    counts = constant | (in_rows & (size > 0) & (size < CANCELLED * doubts))
    weights = doubts * (reach[factors[0]] * reach[factors[1]])
    doubtful = np.bincount(row[counts], weights[counts], rows.count).astype(float)
    new = changed(problem, objective=objective, rows=rows)
    if blocks:
        psd = tuple(PsdConstraint(old.size, block) for old, block in zip(problem.psd, blocks, strict=True))
        new = replace(new, psd=psd)
    if np.count_nonzero(counts):
        new = moved_sides(new, Constants(row[constant], expansion.parts[:, constant], doubtful))
    return new, np.bincount(expansion.spoilers() + 1, minlength=problem.size + 1)[variables + 1] > 0


def fix(problem: Problem, variables: Ints, values: Floats) -> Presolved | None:
    """None if every variable has to stay."""
    definitions = Quadratics.linear(len(values), np.arange(len(values)), np.full(len(values), ONE), values)
    return _substitute(variables, lambda chosen: (problem, definitions.take(chosen)))


def solve_for(problem: Problem, pivots: Ints, sides: Floats) -> Quadratics:
    """For linear terms of distinct rows, the value of each one's variable when its row equals its side."""
    rows, others = problem.rows, np.ones(len(problem.rows.row), dtype=bool)
    others[pivots] = False
    rest = with_constants(rows.select(others).take(rows.row[pivots]), -sides)
    return rest.with_coefficients(-rest.coefficient / rows.coefficient[pivots][rest.row])


def eliminate(problem: Problem, pivots: Ints, sides: Floats) -> Presolved | None:
    """Substitute the variables of `solve_for`. Each row is left to state the bounds of its variable."""

    def prepared(chosen: Ints) -> tuple[Problem, Quadratics]:
        arguments = problem, pivots[chosen], sides[chosen]
        return _with_rows_for_bounds(*arguments), solve_for(*arguments)

    return _substitute(problem.rows.second[pivots], prepared)


def _substitute(variables: Ints, prepared: Callable[[Ints], tuple[Problem, Quadratics]]) -> Presolved | None:
    """Replace the variables that spoil no coefficient, and drop their bounds.

    `prepared` gives the problem and the definitions for a choice among them. Definitions use only the
    variables that stay, and are affine for variables that occur in products.
    """
    chosen = np.arange(len(variables))
    while True:
        problem, definitions = prepared(chosen)
        new, spoils = rewritten(problem, variables[chosen], definitions)
        if not spoils.any():
            break
        if not len(chosen := chosen[~spoils]):
            return None
    size, gone, kept = problem.size, variables[chosen], np.ones(problem.size, dtype=bool)
    kept[gone] = False

    def restore(x: Floats) -> Floats:
        full = np.zeros(size)
        full[kept] = x
        full[gone] = definitions(full)
        return full

    return Presolved(keep_variables(new, kept), restore, lambda x: x[kept])


def _with_rows_for_bounds(problem: Problem, pivots: Ints, sides: Floats) -> Problem:
    """The rows without their pivots, between the sides at which those reach their bounds."""
    rows = problem.rows
    row, variables, slope = rows.row[pivots], rows.second[pivots], rows.coefficient[pivots]
    if np.isinf(problem.lower[variables]).all() and np.isinf(problem.upper[variables]).all():
        is_left = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
        is_left[row] = False
        return keep_rows(problem, is_left)
    others = np.ones(len(rows.row), dtype=bool)
    others[pivots] = False
    rest, row_lower, row_upper = (
        rows.select(others),
        problem.row_lower.copy(),
        problem.row_upper.copy(),
    )
    row_lower[row] = row_upper[row] = sides
    least, most = times(np.sign(slope), problem.lower[variables], problem.upper[variables])

    def moved(side: Floats, way: float, end: Floats) -> Floats:
        parts, doubtful = np.array(exact.product(np.abs(slope), end)), np.zeros(rows.count)
        doubtful[row] = np.where((is_rounded(slope) | is_rounded(end)) & np.isfinite(end), abs(parts[0]), 0)
        return moved_side(rest, side, way, Constants(row, parts, doubtful), np.zeros(rows.count, dtype=bool))

    row_lower, row_upper = moved(row_lower, -1.0, most), moved(row_upper, 1.0, least)
    bounded = changed(problem, rows=rest, row_lower=row_lower, row_upper=row_upper)
    return keep_rows(bounded, np.isfinite(row_lower) | np.isfinite(row_upper))


def _expanded(functions: Quadratics, values: Quadratics) -> _Expansion:
    starts, old = (
        values.row.searchsorted(np.arange(values.count + 1)),
        np.array([functions.first, functions.second]),
    )
    term, factors, numbers = _products(
        old, functions.coefficient, starts, values.first, values.second, values.coefficient
    )
    parts, row = exact.triple_product(*numbers), functions.row[term]
    order, is_new = like_terms(row, *factors)
    group, leaders = np.empty(len(row), dtype=np.int64), np.arange(len(row))[order][is_new]
    group[order] = np.cumsum(is_new) - 1
    sums = exact.sums(group, parts, len(leaders))
    return _Expansion(
        Quadratics(functions.count, row[leaders], factors[0, leaders], factors[1, leaders], sums).select(
            sums != 0
        ),
        row,
        factors,
        old[:, term],
        parts,
        np.abs(parts[0]) * is_rounded(numbers).any(axis=0),
        group,
        sums,
    )


@kernel
def _products(
    old: Ints, coefficient: Floats, starts: Ints, first: Ints, second: Ints, values: Floats
) -> tuple[Ints, Ints, Floats]:
    """For each product of the terms of two definitions: the old term, two variables and three numbers."""
    size, count = len(starts) - 1, 0
    for t in range(len(coefficient)):
        i, j = old[0, t] % size, old[1, t] % size
        count += (starts[i + 1] - starts[i]) * (starts[j + 1] - starts[j])
    term, factors, numbers = np.empty(count, np.int64), np.empty((2, count), np.int64), np.empty((3, count))
    count = 0
    for t in range(len(coefficient)):
        i, j = old[0, t] % size, old[1, t] % size
        for left in range(starts[i], starts[i + 1]):
            for right in range(starts[j], starts[j + 1]):
                # Only the definition of a variable in no product has products, and that one is on the right.
                assert first[left] == ONE and (first[right] == ONE or second[left] == ONE)
                other = max(second[left], first[right])
                factors[0, count], factors[1, count] = min(other, second[right]), max(other, second[right])
                numbers[0, count], numbers[1, count], numbers[2, count] = (
                    coefficient[t],
                    values[left],
                    values[right],
                )
                term[count], count = t, count + 1
    return term, factors, numbers
