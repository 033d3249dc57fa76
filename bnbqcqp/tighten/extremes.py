"""Bound tightening by LPs: each chosen column is minimised and maximised over the relaxation."""

import math
from collections.abc import Callable

import numpy as np

from bnbqcqp.backends.highs import LinearProgram, Simplex
from bnbqcqp.certify.linear import tighten_by_reduced_costs
from bnbqcqp.certify.tolerances import NEAR_MISS, ROUNDING
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.tighten.duals import is_infeasible, repaired_bound

# A side is skipped once some point of the LP has come within this share of the interval.
NEAR_SIDE = 0.01


def tighten_by_extremes(
    simplex: Simplex,
    program: LinearProgram,
    limit: float,
    columns: Ints,
    point: Floats | None,
    scale: Floats,
    lower: Floats,
    upper: Floats,
    goes_on: Callable[[], bool],
) -> bool:
    """Shrink in place the box, which is the LP's times `scale`, around its points with cost'z <= limit.

    `simplex` holds `program`, and must be loaded anew afterwards. False if there is no such point.
    """
    basis, program = simplex.basis(), _with_cost_as_row(program, limit)
    simplex.load(program, basis)
    low, high = program.lower[columns], program.upper[columns]
    widths = high - low
    sides, margins = np.append(low, high), np.tile(np.where(widths < math.inf, NEAR_SIDE * widths, 0.0), 2)
    owners, waiting = np.tile(columns, 2), np.tile(widths > 0, 2)
    point = None if point is None else point / scale
    while goes_on():
        if point is not None:
            waiting &= np.abs(point[owners] - sides) > margins
        if not waiting.any():
            break
        side = int(np.argmax(waiting))
        waiting[side] = False
        column, sign = int(owners[side]), 1.0 if side < len(columns) else -1.0
        program.cost[column] = sign
        simplex.change_cost(column, sign)
        outcome, point, duals = simplex.solve(primal=True)
        if outcome == "infeasible":
            outcome, point, duals = simplex.solve()
            return not (
                outcome == "infeasible" and is_infeasible(program, duals, np.full(len(duals), NEAR_MISS))
            )
        bound, reduced, _ = repaired_bound(program, duals, point)
        if bound > -math.inf:
            reach = upper[column] / scale[column] if sign > 0 else -lower[column] / scale[column]
            if bound < reach < math.inf:
                room = reach - bound + ROUNDING * abs(reach)
                tighten_by_reduced_costs(program, reduced, room, scale, lower, upper)
            if sign > 0:
                lower[column] = max(lower[column], min(bound * scale[column], upper[column]))
            else:
                upper[column] = min(upper[column], max(-bound * scale[column], lower[column]))
        program.cost[column] = 0.0
        simplex.change_cost(column, 0.0)
        point = point if outcome == "solved" else None
    return True


def _with_cost_as_row(program: LinearProgram, limit: float) -> LinearProgram:
    """Row 0, which is empty, becomes cost'z <= limit, and the cost zero."""
    columns = np.flatnonzero(program.cost).astype(np.int32)
    factor = math.ldexp(1.0, -math.frexp(np.abs(program.cost).max(initial=1.0))[1])
    start, row_upper = program.start + np.int32(len(columns)), program.row_upper.copy()
    start[0], row_upper[0] = 0, limit * factor
    return program._replace(
        cost=np.zeros(len(program.cost)),
        start=start,
        column=np.append(columns, program.column),
        value=np.append(program.cost[columns] * factor, program.value),
        row_upper=row_upper,
    )
