"""Rows that are linear in the reciprocals of their variables, as harmonic means and polar curves are.

For positive variables,  a x y + b x z + c y z <= 0  is  a / z + b / y + c / x <= 0,  also where one of the
three is the constant 1. With a variable u and a row  u x = 1  for each reciprocal, it is a linear row with
the same coefficients, which a relaxation holds exactly.
"""

import numpy as np

from bnbqcqp.presolve.extension import with_variables
from bnbqcqp.presolve.reduction import Presolved
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Ints

# The secant of 1 / x says little over an interval whose ends differ by a larger factor.
WIDEST = 100.0


def with_reciprocals(problem: Problem) -> Presolved | None:
    """The problem with the reciprocals as its last variables, or None unless that leaves fewer products."""
    rows, size = problem.rows, problem.size
    terms = _triangles(problem)
    if not terms.size:
        return None
    # Divided by all three variables, each term becomes the reciprocal of the one that it lacks.
    lacking = np.stack([rows.second[terms[2]], rows.first[terms[2]], rows.first[terms[0]]])
    inverted = np.setdiff1d(lacking, [ONE])
    kept = np.delete(np.arange(len(rows.row)), terms)
    new, ones = np.arange(len(inverted)), np.ones(len(inverted))
    columns = np.where(lacking == ONE, ONE, size + np.searchsorted(inverted, lacking))
    rewritten = Quadratics.from_terms(
        rows.count + len(new),
        np.concatenate([rows.row[kept], rows.row[terms.ravel()], rows.count + new]),
        np.concatenate([rows.first[kept], np.full(terms.size, ONE), inverted]),
        np.concatenate([rows.second[kept], columns.ravel(), size + new]),
        np.concatenate([rows.coefficient[kept], rows.coefficient[terms.ravel()], ones]),
    )
    if _count_products(rewritten, size + len(new)) >= _count_products(rows, size):
        return None
    lower, upper = problem.lower[inverted], problem.upper[inverted]
    box = np.nextafter(1 / upper, 0.0), np.nextafter(1 / lower, np.inf)
    return with_variables(
        problem, "reciprocal", box, rewritten, 1.0, lambda x: 1 / np.clip(x[inverted], lower, upper)
    )


def _triangles(problem: Problem) -> Ints:
    """A column for each such row, with its terms x y, x z and y z."""
    rows = problem.rows
    has_three = np.flatnonzero(np.bincount(rows.row, minlength=rows.count) == 3)
    terms = np.searchsorted(rows.row, has_three) + np.arange(3)[:, None]
    (x, again_x, y), (again_y, z, again_z) = rows.first[terms], rows.second[terms]
    chosen = (x == again_x) & (y == again_y) & (z == again_z) & (x < y) & (y < z)
    is_positive = np.append(
        (problem.lower > 0) & (problem.upper <= WIDEST * problem.lower) & ~problem.integer, True
    )
    chosen &= is_positive[x] & is_positive[y] & is_positive[z]
    for side in (problem.row_lower[has_three], problem.row_upper[has_three]):
        chosen &= (side == 0) | np.isinf(side)
    return terms[:, chosen]


def _count_products(rows: Quadratics, size: int) -> int:
    return len(np.unique((rows.first * size + rows.second)[rows.first != ONE]))
