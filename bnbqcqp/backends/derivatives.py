"""The derivatives of quadratic functions."""

import numpy as np
from scipy import sparse

from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats, Ints


def slope_terms(functions: Quadratics) -> tuple[Ints, Ints, Ints, Floats]:
    """The terms of the derivatives: the function, the variable, the other factor and the coefficient."""
    variable = np.append(functions.first, functions.second)
    varies, other = variable != ONE, np.append(functions.second, functions.first)
    return (
        np.tile(functions.row, 2)[varies],
        variable[varies],
        other[varies],
        np.tile(functions.coefficient, 2)[varies],
    )


def jacobian(functions: Quadratics, x: Floats) -> sparse.csr_array:
    row, variable, other, coefficient = slope_terms(functions)
    slopes = coefficient * np.append(x, 1.0)[other]
    return sparse.csr_array((slopes, (row, variable)), shape=(functions.count, len(x)))


def hessian(functions: Quadratics, weights: Floats, size: int) -> sparse.csr_array:
    """That of the weighted sum of the functions."""
    row, variable, other, coefficient = slope_terms(functions)
    curved = other != ONE
    places = variable[curved], other[curved]
    return sparse.csr_array(((weights[row] * coefficient)[curved], places), shape=(size, size))
