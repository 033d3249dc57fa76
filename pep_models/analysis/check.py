"""The check that turns multipliers into a guarantee, with every rounding error charged.

Give the objective the weight -1 and each other form its multiplier y. If the scalars cancel in the weighted
sum, and its matrix Z of inner products is PSD, then no instance has a value above minus the sum's constant.
Rounding leaves a little of the scalars. Exact multipliers lie within a computed distance of y, and Z must be
positive definite by more than that distance, the rounding of the data and that of Z itself can take away.
All this is done in a `frame`: any basis will do, and a good one keeps the errors small.
"""

import math

import numpy as np

from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import EPSILON, Floats
from pep_models.analysis.factored import FREE, SIGNED, TYPING, Factored
from pep_models.analysis.interior.cones import roots_of_two

# A repair that leaves this share of a multiplier shows that the scalars force it to be 0.
FORCED_TO_ZERO, MOST_REPAIRS = 1e-4, 6


@np.errstate(all="ignore")  # what is not finite fails
def checked_bound(
    program: Factored, parameters: Floats, multipliers: Floats, frame: Floats
) -> tuple[float, Floats]:
    """The guarantee, which is infinite if the check fails, and the multipliers that give it."""
    monomials = program.monomials.at(parameters)
    # A coefficient is a sum of at most so many monomials, each a product of at most so many factors.
    places = (table.row * table.shape[1] + table.column for table in (program.bases, program.linear))
    terms = max(np.bincount(each).max(initial=0) for each in places)
    data_error = EPSILON / 2 * (TYPING + terms + program.monomials.table.shape[1])
    linear, sizes = program.linear.at(monomials), program.linear.sizes(monomials)
    try:
        multipliers, doubts = _cancel_scalars(program, linear[:, :-1], sizes[:, :-1], multipliers, data_error)
        holds = _in_cones(program, multipliers, doubts) and _slack_is_definite(
            program, parameters, multipliers, doubts, frame, data_error
        )
    except np.linalg.LinAlgError:
        holds = False
    if not holds:
        return math.inf, multipliers
    share = data_error + EPSILON * np.count_nonzero(sizes[:, -1])
    charge = (doubts + share * np.abs(multipliers)) @ sizes[:, -1]
    return float(charge - multipliers @ linear[:, -1]), multipliers


def _cancel_scalars(
    program: Factored, scalars: Floats, sizes: Floats, multipliers: Floats, data_error: float
) -> tuple[Floats, Floats]:
    """Repaired multipliers, and how far from each the exact ones lie. Each moves in step with its size."""
    is_signed, multipliers = program.cone == SIGNED, multipliers.copy()
    for _ in range(MOST_REPAIRS):
        room = np.abs(multipliers)
        room[0] = 0.0
        room[program.cone == FREE] += FORCED_TO_ZERO * room.max()
        weighted = scalars * room[:, None]
        lengths = np.linalg.norm(weighted, axis=0)
        lengths[lengths == 0] = 1.0
        # The change of the multipliers that removes a given remainder of the scalars.
        response = room[:, None] * np.linalg.pinv(weighted / lengths, 1e-13).T / lengths
        remainder = multipliers @ scalars
        counts = np.count_nonzero(sizes * multipliers[:, None], axis=0)
        rounding = (data_error + EPSILON / 2 * counts) * (np.abs(multipliers) @ sizes)
        if (np.abs(remainder) <= rounding).all():
            return multipliers, np.abs(response) @ (np.abs(remainder) + rounding)
        repaired = multipliers - response @ remainder
        repaired[np.where(is_signed, repaired, np.abs(repaired)) < FORCED_TO_ZERO * np.abs(multipliers)] = 0.0
        multipliers = repaired
    raise np.linalg.LinAlgError("the scalars do not cancel")


def _in_cones(program: Factored, multipliers: Floats, doubts: Floats) -> bool:
    for forms in program.matrices:
        size = math.isqrt(2 * len(forms))
        matrix, errors = (
            symmetric_matrix(size, own[forms] / roots_of_two(size)) for own in (multipliers, doubts)
        )
        if not _is_definite(matrix, errors):
            return False
    return bool((multipliers >= doubts)[program.cone == SIGNED].all())


def _slack_is_definite(
    program: Factored,
    parameters: Floats,
    multipliers: Floats,
    doubts: Floats,
    frame: Floats,
    data_error: float,
) -> bool:
    numbers = program.at(parameters).in_frame(frame)
    sizes = program.bases.sizes(program.monomials.at(parameters))
    shares = data_error + EPSILON / 2 * np.count_nonzero(sizes, axis=1)
    mixed = max(np.diff(side.indptr).max(initial=0) for side in (program.left, program.right))
    carried = program.bases.sizes(program.monomials.carried_errors(parameters))
    base_errors = ((shares + EPSILON * mixed)[:, None] * sizes + carried) @ np.abs(frame)
    left, right = np.abs(numbers.left), np.abs(numbers.right)
    left_error, right_error = abs(program.left) @ base_errors, abs(program.right) @ base_errors
    # A sum in blocks has the rounding error of one block and of the number of blocks, not of all its terms.
    weights, block = multipliers[program.owner] * program.weight, math.isqrt(len(program.owner)) + 1
    half = np.zeros((program.vectors, program.vectors))
    for first in range(0, len(weights), block):
        rows = slice(first, first + block)
        half += (numbers.left[rows].T * weights[rows]) @ numbers.right[rows]
    doubts = doubts[program.owner] * np.abs(program.weight) + EPSILON * (TYPING + block) * np.abs(weights)
    errors = ((left + left_error).T * doubts) @ (right + right_error)
    errors += (left_error.T * np.abs(weights)) @ (right + right_error) + (
        left.T * np.abs(weights)
    ) @ right_error
    return _is_definite(half + half.T, errors + errors.T)


def _is_definite(matrix: Floats, errors: Floats) -> bool:
    """Whether every symmetric matrix within `errors` of this one, entry by entry, is positive definite."""
    if not len(matrix):
        return True
    if not (np.isfinite(matrix + errors).all() and (matrix.diagonal() > 0).all()):
        return False
    scales = np.outer(*[1 / np.sqrt(matrix.diagonal())] * 2)
    least, most = np.linalg.eigvalsh(matrix * scales)[[0, -1]]
    # The last term is a generous bound on the error of those eigenvalues.
    return bool(least > 1.01 * np.linalg.eigvalsh(errors * scales)[-1] + 8 * len(matrix) * EPSILON * most)
