"""Points of a mixed-integer linear program, from HiGHS. Only heuristics use it, and never for a bound."""

from typing import Any, NamedTuple

import numpy as np
from highspy import HighsModelStatus, HighsStatus, MatrixFormat, ObjSense, cb

from bnbqcqp.backends.highs import LinearProgram, new_highs, run_highs, steps_taken
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock

_SETTINGS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 1e-3,
    "mip_abs_gap": 0.0,
    # These serve the proof, which is not wanted here.
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 100,
}
_PLAIN: dict[str, Any] = {
    "mip_rel_gap": 0.1,
    "mip_pool_soft_limit": 1,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_CUT_SHORT = HighsModelStatus.kInterrupt, HighsModelStatus.kTimeLimit, HighsModelStatus.kIterationLimit


class Effort(NamedTuple):
    """Limits that repeat from run to run. HiGHS polls after each node, round of cuts and heuristic."""

    polls: int
    polls_after_point: int
    iterations: int  # of the simplex method, for a program without integers
    seed: int
    jump: bool  # whether to try the feasibility jump heuristic first
    plain: bool  # whether to go straight to branching, and to settle for a rough optimum


class Points(NamedTuple):
    points: list[Floats]  # the best first
    finished: bool  # whether HiGHS ended by itself
    iterations: int


def find_points(
    program: LinearProgram, integer: Flags, effort: Effort, clock: Clock, start: Floats | None = None
) -> Points:
    """HiGHS completes the integers of `start` to its first point."""
    highs, left = new_highs(), effort.polls
    points: list[Floats] = []

    def listen(kind: int, _: str, report: Any, answer: Any, __: Any) -> None:
        nonlocal left
        if kind == cb.HighsCallbackType.kCallbackMipImprovingSolution:
            points.insert(0, np.array(report.mip_solution))
            left = min(left, effort.polls_after_point)
        else:
            left -= 1
            answer.user_interrupt = left <= 0 or clock.expired()

    limits = {
        "random_seed": effort.seed,
        "time_limit": clock.remaining(),
        "mip_heuristic_run_feasibility_jump": effort.jump,
    }
    if not integer.any():
        limits["simplex_iteration_limit"] = effort.iterations
    for name, value in (_SETTINGS | (_PLAIN if effort.plain else {}) | limits).items():
        highs.setOptionValue(name, value)
    status = highs.passModel(
        len(program.cost), len(program.row_lower), len(program.value),
        int(MatrixFormat.kRowwise), int(ObjSense.kMinimize), 0.0,
        program.cost, program.lower, program.upper, program.row_lower, program.row_upper,
        program.start, program.column, program.value, integer.astype(np.int32),
    )  # fmt: skip
    if status == HighsStatus.kError:
        return Points([], True, 0)
    if start is not None and integer.any():
        columns = np.flatnonzero(integer).astype(np.int32)
        highs.setSolution(len(columns), columns, start[columns])
    highs.setCallback(listen, None)
    highs.startCallback(cb.HighsCallbackType.kCallbackMipInterrupt)
    highs.startCallback(cb.HighsCallbackType.kCallbackMipImprovingSolution)
    run_highs(highs)
    outcome = highs.getModelStatus()
    solution = highs.getSolution()
    if not points and (outcome == HighsModelStatus.kOptimal or (integer.any() and solution.value_valid)):
        points.append(np.array(solution.col_value))
    iterations = steps_taken(highs)
    highs.clear()  # the object refers to itself, so its model would else wait for the garbage collector
    return Points(points, outcome not in _CUT_SHORT, iterations)
