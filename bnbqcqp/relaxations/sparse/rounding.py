"""Points from the relaxation's moments.

The mean is a poor start where the problem has a symmetry: the mean of x and -x is 0. So a direction is
drawn from the normal distribution with the relaxation's covariances, one variable at a time along the chordal
graph. The mean moves along it until the sum of squares is the relaxation's. A mixture of x and -x gives x.
"""

import numpy as np

from bnbqcqp.certify.semidefinite import components
from bnbqcqp.relaxations.sparse.program import ConicAnswer
from bnbqcqp.relaxations.sparse.structure import SparseStructure
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock

# Variances below this are the solver's own error.
RIDGE = 1e-6


def sample(
    structure: SparseStructure, estimate: ConicAnswer, random: np.random.Generator, clock: Clock
) -> Floats:
    chordal, variables, moments = structure.chordal, structure.variables, estimate.moments
    mean, direction = moments[1 + variables], random.normal(size=len(variables))
    for k in range(len(variables) - 1, -1, -1):
        if clock.expired():
            return estimate.x
        clique = np.append(chordal.later[chordal.starts[k] : chordal.starts[k + 1]], chordal.order[k])
        members = variables[clique]
        covariance = moments[structure.column(members[:, None], members)] - np.outer(
            mean[clique], mean[clique]
        )
        weights = np.linalg.lstsq(
            covariance[:-1, :-1] + RIDGE * np.eye(len(clique) - 1), covariance[:-1, -1]
        )[0]
        deviation = np.sqrt(max(covariance[-1, -1] - weights @ covariance[:-1, -1], 0.0))
        direction[clique[-1]] = weights @ direction[clique[:-1]] + deviation * direction[clique[-1]]

    label = components(len(variables), *structure.split.edges)
    variances = np.maximum(moments[structure.column(variables, variables)] - mean**2, 0.0)
    a, b, c = (np.bincount(label, part) for part in (direction**2, mean * direction, variances))
    # The shorter of the two steps s with |mean + s direction|^2 = |mean|^2 + sum(variances).
    reach = b + np.copysign(np.sqrt(b * b + a * c), b)
    step = np.divide(c, reach, out=np.zeros(len(c)), where=reach != 0)
    x = estimate.x.copy()
    x[variables] += estimate.radius[variables] * step[label] * direction
    return x
