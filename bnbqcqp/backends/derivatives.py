"""The derivatives of quadratic functions."""

import numpy as np
from scipy import sparse

from bnbqcqp.quadratics import ONE, Quadratics, with_one
from bnbqcqp.support.arrays import Floats, Ints


def slope_terms(functions: Quadratics) -> tuple[Ints, Ints, Ints, Floats]:
    """The terms of the derivatives: the function, the variable, the other factor and the coefficient."""
    variable = np.concatenate((functions.first, functions.second))
    places = (variable != ONE).nonzero()[0]
    term, other = places % max(len(functions.row), 1), np.concatenate((functions.second, functions.first))
    return functions.row[term], variable[places], other[places], functions.coefficient[term]


def slopes_at(functions: Quadratics, x: Floats) -> Quadratics:
    """The change of each function as a linear function of a step from x."""
    row, variable, other, coefficient = slope_terms(functions)
    return Quadratics.linear(functions.count, row, variable, coefficient * with_one(x)[other])


def jacobian(functions: Quadratics, x: Floats) -> sparse.csr_array:
    """The same as a matrix."""
    row, variable, other, coefficient = slope_terms(functions)
    slopes = coefficient * with_one(x)[other]
    return sparse.csr_array((slopes, (row, variable)), shape=(functions.count, len(x)))


def hessian(functions: Quadratics, weights: Floats, size: int) -> sparse.csr_array:
    """That of the weighted sum of the functions."""
    row, variable, other, coefficient = slope_terms(functions)
    curved = other != ONE
    places = variable[curved], other[curved]
    return sparse.csr_array(((weights[row] * coefficient)[curved], places), shape=(size, size))
