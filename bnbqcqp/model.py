"""The algebraic builder of problems."""

import math
from array import array
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.conflict import Conflict, find_conflict
from bnbqcqp.expression import Expression, ExpressionArray, as_expression
from bnbqcqp.expression.blocks import Block
from bnbqcqp.expression.constraints import switched
from bnbqcqp.expression.rows import Rows, RowTable, check_body
from bnbqcqp.expression.scalars import NUMBERS, all_finite
from bnbqcqp.expression.variables import Variables
from bnbqcqp.lifting import Terms, lift
from bnbqcqp.lifting.logic import sos_pairs
from bnbqcqp.lifting.products import Products
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.result import Interrupted, Result
from bnbqcqp.support.clock import Clock, OutOfTime
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.object_arrays import leaves

# Mirrored entries of a PSD matrix may differ by this share of its largest coefficient.
SYMMETRY_TOLERANCE = 1e-12


class Model:
    """Variables, constraints and an objective, which can be edited between solves."""

    def __init__(self) -> None:
        self._variables = Variables()
        self._rows = RowTable(self._variables)
        self._psd: list[Terms] = []
        self._objective = as_expression(0.0)
        self._maximize = False
        self._switches: list[tuple[int, Rows]] = []
        self._last_point: dict[str, float] | None = None

    def add_variable(
        self,
        lower: float | None = None,
        upper: float | None = None,
        integer: bool = False,
        name: str | None = None,
    ) -> Any:
        """One variable, which is free unless bounds are given. Its `lower` and `upper` can be set later."""
        low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not (isinstance(low, NUMBERS) and isinstance(high, NUMBERS) and isinstance(integer, bool)):
            return self.add_variables((), lower, upper, integer, name)[()]
        column = self._variables.add_one(float(low), float(high), integer, name)
        return Expression(array("d", (ONE, column, 1.0)), 0, 3, self._variables)

    def add_variables(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        integer: ArrayLike = False,
        name: str | None = None,
    ) -> Any:
        """An array of variables, named `name[i,j]`. The bounds and `integer` broadcast."""
        columns = self._variables.add(shape, lower, upper, integer, name)
        entries = Expression.scattered(Terms.linear(columns.ravel(), np.ones(columns.size)), self._variables)
        return entries.reshape(columns.shape).view(ExpressionArray)

    def add_constraint(self, constraint: Any, name: str | None = None) -> Rows:
        """Add a comparison of expressions, or an array, list or generator of them, as rows named `name[k]`.

        True and False, which a comparison of an empty sum gives, are rows that always and never hold.
        """
        return self._rows.add(constraint, name)

    def add_indicator(
        self, binary: Any, constraint: Any, value: bool = True, name: str | None = None
    ) -> Rows:
        """Add comparisons that must hold only where a binary variable is 1, or 0 if `value` is False."""
        column = self._own(binary, "the indicator").column
        if column is None:
            raise InputError(f"an indicator must be a binary variable, not {binary!r}")
        if value not in (True, False):
            raise InputError(f"the value of an indicator is True or False, not {value!r}")
        self._check_binary(column)
        on = as_expression(binary) if value else 1 - as_expression(binary)
        rows = self._rows.add([switched(item, on) for item in leaves(constraint)], name, has_own_sides=False)
        self._switches.append((column, rows))
        return rows

    def add_sos(self, members: Any, kind: int = 1, name: str | None = None) -> Rows:
        """Allow at most one of these expressions to be nonzero, or for `kind=2` two that are neighbours."""
        entries = np.array([self._own(item, "the SOS set") for item in leaves(members)], dtype=object)
        if len(set(entries)) < len(entries):
            raise InputError("a variable appears twice in one SOS set")
        first, second = (entries.view(ExpressionArray)[side] for side in sos_pairs(len(entries), kind))
        return self._rows.add(first * second == 0, name, has_own_sides=False)

    def remove(self, rows: Any) -> None:
        """Remove what `add_constraint` returned, or a row by its name, or a list of either."""
        indices: list[int] = []
        for item in leaves(rows, (Rows,)):
            if isinstance(item, str):
                if item not in self._rows.position:
                    cause = "is removed twice" if item in self._rows.names else "is not in the model"
                    raise InputError(f"the row {item!r} {cause}")
                indices.append(self._rows.position[item])
            elif not isinstance(item, Rows):
                raise InputError(f"remove takes what add_constraint returned, or a row's name, not {item!r}")
            elif item.table is not self._rows:
                raise InputError(f"{item!r} belong to another model")
            else:
                indices += item.indices
        self._rows.remove(indices)

    def add_psd_constraint(self, matrix: Any) -> None:
        """Require a symmetric matrix of expressions to be positive semidefinite."""
        entries = np.array(matrix, dtype=object)
        if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or not entries.size:
            raise InputError(f"a PSD matrix must be square, not of shape {entries.shape}")
        block, (rows, columns) = Block.of(entries), np.tril_indices(len(entries))
        check_body(
            self._variables, block.owner, bool(np.isfinite(block.terms.coefficient).all()), "the PSD matrix"
        )
        below, above = (
            block.terms.take(block.positions()[index]) for index in ((rows, columns), (columns, rows))
        )
        triangle, mirror = (
            Products.of(block.graph, block.graph.merged(part)).multiplied_out() for part in (below, above)
        )
        difference = Terms.total([triangle, replace(mirror, coefficient=-mirror.coefficient)]).quadratics()
        unequal = abs(difference.coefficient) > SYMMETRY_TOLERANCE * abs(triangle.coefficient).max(initial=0)
        if unequal.any():
            i, j = rows[difference.row[unequal][0]], columns[difference.row[unequal][0]]
            raise InputError(f"the PSD matrix is not symmetric: entries [{i}][{j}] and [{j}][{i}] differ")
        self._psd.append(below)

    def minimize(self, objective: Any) -> None:
        """Set the objective, in place of any earlier one."""
        self._objective, self._maximize = self._own(objective, "the objective"), False

    def maximize(self, objective: Any) -> None:
        """Set the objective, in place of any earlier one."""
        self._objective, self._maximize = self._own(objective, "the objective"), True

    def to_problem(self, clock: Clock | None = None) -> Problem:
        """The QCQP. What is not quadratic is lifted, with variables and rows after the model's own."""
        for column, rows in self._switches:
            if any(map(self._rows.has, rows.indices)):
                self._check_binary(column)
        variables, (indices, bodies) = self._variables, self._rows.present()
        return lift(
            variables,
            lower=np.array(variables.lower),
            upper=np.array(variables.upper),
            integer=np.array(variables.integer, dtype=bool),
            objective=Terms.unpacked([self._objective.packed]),
            rows=bodies,
            row_lower=np.array(self._rows.lower)[indices],
            row_upper=np.array(self._rows.upper)[indices],
            psd=self._psd,
            maximize=self._maximize,
            names=tuple(variables.names),
            row_names=tuple(self._rows.position),
            clock=clock,
        )

    def solve(self, clock: Clock | None = None, **keywords: Any) -> Result:
        """Solve with the keywords of `bnbqcqp.solve`. The keys of `start` may also be variables.

        Unless `start` is given, if only as None, the solve begins with the last point that this model found.
        """
        from bnbqcqp.engine import out_of_time, solve, start_clock

        clock = clock or start_clock(**keywords)
        if isinstance(start := keywords.setdefault("start", self._last_point), Mapping):
            keywords["start"] = {self._name(key): value for key, value in start.items()}
        try:
            with clock.pausing_for_compilation():
                problem = self.to_problem(clock)
        except OutOfTime:
            return out_of_time(clock)
        except KeyboardInterrupt:
            raise Interrupted(
                replace(out_of_time(clock), status="interrupted", message="stopped by Ctrl-C")
            ) from None
        try:
            result = solve(problem, clock=clock, **keywords)
        except Interrupted as interruption:
            self._remember(interruption.result)
            raise
        self._remember(result)
        return result

    def conflict(self, **keywords: Any) -> Conflict:
        """The rows and bounds that make this model infeasible. The keywords are those of `find_conflict`."""
        clock = Clock(Options.from_keywords(**keywords).time_limit)
        return find_conflict(self.to_problem(), clock, **keywords)

    def _remember(self, result: Result) -> None:
        self._last_point = dict(result.x) if result.x else self._last_point

    def _check_binary(self, column: int) -> None:
        variables = self._variables
        if not variables.integer[column] or variables.lower[column] < 0 or variables.upper[column] > 1:
            raise InputError(f"the indicator {variables.names[column]!r} is not an integer between 0 and 1")

    def _name(self, key: Any) -> Any:
        if not isinstance(key, Expression):
            return key
        if (column := self._own(key, "start").column) is None:
            raise InputError(f"a key of start must be a variable or its name, not {key!r}")
        return self._variables.names[column]

    def _own(self, value: Any, place: str) -> Expression:
        expression = as_expression(value)
        check_body(self._variables, expression.owner, all_finite(expression.packed), place)
        return expression
