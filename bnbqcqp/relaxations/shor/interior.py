"""The relaxation by an interior-point method, on the side of the multipliers:

maximise y_0   subject to   basis' (C - sum y_i A_i) basis - y_0 e e'  is PSD,   y >= 0 on inequalities.

A variable outside the matrix, with cost d and column b, adds the equation  d - b'y = p - q  with p, q >= 0,
and  lower p - upper q  to the objective. The equation's multiplier is its value.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram, ConicSolver, off_diagonal
from bnbqcqp.backends.dense_sdp import Products, solve_dense_sdp
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.relaxations.shor.outside import Outside
from bnbqcqp.relaxations.shor.relaxation import FormTerms, ShorProgram, expand
from bnbqcqp.relaxations.shor.state import State
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock

# A general solver factors a matrix with a row for each entry of the block, and steps in only up to this size.
LARGEST_FALLBACK = 25
# The objective may be far smaller than its coefficients, so only `suffices` normally ends a solve.
TOLERANCE = 1e-10
# A round that cannot reach its target needs its value to this share of the distance, and its rows to this.
ROUGH, ROUGH_SLACK = 0.1, 1e-3
# Far from the target it needs this share of the value itself, as good points come from its moments.
FAR_ACCURACY = 2e-3
# A bound this many units from a variable outside would spoil the conditioning, and is left to the check.
DISTANT_BOUND = 1e4


class ShorAnswer(NamedTuple):
    """A solver's unchecked answer. Without `moments` it failed, or it offers the multipliers as a ray."""

    multipliers: Floats
    moments: Floats | None
    point: Floats  # the scaled variables outside the matrix


def solve_by_interior_point(
    fallback: ConicSolver, relaxation: ShorProgram, state: State, target: float, clock: Clock
) -> ShorAnswer:
    """Stop once the multipliers prove `target`, or the value is known well beside its distance from it."""
    program, products = _program(relaxation)
    functions, count, outside = relaxation.functions, len(relaxation.equations), program.zeros

    def suffices(x: Floats, dual: Floats) -> bool:
        below, above = (
            functions.constant + functions.scale * float(side)
            for side in (-program.cost @ x, program.offset @ dual)
        )
        size = max(abs(above), abs(target) if target < math.inf else 0.0)
        room = min(ROUGH * (target - above), FAR_ACCURACY * size)
        if not (below >= target or abs(above - below) < room):
            return False
        certificate, moments = relaxation.certify(x[:count], dual[:outside]), _moments(relaxation, dual)
        if certificate is None or certificate.bound >= target:
            return certificate is not None
        is_settled = moments is not None and (relaxation.slacks(moments, dual[:outside]) > -ROUGH_SLACK).all()
        return bool(is_settled and abs(above - certificate.bound) < room)

    solve = partial(solve_dense_sdp, program, TOLERANCE, clock.expired, suffices=suffices, products=products)
    solution = solve(start=(start := _start(relaxation, state)))
    if solution.status == "failed" and start is not None:
        solution = solve()
    if solution.status in ("failed", "infeasible") and program.psd[0] <= LARGEST_FALLBACK:
        solution = fallback(_written_out(program, products), TOLERANCE, clock.expired)
    moments = None if solution.status == "unbounded" else _moments(relaxation, solution.dual)
    return ShorAnswer(
        solution.x[:count], moments, np.nan_to_num(solution.dual[:outside]) * (moments is not None)
    )


def _start(relaxation: ShorProgram, state: State) -> tuple[Floats, Floats] | None:
    """The last round's multipliers and moments, if there was one."""
    if not state.permanent.any():
        return None
    basis, multipliers = relaxation.frame.basis, state.multipliers() / relaxation.functions.scale
    reduced = basis.T @ state.moments @ basis
    level = np.sum(relaxation.program.lagrangian(multipliers) * state.moments)
    outside = relaxation.functions.outside
    point, (column, sign, side) = outside.scaled(state.values), _near_bounds(outside)
    slacks = relaxation.slacks(state.moments, point)[~relaxation.equations]
    prices = np.maximum(sign * outside.reduced_costs(multipliers)[column], 0.0)
    triangle = reduced[np.tril_indices(len(reduced))] * (1 + off_diagonal(len(reduced)))
    return np.concatenate([multipliers, [level], prices]), np.concatenate(
        [point, slacks, sign * (point[column] - side), triangle]
    )


def _moments(relaxation: ShorProgram, dual: Floats) -> Floats | None:
    basis = relaxation.frame.basis
    doubling = 1 + off_diagonal(basis.shape[1])
    reduced = symmetric_matrix(basis.shape[1], dual[-len(doubling) :] / doubling)
    if not (np.isfinite(reduced).all() and reduced[0, 0] > ROUNDING * np.abs(reduced).max()):
        return None
    return basis @ reduced @ basis.T / reduced[0, 0]


def _program(relaxation: ShorProgram) -> tuple[ConicProgram, Products]:
    basis, terms, count = relaxation.frame.basis, relaxation.terms, len(relaxation.equations)
    outside = relaxation.functions.outside
    column, sign, side = _near_bounds(outside)
    size, prices = basis.shape[1], count + 1 + np.arange(len(column))
    signed, zeros = np.append(np.flatnonzero(~relaxation.equations), prices), len(outside.variables)
    used, position = np.unique(np.concatenate([terms.first, [0], terms.second, [0]]), return_inverse=True)
    first, second = position.reshape(2, -1)
    values = -0.5 * np.append(terms.value, 1.0)
    products = Products(relaxation.forms[used] @ basis, np.append(terms.row, count), first, second, values)
    cost = (basis.T @ relaxation.program.lagrangian(np.zeros(count)) @ basis)[np.tril_indices(size)]
    linear = outside.matrix.tocoo()
    rows = np.concatenate([linear.col, column, zeros + np.arange(len(signed))])
    entries = np.concatenate([-linear.data, -sign, np.ones(len(signed))])
    offset = np.concatenate([outside.program.cost, np.zeros(len(signed)), cost])
    gain = np.concatenate([np.zeros(count), [1.0], sign * side])
    places = rows, np.concatenate([linear.row, prices, signed])
    matrix = sparse.csr_array((entries, places), shape=(len(offset), len(gain)))
    return ConicProgram(-gain, matrix, offset, zeros, len(signed), (size,)), products


def _near_bounds(outside: Outside) -> tuple[Ints, Floats, Floats]:
    """For each, its variable, 1 if it is a lower bound or else -1, and its value."""
    sides = np.stack(outside.program[1:3])
    is_upper, column = np.nonzero(np.abs(sides) < DISTANT_BOUND)
    return column, np.where(is_upper, -1.0, 1.0), sides[is_upper, column]


def _written_out(program: ConicProgram, products: Products) -> ConicProgram:
    variable, i, j, value = expand(FormTerms(*products[1:]), products.forms)
    rows = program.zeros + program.nonnegatives + i * (i + 1) // 2 + j
    block = sparse.csr_array((value * (1 + (i == j)), (rows, variable)), shape=program.matrix.shape)
    return replace(program, matrix=program.matrix + block)
