"""The simplex method of HiGHS. It solves LPs only, and nothing that it reports is taken as a bound.

    minimise cost'z   subject to   row_lower <= A z <= row_upper,   lower <= z <= upper

A row's dual is positive at its lower side and negative at its upper side, and so is a Farkas ray's entry.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from highspy import Highs, HighsBasis, HighsModelStatus, HighsStatus, MatrixFormat, ObjSense
from numpy.typing import NDArray

from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.jit import kernel

Indices = NDArray[np.int32]
Outcome = Literal["solved", "cutoff", "infeasible", "unbounded", "stopped", "failed"]

# On rows and columns scaled to about 1. It is well below the tolerance of a feasible point.
SIMPLEX_TOLERANCE = 1e-9
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
DEVEX, STEEPEST_EDGE = 1, 2
NO_SCALING, EQUILIBRATION = 0, 2

_SETTINGS: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",
    # Otherwise every thread of the search starts a pool of half the machine's cores.
    "threads": 1,
    "primal_feasibility_tolerance": SIMPLEX_TOLERANCE,
    "dual_feasibility_tolerance": SIMPLEX_TOLERANCE,
    # By default HiGHS reads 1e20 as infinite, drops entries below 1e-9 and refuses those above 1e15.
    "infinite_bound": math.inf,
    "infinite_cost": math.inf,
    "small_matrix_value": 1e-12,
    "large_matrix_value": math.inf,
}
_OUTCOMES: dict[Any, Outcome] = {
    HighsModelStatus.kOptimal: "solved",
    HighsModelStatus.kModelEmpty: "solved",
    HighsModelStatus.kObjectiveBound: "cutoff",
    HighsModelStatus.kInfeasible: "infeasible",
    HighsModelStatus.kUnbounded: "unbounded",
    HighsModelStatus.kUnboundedOrInfeasible: "unbounded",
    HighsModelStatus.kTimeLimit: "stopped",
    HighsModelStatus.kIterationLimit: "stopped",
}


class LinearProgram(NamedTuple):
    """A is stored by rows, with no column twice in a row."""

    cost: Floats
    lower: Floats
    upper: Floats
    start: Indices
    column: Indices
    value: Floats
    row_lower: Floats
    row_upper: Floats


class LinearSolution(NamedTuple):
    """With `infeasible`, `duals` is a Farkas ray. What HiGHS does not supply is zero."""

    outcome: Outcome
    point: Floats
    duals: Floats


class Simplex:
    """One LP at a time, with its basis. `work` counts effort in a way that repeats from run to run."""

    def __init__(self, clock: Clock) -> None:
        self.work = 0.0
        self._clock = clock
        self._options: dict[str, Any] = {}
        self._rows = self._columns = self._entries = 0
        self._loaded = self._warm = False

    @cached_property
    def _highs(self) -> Highs:
        """It takes longer to set up than our own simplex method needs for a small LP."""
        highs = new_highs()
        for name, value in _SETTINGS.items():
            highs.setOptionValue(name, value)
        return highs

    def load(self, program: LinearProgram, basis: Any = None) -> None:
        self._rows, self._columns = len(program.row_lower), len(program.cost)
        self._entries = len(program.value)
        status = self._highs.passModel(
            self._columns, self._rows, self._entries,
            int(MatrixFormat.kRowwise), int(ObjSense.kMinimize), 0.0,
            program.cost, program.lower, program.upper, program.row_lower, program.row_upper,
            program.start, program.column, program.value, np.zeros(self._columns, np.int32),
        )  # fmt: skip
        self._loaded = status != HighsStatus.kError
        self._warm = (
            isinstance(basis, HighsBasis) and self._loaded and self._highs.setBasis(basis) == HighsStatus.kOk
        )

    def extend(self, program: LinearProgram) -> None:
        """Add the rows that `program` has beyond those of the loaded one."""
        old, begin = self._rows, program.start[self._rows]
        self._rows, self._entries = len(program.row_lower), len(program.value)
        status = self._highs.addRows(
            self._rows - old, program.row_lower[old:], program.row_upper[old:], self._entries - begin,
            program.start[old:-1] - begin, program.column[begin:], program.value[begin:],
        )  # fmt: skip
        self._loaded &= status != HighsStatus.kError

    def keep_rows(self, kept: Flags, program: LinearProgram) -> None:
        """Shrink to `program`, which has these rows. The basis survives if the others are basic."""
        rows = np.flatnonzero(~kept).astype(np.int32)
        self._loaded &= self._highs.deleteRows(len(rows), rows) != HighsStatus.kError
        self._rows, self._entries = len(program.row_lower), len(program.value)

    def change_cost(self, column: int, cost: float) -> None:
        self._highs.changeColCost(column, cost)

    def basis(self) -> Any:
        basis = self._highs.getBasis()
        return basis if basis.valid else None

    def basic_rows(self) -> Flags:
        basic = np.zeros(self._rows, dtype=bool)
        if self._loaded and self._entries:
            status, variables = self._highs.getBasicVariables()
            if status == HighsStatus.kOk:
                basic[-1 - variables[variables < 0]] = True
        return basic

    def inverse_rows(self, columns: NDArray[np.integer]) -> Iterator[tuple[int, Floats]]:
        """Each of these columns that is basic, with the row multipliers that give its tableau row."""
        if self._loaded and self._entries and len(columns):
            status, variables = self._highs.getBasicVariables()
            for place in np.flatnonzero(np.isin(variables, columns) & (status == HighsStatus.kOk)):
                status, row = self._highs.getBasisInverseRow(place)
                if status == HighsStatus.kOk:
                    yield int(variables[place]), np.asarray(row)

    def primal_ray(self) -> Floats | None:
        if not self._loaded or not self._highs.getPrimalRayExist()[1]:
            return None
        return np.asarray(self._highs.getPrimalRay()[2])

    def solve(
        self,
        cutoff: float = math.inf,
        iterations: int | None = None,
        primal: bool = False,
        afresh: bool = False,
    ) -> LinearSolution:
        """`afresh` forgets the basis and lets HiGHS scale: a second try after a failure."""
        highs = self._highs
        if not self._loaded or self._clock.expired():
            outcome: Outcome = "stopped" if self._loaded else "failed"
            return LinearSolution(outcome, np.zeros(self._columns), np.zeros(self._rows))
        if afresh:
            highs.clearSolver()
            self._warm = False
        self._set(
            objective_bound=cutoff,
            simplex_iteration_limit=iterations or 1000 + 20 * (self._rows + self._columns),
            simplex_strategy=PRIMAL_SIMPLEX if primal else DUAL_SIMPLEX,
            simplex_scale_strategy=EQUILIBRATION if afresh else NO_SCALING,
            # Steepest-edge weights are free on a slack basis, and cost a solve for each row on any other.
            simplex_dual_edge_weight_strategy=DEVEX if self._warm else STEEPEST_EDGE,
        )
        outcome = self._run()
        self._warm = True
        solution = highs.getSolution()
        point = _vector(solution.col_value, self._columns)
        if outcome == "infeasible" and highs.getDualRayExist()[1]:
            return LinearSolution(outcome, point, _vector(highs.getDualRay()[2], self._rows))
        return LinearSolution(outcome, point, _vector(solution.row_dual, self._rows))

    def _run(self) -> Outcome:
        highs = self._highs
        # The time limit applies to the total of all runs of this object.
        highs.setOptionValue("time_limit", highs.getRunTime() + self._clock.remaining())
        run_highs(highs)
        self.work += solve_work(self._rows + self._columns, self._entries, steps_taken(highs))
        return _OUTCOMES.get(highs.getModelStatus(), "failed")

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                self._highs.setOptionValue(name, value)
                self._options[name] = value


def new_highs() -> Highs:
    """One that does not call back into Python, which would hold up the other workers."""
    highs = Highs()
    highs.disableCallbacks()
    return highs


def run_highs(highs: Highs) -> None:
    if highs.run() == HighsStatus.kError and highs.getModelStatus() == HighsModelStatus.kNotset:
        # HiGHS refuses a thread count unlike that of a pool which the caller's own use of it has started.
        highs.setOptionValue("threads", 0)
        highs.run()


def steps_taken(highs: Highs) -> int:
    """Those of the last run. After one that failed, HiGHS returns whatever was in memory."""
    status, steps = highs.getInfoValue("simplex_iteration_count")
    return max(steps, 0) if status == HighsStatus.kOk else 0


@kernel
def solve_work(lines: int, entries: float, steps: float) -> float:
    """The counted effort of a solve with so many rows and columns together."""
    size = lines + entries / 8
    return 100 + 0.7 * size + steps * (2 + 0.02 * size)


def _vector(values: Any, length: int) -> Floats:
    return np.array(values, dtype=float) if len(values) == length else np.zeros(length)
