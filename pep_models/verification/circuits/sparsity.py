"""What a decoupled SDP can learn of a penalty that acts entry by entry, although its blocks are rotated.

The penalty is h(z) = max z's over low <= s <= high, and (z, s) is a *pair* if s attains that. For any other
pair (z0, s0), let `slack` be the distance of each entry of s0 from its limits. Then

    q = z'(s - s0) >= sum(slack * |z|),    so    q^2 >= z'N z    whenever |N_ij| <= slack_i slack_j.

Such an N can be positive in all the directions that the data hardly see, because none of those is sparse.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.decoupled import Form, corners, triangles
from pep_models.verification.circuits.lipschitz import operator_norm

# N is found by so many steps with momentum. Eigenvalues count as least within this share of a slack squared.
ASCENT_STEPS, MOMENTUM, FIRST_MOVE, SOFTNESS = 100, 0.8, 0.05, 0.1
# The pairs are only proposals, so their SDP need not be accurate.
PROPOSAL_TOLERANCE = 3e-4


def least_curvature(slack: Floats, known: Floats) -> float:
    """An m with (sum(slack * |z|))^2 + z' known z >= m |z|^2 for all z, up to the rounding of `known`."""
    limits, softness = np.outer(slack, slack), SOFTNESS * np.mean(slack**2)
    matrix, heading = np.diag(slack**2), np.zeros_like(limits)
    for move in np.linspace(FIRST_MOVE, 0, ASCENT_STEPS, endpoint=False):
        values, axes = np.linalg.eigh(matrix + known)
        shares = np.exp((values[0] - values) / softness)
        heading = MOMENTUM * heading + (axes * shares / shares.sum()) @ axes.T
        matrix = np.clip(matrix + move * limits * heading / np.abs(heading).mean(), -limits, limits)
    shift = np.abs(matrix + known).sum(axis=1).max()
    return float(shift - operator_norm(shift * np.eye(len(slack)) - matrix - known))


def proposed_pairs(
    objective: Form,
    constraints: Sequence[Form],
    pairs: Sequence[tuple[Floats, Floats]],
    axes: Floats,
    limits: tuple[float, float],
    clock: Clock,
) -> tuple[Floats, Floats]:
    """For each (z, s), a z0 and an s0 whose z0's <= h(z0) and z's0 <= z's lower the objective's bound most.

    Their entries only enter the linear terms of the blocks, so they are further variables of the SDP: z0
    with a bound on each term of h(z0), and s0 times its multiplier. `axes` rotates a vector into the blocks.
    """
    from bnbqcqp.backends.dense_sdp import solve_dense_sdp  # numba takes half a second to load

    (blocks, size), (low, high) = pairs[0][0].shape, limits
    forms, entries = [*([pair] for pair in pairs), *constraints], len(pairs) * blocks
    count, each = len(forms), sparse.eye_array(entries)
    back = sparse.kron(sparse.eye_array(len(pairs)), axes.T)
    multiplier = sparse.kron(sparse.eye_array(len(pairs), count), np.ones((blocks, 1)))
    products = sparse.hstack([triangles(form) for form in forms])
    by_z, by_s = (sparse.hstack([_entries(pair[side]) for pair in pairs]) for side in (0, 1))
    matrix = sparse.block_array(
        [
            [sparse.eye_array(count), None, None, None, None],
            [high * multiplier, -back, None, None, None],
            [-low * multiplier, back, None, None, None],
            [None, None, -high * back, each, None],
            [None, None, -low * back, each, None],
            [-products, by_z, by_s, None, corners(blocks, size)],
        ],
        format="csr",
    )
    signed = count + 4 * entries
    cost = np.r_[np.zeros(count + 2 * entries), np.ones(entries + blocks)]
    offset = np.r_[np.zeros(signed), -triangles(objective).toarray().ravel()]
    program = ConicProgram(cost, matrix, offset, 0, signed, (size,) * blocks)
    x = solve_dense_sdp(program, PROPOSAL_TOLERANCE, clock.expired).x
    subgradients, points = x[count : count + 2 * entries].reshape(2, len(pairs), blocks) @ axes
    return points, subgradients / x[: len(pairs), None]


def _entries(vector: Floats) -> sparse.csc_array:
    """As `triangles`, with a column for each entry of the vector."""
    (blocks, size), (block, variable) = vector.shape, np.nonzero(vector)
    length, values = size * (size + 1) // 2, vector[block, variable] * np.where(variable > 0, 0.5, 1.0)
    rows = length * block + variable * (variable + 1) // 2
    return sparse.csc_array((values, (rows, block)), shape=(blocks * length, blocks))
