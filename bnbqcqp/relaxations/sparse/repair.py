"""Mends multipliers whose Lagrangian falls without end along a variable that has no bound and no curvature.

An interior-point method leaves a small slope on such a variable. The check can remove only rounding, so
the rest is removed here. Whatever comes out is checked again.
"""

import math

import numpy as np
from scipy import sparse

from bnbqcqp.backends.derivatives import jacobian
from bnbqcqp.certify.lagrangian import Lagrangian, Minorant, Multipliers, Table
from bnbqcqp.certify.remainders import Effects
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.relaxations.sparse.program import ConicAnswer
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.duals import shortest_change

MOST_STEPS = 8
# If a slope is this share of its terms, no small change of the multipliers removes it.
LOPSIDED = 0.5


def repaired(
    minorant: Minorant, estimate: ConicAnswer, rows: Quadratics, weight: float, clock: Clock
) -> Minorant:
    """Drop the multipliers that nothing balances, and change the point and the others as little as possible.

    An inequality's multiplier moves in proportion to its size, and so keeps its sign.
    """
    table, lower, upper = minorant.lagrangian.table, minorant.lagrangian.lower, minorant.lagrangian.upper
    flat = np.isinf(upper - lower) & (minorant.floor.values == 0)
    multipliers = estimate.multipliers._replace(rows=minorant.lagrangian.row_multipliers)
    is_equation = table.row_lower == table.row_upper
    for _ in range(MOST_STEPS):
        lagrangian, point, falling = minorant.lagrangian, minorant.point, minorant.gains == -math.inf
        if not falling.any() or (falling & ~flat).any() or clock.expired():
            break
        slopes, y, row_slopes = lagrangian.gradient(point), multipliers.rows, jacobian(rows, point)
        is_linear = lagrangian.hessian.diagonal() == 0
        lopsided = falling & is_linear & (np.abs(slopes) > LOPSIDED * lagrangian.linear_sizes)
        if lopsided.any():
            multipliers = _without(multipliers, table, row_slopes, lopsided)
        else:
            reach, steps = (
                np.abs(point) + estimate.radius,
                np.abs(y) + is_equation * (y != 0) * np.abs(y).max(initial=0.0),
            )
            effects = sparse.csr_array(
                sparse.hstack([2 * lagrangian.hessian.astype(float) * reach, -row_slopes.T * steps])
            )
            wanted = np.where(lagrangian.linear_sizes > 0, estimate.bound_multipliers, 0.0) - slopes
            change = _least_change(effects[flat], wanted[flat])
            point = point + reach * change[: len(point)]
            multipliers = multipliers._replace(rows=y + steps * change[len(point) :])
        minorant = Lagrangian(table, multipliers, lower, upper, weight).minorant(point)
    return minorant


def _without(
    multipliers: Multipliers, table: Table, row_slopes: sparse.csr_array, variables: Flags
) -> Multipliers:
    """Zero for every row and cone that holds one of these variables."""
    forms, owner = table.cones
    heads = np.arange((forms.shape[0] - len(owner)) // 2)
    cone = np.concatenate([heads, heads, owner])
    touched = np.bincount(cone, abs(forms) @ np.append(0.0, variables))[cone] > 0
    rows = np.where(abs(row_slopes) @ variables > 0, 0.0, multipliers.rows)
    return multipliers._replace(rows=rows, cones=np.where(touched, 0.0, multipliers.cones))


def _least_change(matrix: sparse.csr_array, target: Floats) -> Floats:
    """The shortest z with matrix z = target, or with the least residual."""
    norms = np.sqrt((matrix**2).sum(axis=1))
    norms[norms == 0] = 1.0
    effects = Effects.of(sparse.csr_array((matrix / norms[:, None]).T))
    return shortest_change(effects, np.ones(len(target), dtype=bool), target / norms)
