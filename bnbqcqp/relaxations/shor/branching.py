"""Where to split a node: at a violated complementarity, else at a fractional integer, else at any variable.

The most violated pair is taken, and otherwise the variable whose covariances help the relaxation most.
"""

import numpy as np

from bnbqcqp.relaxations.shor.rounds import Outcome
from bnbqcqp.relaxations.shor.structure import Box, Structure
from bnbqcqp.search.relaxator import Stalled
from bnbqcqp.support.arrays import Flags, Floats

# A continuous range this narrow, beside its size or `LEAST_SIZE`, is not split.
NARROWEST, LEAST_SIZE = 1e-9, 1e-3
# The relaxation's point moves this share of the way to the middle before a range is split there.
CENTRING = 0.5
# Smaller violations are within the solvers' own error.
LEAST_PRODUCT, LEAST_FRACTION = 1e-6, 1e-3
# The weight of a plain variance, so that rows without a multiplier are mended too.
VARIANCE_WEIGHT = 1e-6


def scores(outcome: Outcome) -> Floats:
    """For each variable, how far its covariances move the objective and the rows times their multipliers."""
    functions, state = outcome.functions, outcome.state
    frame, covariance = state.frame, state.moments - np.outer(state.moments[0], state.moments[0])
    row, first, second, value = functions.terms
    rows = np.bincount(first * frame.size + second, value * state.permanent[row], frame.size**2)
    triangle = functions.cost - rows.reshape(covariance.shape) / functions.scale
    gains = np.abs((covariance * (triangle + triangle.T)).sum(axis=1))
    gains += VARIANCE_WEIGHT * np.abs(np.diag(covariance))
    result = np.zeros(len(functions.variables) - 1)
    result[frame.free[: frame.variables]] = gains[1 : 1 + frame.variables]
    return result


def split(structure: Structure, x: Floats, gains: Floats, box: Box, two_valued: Flags) -> list[Box]:
    """Two boxes, the one nearer to x first."""
    problem, (lower, upper) = structure.problem, box
    x = np.clip(x, lower, upper)
    if pair := _violated_pair(structure, x, box):
        return [_restricted(box, k, 0.0, 0.0) for k in pair]
    splittable = upper - lower > np.where(problem.integer, 0.0, NARROWEST * np.maximum(LEAST_SIZE, np.abs(x)))
    if not splittable.any():
        name = problem.names[int(np.argmax(upper - lower))]
        raise Stalled(f"the range of {name} is too narrow to split, and its relaxation leaves a gap")
    fractional = problem.integer & (np.abs(x - np.round(x)) > LEAST_FRACTION)
    k = int(np.argmax(np.where(fractional if fractional.any() else splittable, gains, -1.0)))
    if two_valued[k]:
        below, above = lower[k], upper[k]
    elif problem.integer[k]:
        below = min(np.floor(x[k]), upper[k] - 1)
        above = below + 1
    else:
        below = above = x[k] + CENTRING * ((lower[k] + upper[k]) / 2 - x[k])
    boxes = [_restricted(box, k, lower[k], below), _restricted(box, k, above, upper[k])]
    return boxes if x[k] <= (below + above) / 2 else boxes[::-1]


def _violated_pair(structure: Structure, x: Floats, box: Box) -> list[int]:
    """Two variables whose product must vanish and does not, the smaller first."""
    pairs, (lower, upper) = structure.pairs, box
    can_vanish = (lower <= 0) & (upper >= 0) & (upper > lower)
    shares = np.divide(np.abs(x), upper - lower, out=np.zeros(len(x)), where=can_vanish)
    products = shares[pairs].prod(axis=1)
    if products.max(initial=0.0) <= LEAST_PRODUCT:
        return []
    return sorted(pairs[np.argmax(products)].tolist(), key=lambda k: shares[k])


def _restricted(box: Box, k: int, low: float, high: float) -> Box:
    lower, upper = box[0].copy(), box[1].copy()
    lower[k], upper[k] = low, high
    return lower, upper
