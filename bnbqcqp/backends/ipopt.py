"""Local solves by Ipopt, through the optional package cyipopt."""

import functools
import threading
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.backends.derivatives import slope_terms
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError

# Ipopt reads a bound of 1e19 or more as no bound.
INFINITY = 1e20
# Solve_Succeeded, Solved_To_Acceptable_Level and Feasible_Point_Found of IpReturnCodes_inc.h.
SUCCESSES = (0, 1, 6)
SETTINGS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # or an ipopt.opt in the working folder would be read
    "bound_relax_factor": 0.0,  # or points would lie outside their bounds, with better objectives
    "mu_strategy": "adaptive",
    # With Ipopt's own thresholds, a large shift of the Hessian makes MUMPS put off most pivots. One step then
    # takes seconds.
    "mumps_pivtol": 1e-10,
    "mumps_pivtolmax": 1e-6,
}
# A step cannot be cut short, so none begins unless there is time for this many like the last.
STEPS_IN_HAND = 3
# MUMPS, Ipopt's usual linear solver, is not thread-safe.
_ONE_AT_A_TIME = threading.Lock()


class IpoptResult(NamedTuple):
    x: Floats  # the last iterate, whatever the outcome: check it before use
    converged: bool
    iterations: int


@functools.cache
def has_ipopt() -> bool:
    """Whether cyipopt loads. It may be installed while Ipopt's own library is missing."""
    try:
        import_module("cyipopt")
    except (ImportError, OSError):
        return False
    return True


def solve_with_ipopt(
    problem: Problem,
    start: Floats,
    clock: Clock,
    *,
    lower: Floats | None = None,
    upper: Floats | None = None,
    tolerance: float = 1e-9,
    max_iterations: int = 500,
) -> IpoptResult:
    """A local optimum in the box, by default the problem's own. Integrality is ignored."""
    assert not problem.psd, "Ipopt knows no cones: factor them first"
    if not has_ipopt():
        raise InputError("Ipopt is not available: install the extra bnbqcqp[ipopt]")
    lower, upper = (problem.lower if lower is None else lower), (problem.upper if upper is None else upper)
    start = np.clip(start, lower, upper)
    if clock.expired() or not (lower < upper).any():
        return IpoptResult(start, False, 0)
    callbacks = _Callbacks(problem, clock)
    bounds = (
        np.clip(side, -INFINITY, INFINITY) for side in (lower, upper, problem.row_lower, problem.row_upper)
    )
    settings = {
        **SETTINGS,
        "tol": tolerance,
        "constr_viol_tol": tolerance,
        "acceptable_constr_viol_tol": 10 * tolerance,
        "max_iter": max_iterations,
    }
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
        solver = import_module("cyipopt").Problem(problem.size, problem.rows.count, callbacks, *bounds)
        for name, value in settings.items():
            solver.add_option(name, value)
        x, report = solver.solve(start)
        solver.close()
    return IpoptResult(x, report["status"] in SUCCESSES, callbacks.iterations)


class _Derivatives:
    """The first derivatives of some functions, as a sparse matrix."""

    def __init__(self, functions: Quadratics, size: int) -> None:
        row, variable, self._other, self._coefficient = slope_terms(functions)
        keys = row * size + variable
        # Ipopt refuses rows without a single derivative, so there is always a first entry.
        self._keys = np.union1d(keys, np.arange(min(1, functions.count)))
        self._entry = np.searchsorted(self._keys, keys)
        self.structure = np.divmod(self._keys, size)

    def __call__(self, x: Floats) -> Floats:
        terms = self._coefficient * np.append(x, 1.0)[self._other]
        return np.bincount(self._entry, terms, len(self._keys)).astype(float)


class _Callbacks:
    """The methods that cyipopt looks for."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self.iterations, self._last_step = 0, clock.elapsed()
        self._clock, self._size, self._rows = clock, problem.size, problem.rows
        self._objective = problem.objective.scaled(-1.0 if problem.maximize else 1.0)
        self._gradient = _Derivatives(self._objective, problem.size)
        self._jacobian = _Derivatives(problem.rows, problem.size)
        both = Quadratics.stack([self._objective, problem.rows])
        curved = both.first != ONE
        self._function = both.row[curved]
        self._curvature = (both.coefficient * np.where(both.first == both.second, 2, 1))[curved]
        keys = (both.second * problem.size + both.first)[curved]
        self._hessian_keys = np.union1d(keys, [0])
        self._hessian_entry = np.searchsorted(self._hessian_keys, keys)

    def objective(self, x: Floats) -> float:
        return float(self._objective(x)[0])

    def gradient(self, x: Floats) -> Floats:
        return np.bincount(self._gradient.structure[1], self._gradient(x), self._size).astype(float)

    def constraints(self, x: Floats) -> Floats:
        return self._rows(x)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.structure

    def jacobian(self, x: Floats) -> Floats:
        return self._jacobian(x)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return np.divmod(self._hessian_keys, self._size)

    def hessian(self, _: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        weights = np.append(objective_factor, multipliers)[self._function] * self._curvature
        return np.bincount(self._hessian_entry, weights, len(self._hessian_keys)).astype(float)

    def intermediate(self, _: int, iteration: int, *__: Any) -> bool:
        """Ipopt's own limit counts processor time, so the wall clock is kept here."""
        now = self._clock.elapsed()
        took, self._last_step, self.iterations = now - self._last_step, now, iteration
        return not self._clock.expired() and self._clock.remaining() > STEPS_IN_HAND * took
