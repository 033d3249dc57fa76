"""Replacing variables by functions of the others."""

from dataclasses import replace

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.certify.ranges import times
from bnbqcqp.presolve.reduction import (
    HARMLESS,
    LAST_DIGITS,
    Presolved,
    keep_rows,
    keep_variables,
    moved_sides,
    select_terms,
    with_constants,
)
from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats, Ints


def substitute(problem: Problem, variables: Ints, definitions: Quadratics) -> Presolved:
    """Put each definition in place of its variable, whose bounds are dropped.

    Definitions use only the variables that stay, and are affine for variables that occur in products.
    """
    size, kept = problem.size, np.ones(problem.size, dtype=bool)
    kept[variables] = False

    def restore(x: Floats) -> Floats:
        full = np.zeros(size)
        full[kept] = x
        full[variables] = definitions(full)
        return full

    reduced = keep_variables(rewritten(problem, variables, definitions, LAST_DIGITS), kept)
    return Presolved(reduced, restore, lambda x: x[kept])


def rewritten(problem: Problem, variables: Ints, definitions: Quadratics, noise: float) -> Problem:
    """The functions with each definition in place of its variable. Constants move from rows to their sides.

    Sums are exact, and are rounded once. A coefficient below the share `noise` of its parts vanishes: it is
    the rounding of a definition, and would bound an unbounded variable.
    """
    stay = np.append(np.setdiff1d(np.arange(problem.size), variables), ONE)
    # Function j is the value of variable j, and the last one is 1.
    values = Quadratics.from_terms(
        problem.size + 1,
        np.concatenate([stay % (problem.size + 1), variables[definitions.row]]),
        np.concatenate([np.full(len(stay), ONE), definitions.first]),
        np.concatenate([stay, definitions.second]),
        np.concatenate([np.ones(len(stay)), definitions.coefficient]),
    )

    def composed(functions: Quadratics) -> Quadratics:
        return _summed(functions.count, *_expanded(functions, values), noise)

    keys, parts = _expanded(problem.rows, values)
    constant = keys[2] == ONE
    lower, upper = moved_sides(problem, keys[0, constant], parts[:, constant])
    sizes = np.bincount(keys[0, constant], np.abs(parts[0, constant]), problem.rows.count)
    residue = np.minimum(noise * sizes, HARMLESS)
    vanishes = (lower == upper) & (np.abs(upper) <= residue)
    return replace(
        problem,
        objective=composed(problem.objective),
        rows=_summed(problem.rows.count, keys[:, ~constant], parts[:, ~constant], noise),
        row_lower=np.where(vanishes | ((lower > 0) & (lower <= residue)), 0.0, lower),
        row_upper=np.where(vanishes | ((upper < 0) & (-upper <= residue)), 0.0, upper),
        psd=tuple(PsdConstraint(block.size, composed(block.entries)) for block in problem.psd),
    )


def fix(problem: Problem, variables: Ints, values: Floats) -> Presolved:
    return substitute(problem, variables, with_constants(Quadratics.zeros(len(values)), values))


def solve_for(problem: Problem, pivots: Ints, sides: Floats) -> Quadratics:
    """For linear terms of distinct rows, the value of each one's variable when its row equals its side."""
    rows, others = problem.rows, np.ones(len(problem.rows.row), dtype=bool)
    others[pivots] = False
    rest = select_terms(rows, others).take(rows.row[pivots])
    rest = with_constants(rest, -sides)
    coefficient = -rest.coefficient / rows.coefficient[pivots][rest.row]
    return Quadratics.from_terms(rest.count, rest.row, rest.first, rest.second, coefficient)


def eliminate(problem: Problem, pivots: Ints, sides: Floats) -> Presolved:
    """Substitute the variables of `solve_for`. Each row is left to state the bounds of its variable."""
    rows = problem.rows
    row, variables = rows.row[pivots], rows.second[pivots]
    slope, each = rows.coefficient[pivots], np.arange(len(pivots))
    least, most = times(np.sign(slope), problem.lower[variables], problem.upper[variables])
    row_lower, row_upper = problem.row_lower.copy(), problem.row_upper.copy()
    row_lower[row] = exact.directed_sums(each, np.array(exact.product(-np.abs(slope), most)), sides, -np.inf)
    row_upper[row] = exact.directed_sums(each, np.array(exact.product(-np.abs(slope), least)), sides, np.inf)
    others = np.ones(len(rows.row), dtype=bool)
    others[pivots] = False
    bounded = replace(problem, rows=select_terms(rows, others), row_lower=row_lower, row_upper=row_upper)
    bounded = keep_rows(bounded, np.isfinite(row_lower) | np.isfinite(row_upper))
    return substitute(bounded, variables, solve_for(problem, pivots, sides))


def _expanded(functions: Quadratics, values: Quadratics) -> tuple[Ints, Floats]:
    """The row and the variables of each new term, and in columns the parts of its coefficient."""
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
    parts = exact.triple_product(
        functions.coefficient[term], values.coefficient[left], values.coefficient[right]
    )
    return np.stack([functions.row[term], factors[2], factors[3]]), parts


def _summed(count: int, keys: Ints, parts: Floats, noise: float) -> Quadratics:
    order = np.lexsort(keys[::-1])
    keys, parts = keys[:, order], parts[:, order]
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    group, (row, first, second) = np.cumsum(is_new) - 1, keys[:, is_new]
    sums = exact.sums(group, parts, len(row))
    is_noise = np.abs(sums) < noise * np.bincount(group, np.abs(parts[0]))
    is_noise &= (second != ONE) | (np.abs(sums) <= HARMLESS)
    return Quadratics.from_terms(count, row, first, second, np.where(is_noise, 0.0, sums))
