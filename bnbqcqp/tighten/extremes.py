"""Bound tightening by LPs: each chosen column is minimised and maximised over the relaxation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.highs import LinearProgram, Simplex, solve_work
from bnbqcqp.backends.simplex import OwnSimplex
from bnbqcqp.backends.simplex.basis import Inverse, Sides
from bnbqcqp.backends.simplex.steps import run
from bnbqcqp.backends.simplex.walk import SOLVED
from bnbqcqp.certify.linear import dual_bound, tighten_by_extreme
from bnbqcqp.certify.tolerances import NEAR_MISS
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.duals import is_infeasible, repaired_bound

# A side is skipped once some point of the LP has come within this share of the interval.
NEAR_SIDE = 0.01
# The work of using a row of the tableau, and what each entry of the LP adds.
ROW_WORK, ENTRY_WORK = 20.0, 0.02
# The kernel hands back after this many steps, for the clock and the budget to be read.
SWEEP_STEPS = 150


class Ends(NamedTuple):
    """The lower sides of the chosen columns, then their upper sides."""

    column: Ints
    value: Floats
    margin: Floats
    waiting: Flags


def tighten_by_tableau(
    simplex: Simplex,
    program: LinearProgram,
    columns: Ints,
    scale: Floats,
    lower: Floats,
    upper: Floats,
    goes_on: Callable[[], bool],
) -> None:
    """Bound the basic columns by their rows of the tableau, which takes no step of the simplex method.

    That is a column's extreme wherever the solved LP's vertex is one, as all along a chain of tight rows.
    """
    program = program._replace(cost=np.zeros(len(program.cost)))
    for column, multipliers in simplex.inverse_rows(columns):
        _use_row(program, column, multipliers, scale, lower, upper)
        simplex.work += ROW_WORK + ENTRY_WORK * len(program.value)
        if not goes_on():
            return


@kernel
def _use_row(
    program: LinearProgram, column: int, multipliers: Floats, scale: Floats, lower: Floats, upper: Floats
) -> None:
    origin = np.zeros(len(program.cost))
    for sign in (1.0, -1.0):
        program.cost[column] = sign
        proof = dual_bound(program, 1.0, sign * multipliers, origin)
        tighten_by_extreme(program, proof, column, scale, lower, upper)
    program.cost[column] = 0.0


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
    margins = np.where(widths < math.inf, NEAR_SIDE * widths, 0.0)
    ends = Ends(np.tile(columns, 2), np.append(low, high), np.tile(margins, 2), np.tile(widths > 0, 2))
    if point is not None:
        _skip_reached(ends, point / scale)
    while goes_on() and ends.waiting.any():
        if isinstance(simplex, OwnSimplex):
            basis = simplex.basis()
            ordinary, solves, taken = _sweep(program, basis, *simplex.workspace(), ends, scale, lower, upper)
            simplex.load(program, basis)
            simplex.work += solves * solve_work(len(basis), len(program.value), taken / solves)
            if ordinary:
                continue
        side = int(np.argmax(ends.waiting))
        ends.waiting[side] = False
        column, sign = int(ends.column[side]), 1.0 if side < len(columns) else -1.0
        program.cost[column] = sign
        simplex.change_cost(column, sign)
        outcome, point, duals = simplex.solve(primal=True)
        if outcome == "infeasible":
            outcome, point, duals = simplex.solve()
            return not (
                outcome == "infeasible" and is_infeasible(program, duals, np.full(len(duals), NEAR_MISS))
            )
        tighten_by_extreme(program, repaired_bound(program, duals, point), column, scale, lower, upper)
        program.cost[column] = 0.0
        simplex.change_cost(column, 0.0)
        if outcome == "solved":
            _skip_reached(ends, point)
    return True


@kernel
def _skip_reached(ends: Ends, point: Floats) -> None:
    for side in range(len(ends.column)):
        if abs(point[ends.column[side]] - ends.value[side]) <= ends.margin[side]:
            ends.waiting[side] = False


@kernel
def _sweep(
    program: LinearProgram,
    basis: Sides,
    active: Ints,
    inverse: Inverse,
    ends: Ends,
    scale: Floats,
    lower: Floats,
    upper: Floats,
) -> tuple[bool, int, int]:
    """The same loop with our own simplex method, for a limited time. Also counts solves and steps.

    False if it stops at a side whose LP is not solved, or whose multipliers need a repair.
    """
    solves = taken = 0
    for side in range(len(ends.column)):
        if ends.waiting[side] and taken <= SWEEP_STEPS:
            column, limit = ends.column[side], 100 + len(basis)
            point, duals = np.zeros(len(active)), np.zeros(len(program.row_lower))
            program.cost[column] = 1.0 if 2 * side < len(ends.column) else -1.0
            outcome, more = run(program, basis, active, inverse, solves == 0, math.inf, limit, point, duals)
            solves, taken, proof = solves + 1, taken + more, dual_bound(program, 1.0, duals, point)
            tighten_by_extreme(program, proof, column, scale, lower, upper)
            program.cost[column] = 0.0
            if outcome != SOLVED or proof.culprit >= 0:
                return False, solves, taken
            ends.waiting[side] = False
            _skip_reached(ends, point)
    return True, solves, taken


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
