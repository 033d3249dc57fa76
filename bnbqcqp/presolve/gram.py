"""Recognising Z = PP' as the constraint that Z is positive semidefinite.

The two are equivalent when P occurs nowhere else, has room for a Cholesky factor, and has only bounds that
every such factor meets: |P_ik| <= sqrt(Z_ii), and P_ii >= 0.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.ranges import ranges
from bnbqcqp.certify.semidefinite import components
from bnbqcqp.presolve.reduction import (
    HARMLESS,
    Presolved,
    keep_rows,
    keep_variables,
    occurrences,
    with_constants,
)
from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints


class Factor(NamedTuple):
    variables: Ints  # the matrix P, with -1 where it has no variable
    rows: Ints  # the equations, in the order of the lower triangle
    product: PsdConstraint  # what they say that PP' equals


def recognise_factors(problem: Problem) -> Presolved | None:
    """Replace each factor and its equations by a PSD constraint, appended to `problem.psd`."""
    candidate = _candidates(problem)
    factors = [f for f in _factors(problem, candidate) if _bounds_are_implied(problem, f)]
    if not factors:
        return None
    size = problem.size
    kept, kept_rows = np.ones(size, dtype=bool), np.ones(problem.rows.count, dtype=bool)
    for factor in factors:
        kept[factor.variables[factor.variables >= 0]] = kept_rows[factor.rows] = False

    def restore(x: Floats) -> Floats:
        full = np.zeros(size)
        full[kept] = x
        for variables, _, product in factors:
            triangle = np.tril_indices(product.size)
            full[variables[triangle]] = cholesky(product(full))[triangle]
        return full

    conic = replace(keep_rows(problem, kept_rows), psd=(*problem.psd, *(f.product for f in factors)))
    return Presolved(keep_variables(conic, kept), restore, lambda x: x[kept])


def cholesky(matrix: Floats) -> Floats:
    """A lower triangular factor of the nearest PSD matrix, singular or not, with no negative diagonal."""
    if not np.isfinite(matrix).all():
        return np.full_like(matrix, np.nan)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    factor = np.linalg.qr((vectors * np.sqrt(np.maximum(eigenvalues, 0.0))).T).R.T
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)


def _candidates(problem: Problem) -> Flags:
    """The continuous variables that occur only in equations, and only in products with each other."""
    rows, size = problem.rows, problem.size
    equation = (problem.row_lower == problem.row_upper)[rows.row]
    if not (equation & (rows.first != ONE)).any():
        return np.zeros(size, dtype=bool)
    candidate = ~problem.integer & (occurrences(rows, size) > 0)
    for functions in (problem.objective, *problem.parts[2:]):
        candidate &= occurrences(functions, size) == 0
    candidate &= occurrences(rows, size, ~equation | (rows.first == ONE)) == 0
    if not candidate.any():
        return candidate
    product = rows.first != ONE
    component = components(size, rows.first[product], rows.second[product])
    return ~np.isin(component, component[~candidate])


def _factors(problem: Problem, candidate: Flags) -> Iterator[Factor]:
    chosen = np.append(candidate, False)[problem.rows.second]
    if not chosen.any():
        return
    products, rest = problem.rows.select(chosen), problem.rows.select(~chosen)
    size, first, second = problem.size, products.first, products.second
    column = components(size, first, second)
    equation = size + products.row
    block = components(size + products.count, np.append(first, second), np.tile(equation, 2))[first]
    order = np.argsort(block, kind="stable")
    for terms in np.split(order, np.flatnonzero(np.diff(block[order])) + 1):
        # The smallest factor worth having is 2 by 2, with four products.
        found = _arrange(products, terms, column) if len(terms) >= 4 else None
        if found is not None:
            variables, rows, weights = found
            entries = with_constants(rest.take(rows), -problem.row_upper[rows]).scaled(-1 / weights)
            yield Factor(variables, rows, PsdConstraint(len(variables), entries))


def _arrange(products: Quadratics, terms: Ints, column: Ints) -> tuple[Ints, Ints, Floats] | None:
    """P, its equations and the weight of PP' in each, if these terms are those of a product PP'."""
    row, first, second = products.row[terms], products.first[terms], products.second[terms]
    square = first == second
    members = first[square]
    if not np.array_equal(np.sort(members), np.union1d(first, second)):
        return None
    # A row of P is what one equation squares, and a column is a set of variables that multiply each other.
    i, k = _ranks(row[square], 1), _ranks(column[members], -1)
    size, width = i.max() + 1, k.max() + 1
    if not 2 <= size <= width or len(terms) != (np.bincount(k) * (np.bincount(k) + 1) // 2).sum():
        return None
    if len(np.unique(i * width + k)) < len(members) or (k <= i).sum() < size * (size + 1) // 2:
        return None
    variables = np.full((size, width), -1)
    variables[i, k] = members
    by_number = np.argsort(members)
    left, right = (i[by_number[np.searchsorted(members[by_number], side)]] for side in (first, second))
    high = np.maximum(left, right)
    entry = high * (high + 1) // 2 + np.minimum(left, right)
    rows, weights = np.zeros(size * (size + 1) // 2, dtype=np.int64), np.zeros(size * (size + 1) // 2)
    rows[entry], weights[entry] = row, products.coefficient[terms]
    consistent = (rows[entry] == row).all() and (weights[entry] == products.coefficient[terms]).all()
    return (variables, rows, weights) if consistent and len(np.unique(rows)) == len(rows) else None


def _ranks(labels: Ints, sign: int) -> Ints:
    """Number the distinct labels from the rarest up, or with `sign` -1 from the commonest down."""
    _, inverse, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(sign * counts, kind="stable"))[inverse]


def _bounds_are_implied(problem: Problem, factor: Factor) -> bool:
    size, width = factor.variables.shape
    diagonal = np.arange(size) * (np.arange(size) + 3) // 2
    largest = ranges(factor.product.entries, problem.lower, problem.upper)[1][diagonal]
    reach = np.sqrt(np.maximum(largest, 0.0))[:, None] * (1 - HARMLESS)
    low = np.where(np.tri(size, width, -1, dtype=bool), -reach, 0.0)
    high = np.where(np.tri(size, width, dtype=bool), reach, 0.0)
    inside = (problem.lower[factor.variables] <= low) & (high <= problem.upper[factor.variables])
    return bool(inside[factor.variables >= 0].all())
