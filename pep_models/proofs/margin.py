"""The certificate that lies deepest inside the cones, whatever bound it proves.

The weight of the metric becomes one more variable, so that certificates form a cone. Among those whose blocks
have a mean eigenvalue of 1, the least eigenvalue is maximised. That SDP always has a solution. Its value is
positive if a certificate has room for rounding, and negative if there is none. If it is 0, the dual solution
is a direction that forces every certificate onto a face.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.sdp.solver import Sdp, solve_by_either

TOLERANCE = 1e-11  # of the solver, which must be well below any margin
NO_MARGIN = 1e-9  # one that is smaller in size may be the solver's error
DEEP = 10  # a margin counts if the dual solution bears it out to within this factor


class Widest(NamedTuple):
    """`x` and `weights` are for the SDP that was given. `scale` is the weight of the metric that went with a
    mean eigenvalue of 1, and `ceiling` the dual solution's bound on the margin."""

    margin: float
    ceiling: float
    scale: float
    x: Floats
    weights: Floats

    @property
    def is_inside(self) -> bool:
        return self.margin > max(NO_MARGIN, abs(self.ceiling) / DEEP)

    @property
    def is_on_a_face(self) -> bool:
        return abs(self.margin) < np.sqrt(NO_MARGIN)


def widest_margin(sdp: Sdp, tolerance: float = TOLERANCE) -> Widest:
    count, first = sdp.variables, 1 + sdp.zeros
    scale, margin, one = count, count + 1, count + 2
    kept = sdp.terms[0] > 0
    row, column, value = (part[kept] for part in sdp.terms)
    # The equation for the trace follows the others, and the metric's weight is a last block.
    row, column, value = (
        np.append(row + (row >= first), sdp.rows + 1),
        np.append(column, scale),
        np.append(value, 1),
    )
    diagonal = first + 1 + np.flatnonzero(np.concatenate([*map(off_diagonal, (*sdp.psd, 1))]) == 0)
    traced, ones = np.isin(row, diagonal), np.ones(len(diagonal), dtype=np.int64)
    terms: Any = (
        np.concatenate([row, np.full(traced.sum(), first), diagonal, [first, 0]]),
        np.concatenate([column, column[traced], margin * ones, [one, margin]]),
        np.concatenate([value, value[traced] / len(diagonal), -ones, [-1.0, -1.0]]),
    )
    homogeneous = replace(sdp, terms=terms, variables=count + 2, zeros=sdp.zeros + 1, psd=(*sdp.psd, 1))
    answer = solve_by_either(homogeneous, tolerance)
    if answer.error == np.inf:
        return Widest(-np.inf, -np.inf, 0.0, np.zeros(count), np.zeros(sdp.rows))
    weights = np.concatenate([[0.0], answer.weights[1:first], answer.weights[first + 1 : -1]])
    weights[diagonal[:-1] - 1] += answer.weights[first] / len(diagonal)
    weight = max(float(answer.x[scale]), NO_MARGIN)
    rows = sdp.matrix @ np.append(answer.x[:count], weight)
    least = min([answer.x[scale], *(np.linalg.eigvalsh(block)[0] for block in blocks_of(sdp, rows))])
    return Widest(float(least), float(answer.weights[first]), weight, answer.x[:count] / weight, weights)


def blocks_of(sdp: Sdp, rows: Floats, dual: bool = False) -> list[Floats]:
    """The matrices in the values of the rows, or the `dual` ones in their weights."""
    return [
        symmetric_matrix(size, -rows[place] / (1 + off_diagonal(size)) if dual else rows[place])
        for size, place in sdp.blocks()
    ]
