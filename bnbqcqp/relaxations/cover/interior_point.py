"""A primal-dual interior-point method for node programs: HKM directions with several correctors.

The first corrector is Mehrotra's. Later ones repeat that in the PSD cones, and are Gondzio's in the orthant.
The Schur matrix is in w, so a checked iterate is a bound and the method stops once the node is decided.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.cones import Cones, invert, longest_step, subtract_product
from bnbqcqp.backends.vectors import Sparse, add, add_dots, assign, clear, dot
from bnbqcqp.certify.cover import BoxData, Shape, Slacks, checked_bound
from bnbqcqp.relaxations.cover.bound_factors import add_rows, apply_rows
from bnbqcqp.relaxations.cover.elimination import solve_blocks
from bnbqcqp.relaxations.cover.layout import INEQUALITIES, VARIABLES, Blocks
from bnbqcqp.relaxations.cover.schur import Workspace, add_columns, factor_system, solve_schur, workspace
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import inner_kernel, kernel, vectorised_kernel

# Why `iterate` returned.
PAUSED, REACHED, FALLS_SHORT, CONVERGED, DIVERGED, FAILED = range(6)

# A further corrector pays for each so many rows of the Schur matrix, whose factor it uses again.
FEWEST_CORRECTORS, MOST_CORRECTORS, ROWS_PER_CORRECTOR = 2, 6, 128
# Correctors end with steps of the first length, or once they add less than the second to both together.
LONG_STEP, LEAST_GAIN = 0.9, 0.02
# The second-order term is damped after steps shorter than this, as in an empty box: it would swamp the rest.
SHORT_STEP = 0.1
# `balance` aims at steps this many times longer, plus the second number, and at products within this factor.
LONGER, FURTHER, BALANCE = 1.5, 0.15, 3.0
STEP_SHARE = 0.95
# A relative gap or a step below these ends the solve.
GAP_TOLERANCE = 1e-7
USELESS_STEP = 1e-3
# The gap is relative to the objective, or to this if that is smaller.
SMALL_OBJECTIVE = 1e-3
# An objective this large suggests a ray, and one beyond the second ends the solve.
RAY_LIKE, DIVERGENCE = 1e3, 1e12
# A node that stays open waits for a checked point only if that gains this share of the way to the cutoff.
WORTHWHILE_GAIN = 0.3


# The weight of `penalise`, beside the barrier's. From 1e-3 to 1e-1 it changes the nodes by less than a half.
PENALTY = 1e-2


class PrimalDual(NamedTuple):
    x: Floats
    w: Floats
    z: Floats


class Aim(NamedTuple):
    """A node that cannot reach the cutoff is solved until its gap is `accuracy` times the shortfall.

    The primal objective says nothing of that until the rows, which have size 1, are met to the `tolerance`.
    """

    cutoff: float
    known_bound: float
    accuracy: float
    tolerance: float = 1e-8


@inner_kernel
def penalise(blocks: Blocks, x: Floats, weight: float, dual_residual: Floats) -> float:
    """Add the gradient of a quadratic penalty on free variables' higher moments. Returns its curvature.

    Weights that are affine in d can seldom cancel the terms of these moments. The penalty acts as the barrier
    of a generous box around them would, and leaves a residual that falls with the gap for as long as it can.
    """
    table, size = blocks.table, 1.0
    for block in range(blocks.moment_blocks):
        size = max(size, abs(x[table[block, VARIABLES]]))
    for block in range(blocks.moment_blocks):
        if table[block, INEQUALITIES] == table[block + 1, INEQUALITIES]:
            for column in range(table[block, VARIABLES] + blocks.dimension + 1, table[block + 1, VARIABLES]):
                dual_residual[column] += weight / size**2 * x[column]
    return weight / size**2


@inner_kernel
def balance(
    cones: Cones,
    slack: Floats,
    z: Floats,
    ds: Floats,
    dz: Floats,
    aims: tuple[float, float, float],
    rows: Floats,
) -> None:
    """Gondzio's correction of the linear `rows`: longer steps should leave each product near the target.

    `aims` are the primal and dual steps that were possible, and that target.
    """
    primal, dual = min(1.0, LONGER * aims[0] + FURTHER), min(1.0, LONGER * aims[1] + FURTHER)
    for row in range(len(rows)):
        product, target = (
            (slack[row] + primal * ds[row]) * (z[row] + dual * dz[row]),
            aims[2] * cones.weight[row],
        )
        change = min(max(product, target / BALANCE), target * BALANCE) - product
        rows[row] += max(change, -target * BALANCE) / slack[row]


@vectorised_kernel
def take_step(
    blocks: Blocks,
    cones: Cones,
    coupling: Sparse,
    point: PrimalDual,
    space: Workspace,
    slack: Floats,
    inverse: Floats,
    primal_residual: Floats,
    dual_residual: Floats,
) -> float:
    """One predictor and its correctors on the factored system. Returns the sum of the two step lengths."""
    (x, w, z), (factors, _, scratch) = point, space
    dx, dw, dz = np.empty(len(x)), np.empty(len(w)), np.empty(len(z))
    best_x, best_w, best_z = np.empty(len(x)), np.empty(len(w)), np.empty(len(z))
    right, ds, centring = np.empty(len(x)), np.empty(len(z)), np.empty(len(z))
    gap, rank, linear = dot(slack, z), 0.0, np.empty(cones.start[0])
    for row in range(len(z)):
        rank += cones.weight[row] * slack[row] * inverse[row]
    target = primal = dual = primal_step = dual_step = 0.0
    for attempt in range(1 + min(FEWEST_CORRECTORS + len(w) // ROWS_PER_CORRECTOR, MOST_CORRECTORS)):
        for row in range(len(z)):
            centring[row] = target * cones.weight[row] * inverse[row] - z[row]
        if attempt > 1:
            balance(cones, slack, z, ds, dz, (primal, dual, target), linear)
        if attempt:
            assign(dz, min(1.0, primal * dual / SHORT_STEP**2), dz)
            subtract_product(cones, dz, ds, inverse, centring, scratch)
        if attempt > 1:
            assign(centring[: len(linear)], 1.0, linear)
        else:
            assign(linear, 1.0, centring)
        assign(right, -1.0, dual_residual)
        add_rows(blocks, centring, 1.0, right)
        assign(dx, 1.0, right)
        solve_blocks(blocks, factors, dx, scratch)
        assign(dw, 1.0, primal_residual)
        add_columns(blocks, coupling, dx, -1.0, dw)
        solve_schur(blocks, space, dw)
        assign(dx, 1.0, right)
        add_dots(coupling, dw, 1.0, dx)
        solve_blocks(blocks, factors, dx, scratch)
        apply_rows(blocks, dx, ds)
        assign(dz, 1.0, centring)
        subtract_product(cones, z, ds, inverse, dz, scratch)
        primal = min(1.0, STEP_SHARE * longest_step(cones, slack, ds, scratch))
        dual = min(1.0, STEP_SHARE * longest_step(cones, z, dz, scratch))
        if attempt == 0:
            predicted = gap + primal * dot(ds, z) + dual * dot(slack, dz) + primal * dual * dot(ds, dz)
            target = min(1.0, predicted / gap) ** 3 * gap / rank
        elif primal + dual > primal_step + dual_step:
            gain, primal_step, dual_step = primal + dual - primal_step - dual_step, primal, dual
            assign(best_x, primal, dx)
            assign(best_w, dual, dw)
            assign(best_z, dual, dz)
            if min(primal, dual) > LONG_STEP or (attempt > 1 and gain < LEAST_GAIN):
                break
        else:
            break
    if primal_step + dual_step > 0:
        add(x, 1.0, best_x)
        add(w, 1.0, best_w)
        add(z, 1.0, best_z)
    return primal_step + dual_step


@kernel
def iterate(
    blocks: Blocks,
    shape: Shape,
    data: BoxData,
    point: PrimalDual,
    aim: Aim,
    iterations: int,
    bound: float,
    minorant: Floats,
) -> tuple[int, int, float]:
    """Improve the point and the minorant. Returns why it stopped, its steps, and the best checked bound."""
    (x, w, z), (cutoff, known_bound, accuracy, primal_tolerance) = point, aim
    cones, coupling, cost, space = shape.cones, data.coupling, data.cost, workspace(blocks, shape.cones)
    slack, inverse = np.empty(len(z)), np.empty(len(z))
    slacks = Slacks(np.empty(len(data.ceiling)), np.empty(len(data.ceiling)), np.empty(len(minorant)))
    primal_residual, dual_residual = np.empty(len(w)), np.empty(len(x))
    for step in range(iterations):
        apply_rows(blocks, x, slack)
        clear(primal_residual)
        primal_residual[0] = 1.0
        add_columns(blocks, coupling, x, -1.0, primal_residual)
        objective, gap = dot(cost, x), dot(slack, z)
        error = abs(dot(w, primal_residual))
        is_feasible = dot(primal_residual, primal_residual) < primal_tolerance**2
        shortfall = cutoff - objective - error
        falls_short = shortfall > 0 and gap < accuracy * shortfall and is_feasible
        tolerance = GAP_TOLERANCE * max(abs(objective), SMALL_OBJECTIVE)
        converged = gap < tolerance and is_feasible
        assign(dual_residual, 1.0, cost)
        add_dots(coupling, w, -1.0, dual_residual)
        # No bound passes the minorant's value at the centre.
        may_reach = w[0] + dual_residual[0] >= cutoff
        is_near = w[0] + gap >= cutoff or gap < 10 * accuracy * shortfall
        checked = -np.inf
        if (
            may_reach
            or falls_short
            or converged
            or gap < 0.01 * abs(objective)
            or (is_near and data.sigma > 0)
        ):
            checked = checked_bound(shape, data, w, z, slacks)
        # Once free variables leave too little room for their correction, further steps leave less.
        if data.sigma > 0 and blocks.dimension and checked < bound - gap and gap < 0.01 * (cutoff - bound):
            return FALLS_SHORT, step, bound
        if checked > bound:
            bound = checked
            assign(minorant, 1.0, slacks.minorant)
        if bound >= cutoff:
            return REACHED, step, bound
        if falls_short:
            worthwhile = not w[0] - known_bound < WORTHWHILE_GAIN * (cutoff - known_bound)
            if bound > w[0] - accuracy * shortfall or converged or not worthwhile:
                return FALLS_SHORT, step, bound
        if converged and (bound > w[0] - 10 * gap or gap < 0.01 * tolerance):
            return CONVERGED if shortfall > 0 else FAILED, step, bound
        if w[0] > DIVERGENCE or objective < -DIVERGENCE:
            return DIVERGED, step, bound
        add_rows(blocks, z, -1.0, dual_residual)
        penalty = penalise(blocks, x, PENALTY * gap / len(z), dual_residual)
        if not (
            invert(cones, slack, inverse, space.scratch)
            and factor_system(blocks, cones, coupling, z, inverse, penalty, space)
            and take_step(
                blocks, cones, coupling, point, space, slack, inverse, primal_residual, dual_residual
            )
            > USELESS_STEP
        ):
            return FALLS_SHORT if shortfall > 0 and is_feasible else FAILED, step, bound
    return PAUSED, iterations, bound
