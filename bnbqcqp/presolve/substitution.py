"""Replacing variables by functions of the others."""

from dataclasses import replace

import numpy as np

from bnbqcqp.presolve.intervals import times
from bnbqcqp.presolve.reduction import (
    LAST_DIGITS,
    Presolved,
    keep_rows,
    keep_variables,
    select_terms,
    with_constants,
)
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats, Ints


def substitute(problem: Problem, variables: Ints, definitions: Quadratics) -> Presolved:
    """Put each definition in place of its variable, whose bounds are dropped.

    Definitions use only the variables that stay, and are affine for variables that occur in products.
    """
    size, kept = problem.size, np.ones(problem.size, dtype=bool)
    kept[variables] = False
    stay = np.append(np.flatnonzero(kept), ONE)
    # Function j is the value of variable j, and the last one is 1.
    values = Quadratics.from_terms(
        size + 1,
        np.concatenate([stay % (size + 1), variables[definitions.row]]),
        np.concatenate([np.full(len(stay), ONE), definitions.first]),
        np.concatenate([stay, definitions.second]),
        np.concatenate([np.ones(len(stay)), definitions.coefficient]),
    )

    def restore(x: Floats) -> Floats:
        full = np.zeros(size)
        full[kept] = x
        full[variables] = definitions(full)
        return full

    reduced = keep_variables(problem, kept, lambda functions: _compose(functions, values))
    return Presolved(reduced, restore, lambda x: x[kept])


def fix(problem: Problem, variables: Ints, values: Floats) -> Presolved:
    return substitute(problem, variables, with_constants(Quadratics.zeros(len(values)), values))


def solve_for(problem: Problem, pivots: Ints, sides: Floats) -> Quadratics:
    """For linear terms of distinct rows, the value of each one's variable when its row equals its side."""
    rows, others = problem.rows, np.ones(len(problem.rows.row), dtype=bool)
    others[pivots] = False
    rest = select_terms(rows, others).take(rows.row[pivots])
    return with_constants(rest, -sides).scaled(-1 / rows.coefficient[pivots])


def eliminate(problem: Problem, pivots: Ints, sides: Floats) -> Presolved:
    """Substitute the variables of `solve_for`. Each row is left to state the bounds of its variable."""
    rows = problem.rows
    row, variables = rows.row[pivots], rows.second[pivots]
    low, high = times(rows.coefficient[pivots], problem.lower[variables], problem.upper[variables])
    row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
    row_lower[row], row_upper[row] = sides - high, sides - low
    others = np.ones(len(rows.row), dtype=bool)
    others[pivots] = False
    bounded = replace(problem, rows=select_terms(rows, others), row_lower=row_lower, row_upper=row_upper)
    bounded = keep_rows(bounded, np.isfinite(row_lower) | np.isfinite(row_upper))
    return substitute(bounded, variables, solve_for(problem, pivots, sides))


def _compose(functions: Quadratics, values: Quadratics) -> Quadratics:
    starts = np.searchsorted(values.row, np.arange(values.count + 1))
    first, second = functions.first % values.count, functions.second % values.count
    lefts, rights = np.diff(starts)[first], np.diff(starts)[second]
    products = lefts * rights
    term = np.repeat(np.arange(len(first)), products)
    left, right = np.divmod(np.arange(len(term)) - (np.cumsum(products) - products)[term], rights[term])
    left, right = left + starts[first[term]], right + starts[second[term]]
    # Of the four factors at most two are variables, and ONE sorts before them.
    factors = np.sort([values.first[left], values.second[left], values.first[right], values.second[right]], 0)
    assert (factors[1] == ONE).all()
    coefficient = functions.coefficient[term] * values.coefficient[left] * values.coefficient[right]
    return _summed(functions.count, np.stack([functions.row[term], factors[2], factors[3]]), coefficient)


def _summed(count: int, keys: Ints, coefficient: Floats) -> Quadratics:
    """Add up repeated terms. What cancels must vanish, or its residue would bound an unbounded variable."""
    order = np.lexsort(keys[::-1])
    keys, coefficient = keys[:, order], coefficient[order]
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    group = np.cumsum(is_new) - 1
    sums, sizes = np.bincount(group, coefficient), np.bincount(group, np.abs(coefficient))
    row, first, second = keys[:, is_new]
    return Quadratics.from_terms(count, row, first, second, sums * (np.abs(sums) > LAST_DIGITS * sizes))
