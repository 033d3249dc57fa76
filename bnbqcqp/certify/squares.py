"""A sum of squares below a convex form:  x'Qx >= sum_k weights_k (factors_k'x)^2 - sum_j shortfall_j x_j^2.

A definite Q is factorised with its diagonal lowered by the rounding error, and a singular one in fractions.
Both leave no shortfall. Otherwise it is of the size of rounding, and the caller must allow for it.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.certify import rational
from bnbqcqp.certify.semidefinite import Matrix, Sparsity, factorise, pivoted_squares, shortfall
from bnbqcqp.certify.tolerances import CANCELLATION, ROUNDING
from bnbqcqp.support.arrays import Floats, Ints

# Pivoting finds the rank of a form, and a sparse factorisation keeps its zeros. The first is for forms up to
# this size, and for those up to the second size that hold this share of their possible products.
SMALL_FORM, LARGEST_PIVOTED, DENSE_SHARE = 50, 600, 0.1


class Squares(NamedTuple):
    """Each factor is its variables and their coefficients. A factor of one variable has the coefficient 1."""

    weights: Floats
    factors: list[tuple[Ints, Floats]]
    shortfall: Floats


def squares_below(size: int, first: Ints, second: Ints, coefficients: Floats) -> Squares | None:
    """For the form with these terms, `first <= second`, and a positive diagonal. None if it is not convex."""
    places = np.append(first, second), np.append(second, first)
    matrix: Matrix
    if size <= SMALL_FORM or (size <= LARGEST_PIVOTED and len(first) >= DENSE_SHARE * size**2 / 2):
        matrix = np.zeros((size, size))
        np.add.at(matrix, places, np.tile(coefficients / 2, 2))
    else:
        matrix = sparse.csr_array((np.tile(coefficients / 2, 2), places), shape=(size, size))
    # A singular matrix has a sparse factorisation only with its diagonal raised by the rounding error.
    plain = _factorised(matrix, 0.0) or (
        None if isinstance(matrix, np.ndarray) else _factorised(matrix, ROUNDING)
    )
    if plain is None:
        return None
    if len(plain.weights) == size:
        lowered = _factorised(matrix, -2 * float((plain.shortfall / matrix.diagonal()).max()))
        if lowered and not lowered.shortfall.any():
            return lowered
    return (size <= SMALL_FORM and _exactly(size, first, second, coefficients)) or plain


def _factorised(matrix: Matrix, shift: float) -> Squares | None:
    """The squares of the matrix with this share added to its diagonal."""
    diagonal = matrix.diagonal()
    if isinstance(matrix, np.ndarray):
        if (found := pivoted_squares(matrix + np.diag(shift * diagonal))) is None:
            return None
        factors = [(np.flatnonzero(line), line[line != 0]) for line in found[1]]
        return Squares(found[0], factors, shortfall(matrix, *found))
    above, size = sparse.triu(matrix, 1, "coo"), len(diagonal)
    sparsity = Sparsity.of(size, above.row.astype(np.int64), above.col.astype(np.int64))
    result = sparsity and factorise(sparsity, np.zeros(size, np.int64), diagonal * (1 + shift), above.data)
    if not result or not result.passed.all():
        return None
    # Rows that are mere rounding leave, and the others get a largest entry of 1.
    root = result.root[(result.root**2 / diagonal).max(axis=1).toarray().ravel() > CANCELLATION]
    lines = np.split(root.data, root.indptr[1:-1])
    largest = np.array([line[np.argmax(np.abs(line))] for line in lines])
    root.data /= np.repeat(largest, np.diff(root.indptr))
    factors = list(zip(np.split(root.indices, root.indptr[1:-1]), lines, strict=True))
    return Squares(largest**2, factors, shortfall(matrix, largest**2, root))


def _exactly(size: int, first: Ints, second: Ints, coefficients: Floats) -> Squares | None:
    """None unless the form is semidefinite, and has factors that doubles can hold."""
    terms = zip(first.tolist(), second.tolist(), map(Fraction, coefficients.tolist()), strict=True)
    weights, factors = [], []
    try:
        for weight, line in rational.squares(rational.symmetric_lines(terms)):
            whole = math.lcm(*(entry.denominator for entry in line.values()))
            scale = Fraction(whole, 2 ** (int(whole * max(map(abs, line.values()))).bit_length() - 1))
            variables = sorted(line)
            factor = [line[j] * scale for j in variables]
            if any(float(entry) != entry for entry in factor):
                return None
            nearest = float(weight / scale**2)
            weights.append(nearest if nearest <= weight / scale**2 else math.nextafter(nearest, 0.0))
            factors.append((np.array(variables), np.array(factor, dtype=float)))
    except rational.Undecided:
        return None
    return Squares(np.array(weights), factors, np.zeros(size))
