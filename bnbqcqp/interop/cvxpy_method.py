"""`problem.solve(method="bnbqcqp")` for CVXPY problems, convex or not."""

import math
from operator import eq, ge, le
from typing import Any

import numpy as np

from bnbqcqp.engine import out_of_time, start_clock
from bnbqcqp.expression import as_expression, norm
from bnbqcqp.interop.cvxpy_expressions import Translator, dense, expressions, kind_of
from bnbqcqp.model import Model
from bnbqcqp.problem import Problem
from bnbqcqp.result import Interrupted, Result
from bnbqcqp.support.clock import Clock, OutOfTime
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.extras import import_extra
from bnbqcqp.support.object_arrays import along

METHOD = "bnbqcqp"
# How a constraint compares its first argument with its second, or with zero.
COMPARISONS = {"Inequality": le, "NonPos": le, "NonNeg": ge, "Equality": eq, "Zero": eq}
STRUCTURES = {"symmetric", "PSD", "NSD", "diag", "sparsity"}
ATTRIBUTES = {"nonneg", "nonpos", "pos", "neg", "bounds", "boolean", "integer", *STRUCTURES}


def register_cvxpy() -> None:
    """Make `problem.solve(method="bnbqcqp", ...)` work. Its keywords are those of `bnbqcqp.solve`."""
    import_extra("cvxpy", "register_cvxpy").Problem.register_solve(METHOD, _solve)


def from_cvxpy(problem: Any) -> Problem:
    """The problem of a `cvxpy.Problem`, with its parameters at their current values."""
    return _Translation(problem, Clock()).model.to_problem()


def _solve(problem: Any, warm_start: bool = False, **keywords: Any) -> Any:
    clock = start_clock(**keywords)
    try:
        translation = _Translation(problem, clock)
    except OutOfTime:
        _store(problem, out_of_time(clock), {})
        return problem.value
    if warm_start:
        keywords.setdefault("start", translation.current_point())
    try:
        result = translation.model.solve(clock=clock, **keywords)
    except Interrupted as interruption:
        _store(problem, interruption.result, translation.values(interruption.result))
        raise
    _store(problem, result, translation.values(result))
    translation.store_duals(result)
    return problem.value


class _Translation:
    def __init__(self, problem: Any, clock: Clock) -> None:
        self.cvxpy = import_extra("cvxpy", "from_cvxpy")
        if not isinstance(problem, self.cvxpy.Problem):
            raise InputError(f"from_cvxpy needs a cvxpy.Problem, not {type(problem).__name__}")
        self.problem, self.model, self.clock = problem, Model(), clock
        sense = kind_of(problem.objective)
        if sense not in ("Minimize", "Maximize"):
            raise InputError(f"the CVXPY objective {sense!r} is not supported")
        self.translate = Translator(self.cvxpy, problem, clock)
        self.names: set[str] = set()
        self.comparisons: list[tuple[Any, range]] = []  # each with the indices of its rows
        for variable in problem.variables():
            self.translate.variables[variable.id] = self._add_variable(variable)
        for constraint in problem.constraints:
            self._add_constraint(constraint)
        objective = self.translate(problem.objective.expr)
        (self.model.maximize if sense == "Maximize" else self.model.minimize)(objective)
        self.model.add_constraint(self.translate.domains, name="domain")

    def _add_variable(self, variable: Any) -> Any:
        attributes = {
            name for name, value in variable.attributes.items() if value is not None and value is not False
        }
        if unknown := attributes - ATTRIBUTES:
            raise InputError(f"the attribute {min(unknown)!r} of {variable.name()!r} is not supported")
        lower, upper, integer = _domain(variable, attributes)
        name = f"{variable.name()}_{variable.id}" if variable.name() in self.names else variable.name()
        self.names.add(name)
        self.clock.spend(variable.size)
        if not attributes & STRUCTURES:
            return self.model.add_variables(variable.shape, lower, upper, integer, name)
        mirrored = bool(attributes & {"symmetric", "PSD", "NSD"})
        present = _pattern(variable, attributes)
        array = np.full(variable.shape, as_expression(0.0), dtype=object)
        for index in self.clock.checking(np.ndindex(variable.shape)):
            twin = (*index[:-2], *index[:-3:-1]) if mirrored else index
            if twin < index:
                array[index] = array[twin]
            elif present[index]:
                label = f"{name}[{','.join(map(str, index))}]"
                bounds = max(lower[index], lower[twin]), min(upper[index], upper[twin])
                array[index] = self.model.add_variable(*bounds, integer[index] or integer[twin], label)
        if attributes & {"PSD", "NSD"}:
            self._add_psd(expressions(array) * (1 if "PSD" in attributes else -1))
        return expressions(array)

    def _add_psd(self, matrices: Any) -> None:
        """As in CVXPY, it is the symmetric part that must be semidefinite."""
        for matrix in matrices.reshape(-1, *matrices.shape[-2:]):
            self.model.add_psd_constraint((matrix + matrix.T) / 2)

    def _add_constraint(self, constraint: Any) -> None:
        kind = kind_of(constraint)
        if kind not in (*COMPARISONS, "PSD", "SOC"):
            raise InputError(f"the CVXPY constraint {kind!r} is not supported")
        sides = [self.translate.numbers_or_expressions(argument) for argument in constraint.args]
        if kind == "PSD":
            self._add_psd(expressions(sides[0]))
            return
        if kind == "SOC":
            kind, sides = "Inequality", [along(norm, np.atleast_1d(sides[1]), constraint.axis), sides[0]]
        left, right = expressions(sides[0]), np.asanyarray(sides[1] if sides[1:] else 0.0)
        if not left.shape and not right.shape:
            left, right = as_expression(left), right.item()
        rows = self.model.add_constraint(COMPARISONS[kind](left, right))
        if kind_of(constraint) in COMPARISONS:
            self.comparisons.append((constraint, rows.indices))

    def current_point(self) -> dict[Any, float] | None:
        """The values of those variables that have one."""
        point: dict[Any, float] = {}
        for variable in self.problem.variables():
            if variable.value is not None:
                entries = self.translate.variables[variable.id].flat
                pairs = zip(entries, np.ravel(dense(variable.value)).tolist(), strict=True)
                point |= {entry: value for entry, value in pairs if entry.column is not None}
        return point or None

    def values(self, result: Result) -> dict[int, Any]:
        """The value of each variable by its id, if there is a point."""
        arrays = self.translate.variables
        if result.x is None or not arrays:
            return {}
        flat = iter(result.value([entry for array in arrays.values() for entry in array.flat]))
        return {
            key: np.fromiter(flat, float, array.size).reshape(array.shape) for key, array in arrays.items()
        }

    def store_duals(self, result: Result) -> None:
        """CVXPY's duals multiply `left - right` in a minimisation. An inequality's is never negative."""
        if not self.comparisons or result.status == "time_limit" or result.duals is None:
            return
        sign = 1.0 if kind_of(self.problem.objective) == "Maximize" else -1.0
        multipliers = sign * np.fromiter(result.duals.values(), float) + 0.0
        for constraint, rows in self.comparisons:
            values = multipliers[rows].reshape(constraint.shape)
            is_equation = COMPARISONS[kind_of(constraint)] is eq
            constraint.dual_variables[0].save_value((values if is_equation else abs(values))[()])


def _store(problem: Any, result: Result, values: dict[int, Any]) -> None:
    """Give the CVXPY problem its status and values. A solve without a proof is at `user_limit`."""
    from cvxpy import Maximize, SolverError
    from cvxpy.problems.problem import SolverStats
    from cvxpy.reductions.solution import Solution

    if result.status == "stalled" and result.x is None:
        raise SolverError(f"bnbqcqp stalled without a point: {result.message}")
    status = result.status if result.status in ("optimal", "infeasible", "unbounded") else "user_limit"
    value = result.objective
    if status in ("infeasible", "unbounded"):
        value = math.inf if (status == "infeasible") != isinstance(problem.objective, Maximize) else -math.inf
    unknown = dict.fromkeys(variable.id for variable in problem.variables())
    for constraint in problem.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)
    problem.unpack(Solution(status, value, unknown | values, {}, {}))
    # CVXPY has no public way for a registered method to set this.
    problem._solver_stats = SolverStats(METHOD, result.seconds, None, result.nodes, result)


def _domain(variable: Any, attributes: set[str]) -> tuple[Any, Any, Any]:
    """The lower and upper bounds of each entry, and whether it is an integer."""
    lower, upper = np.full(variable.shape, -np.inf), np.full(variable.shape, np.inf)
    if "bounds" in attributes:
        lower[...], upper[...] = (_bound(side, variable) for side in variable.bounds)
    binary, integer = _discrete_entries(variable)
    lower = np.where(binary | bool(attributes & {"nonneg", "pos"}), np.maximum(lower, 0.0), lower)
    upper = np.minimum(upper, 0.0 if attributes & {"nonpos", "neg"} else np.where(binary, 1.0, np.inf))
    return lower, np.asarray(upper), np.asarray(binary | integer)


def _bound(side: Any, variable: Any) -> Any:
    if hasattr(side, "variables") and side.variables():
        raise InputError(f"a bound of {variable.name()!r} has variables: write it as a constraint")
    value = getattr(side, "value", side)
    if value is None:
        raise InputError(f"a bound of {variable.name()!r} has no value")
    return dense(value)


def _discrete_entries(variable: Any) -> tuple[Any, Any]:
    """Which entries are binary and which integer, by the function that tells CVXPY's own solvers."""
    from cvxpy.reductions.matrix_stuffing import extract_mip_idx

    try:
        positions = extract_mip_idx([variable])
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"CVXPY cannot read the integer entries of {variable.name()!r}: {error}") from None
    binary, integer = (np.isin(np.arange(variable.size), listed) for listed in positions)
    return binary.reshape(variable.shape, order="F"), integer.reshape(variable.shape, order="F")


def _pattern(variable: Any, attributes: set[str]) -> Any:
    if "diag" in attributes:
        return np.eye(variable.shape[0], dtype=bool)
    present = np.full(variable.shape, "sparsity" not in attributes)
    if "sparsity" in attributes:
        present[tuple(variable.sparse_idx)] = True
    return present
