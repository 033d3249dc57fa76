"""Newton's method on the complementarity of an SDP's solution.

An interior-point method ends with trace(Z G) near its tolerance, so the ranges of Z and G are right only to
the square root of that. Newton's method on  Z G + G Z = 0  restores the other half of the digits.
"""

import numpy as np
from scipy import linalg

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.sdp.solver import Sdp
from pep_models.proofs.margin import blocks_of

STEPS = 3
SINGULAR = 1e-7  # solutions are seldom unique: a singular value below this share of the largest is 0
MOST_UNKNOWNS = 2_500  # the Jacobian is dense


def polished(sdp: Sdp, x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The step with the least residual, which may be the start."""
    if sdp.variables + sdp.rows > MOST_UNKNOWNS:
        return x, weights
    matrix, steps = sdp.matrix.toarray(), []
    for _ in range(STEPS + 1):
        residual, jacobian = _linearised(sdp, matrix, x, weights)
        steps.append((np.linalg.norm(residual), x, weights))
        if len(steps) <= STEPS:
            change = linalg.lstsq(jacobian, residual, SINGULAR, lapack_driver="gelsy")[0]
            x, weights = x - change[: len(x)], weights - np.append(0.0, change[len(x) :])
    return min(steps, key=lambda step: step[0])[1:]


def _linearised(sdp: Sdp, matrix: Floats, x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """One equation for each multiplier and each row, in x and in the weights but for the objective's."""
    count, rows, costs = len(x), matrix @ np.append(x, 1.0), (weights @ matrix)[:-1]
    is_signed = np.arange(count) < sdp.signed
    factors = np.where(is_signed, x, 1.0)
    residual, of_rows, of_weights = rows.copy(), np.eye(sdp.rows), np.zeros((sdp.rows, sdp.rows))
    pairs = zip(sdp.blocks(), blocks_of(sdp, rows), blocks_of(sdp, weights, dual=True), strict=True)
    for (size, place), slack, gram in pairs:
        of_rows[place, place] = _times(gram)
        of_weights[place, place] = -_times(slack) / (1 + off_diagonal(size))
        residual[place] = of_rows[place, place] @ rows[place]
    jacobian = np.block(
        [
            [np.diag(costs * is_signed), factors[:, None] * matrix[1:, :-1].T],
            [(of_rows @ matrix)[1:, :-1], of_weights[1:, 1:]],
        ]
    )
    return np.append(factors * costs, residual[1:]), jacobian


def _times(matrix: Floats) -> Floats:
    """The map from the triangle of X to that of  X matrix + matrix X."""
    lower = np.tril_indices(len(matrix))
    products = (symmetric_matrix(len(matrix), unit) @ matrix for unit in np.eye(len(lower[0])))
    return np.transpose([(product + product.T)[lower] for product in products])
