"""The algebraic builder of problems."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.expression import Constraint, Expression, ExpressionArray, as_expression
from bnbqcqp.lifting import Graph, lift
from bnbqcqp.lifting.polynomials import nonzero, to_quadratics
from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import ONE
from bnbqcqp.result import Result
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.object_arrays import leaves

# Mirrored entries of a PSD matrix may differ by this share of its largest coefficient.
SYMMETRY_TOLERANCE = 1e-12


class Model:
    """Variables are free unless bounds are given."""

    def __init__(self) -> None:
        self._graph = Graph()
        self._variables: dict[str, tuple[float, float, bool]] = {}
        self._rows: list[tuple[str, Constraint]] = []
        self._psd: list[PsdConstraint] = []
        self._objective = as_expression(0.0)
        self._maximize = False

    def add_variable(
        self,
        lower: float | None = None,
        upper: float | None = None,
        integer: bool = False,
        name: str | None = None,
    ) -> Any:
        return self.add_variables((), lower, upper, integer, name)[()]

    def add_variables(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        integer: ArrayLike = False,
        name: str | None = None,
    ) -> Any:
        """An array of variables, named `name[i,j]`."""
        try:
            array = np.empty(shape, dtype=object)
            low = np.broadcast_to(np.asarray(-np.inf if lower is None else lower, dtype=float), shape)
            high = np.broadcast_to(np.asarray(np.inf if upper is None else upper, dtype=float), shape)
            whole = np.broadcast_to(np.asarray(integer, dtype=bool), shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"shape, lower, upper and integer do not fit together: {error}") from None
        added: dict[str, tuple[float, float, bool]] = {}
        domains = zip(low.ravel().tolist(), high.ravel().tolist(), whole.ravel().tolist(), strict=True)
        for index, domain in zip(np.ndindex(array.shape), domains, strict=True):
            position = len(self._variables) + len(added)
            label = self._label(name, index, position)
            _check_bounds(label, *domain[:2])
            added[label] = domain
            array[index] = Expression({(ONE, position): 1.0}, self._graph)
        self._variables |= added
        return array.view(ExpressionArray)

    def add_constraint(self, constraint: Any, name: str | None = None) -> None:
        """Add a comparison of expressions, or an array, list or generator of them."""
        constraints = leaves(constraint)
        for item in constraints:
            if not isinstance(item, Constraint):
                raise InputError(f"add_constraint needs a comparison of expressions, not {item!r}")
            self._own(item.body, "the constraint")
            if math.isnan(item.lower) or math.isnan(item.upper):
                raise InputError("the constraint compares with NaN")
        for index, item in enumerate(constraints):
            label = f"{name}[{index}]" if len(constraints) > 1 else name
            self._rows.append((f"c{len(self._rows) + 1}" if name is None else str(label), item))

    def add_psd_constraint(self, matrix: Any) -> None:
        """Require a symmetric matrix of expressions to be positive semidefinite."""
        entries = np.array(matrix, dtype=object)
        if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or not entries.size:
            raise InputError(f"a PSD matrix must be square, not of shape {entries.shape}")
        rows, columns = np.tril_indices(len(entries))
        below = [self._own(entry, "the PSD matrix") for entry in entries[rows, columns]]
        above = [self._own(entry, "the PSD matrix") for entry in entries[columns, rows]]
        triangle = to_quadratics(entry.terms for entry in below)
        difference = to_quadratics((a - b).terms for a, b in zip(below, above, strict=True))
        unequal = abs(difference.coefficient) > SYMMETRY_TOLERANCE * abs(triangle.coefficient).max(initial=0)
        if unequal.any():
            i, j = rows[difference.row[unequal][0]], columns[difference.row[unequal][0]]
            raise InputError(f"the PSD matrix is not symmetric: entries [{i}][{j}] and [{j}][{i}] differ")
        self._psd.append(PsdConstraint(len(entries), triangle))

    def minimize(self, objective: Any) -> None:
        self._objective, self._maximize = self._own(objective, "the objective"), False

    def maximize(self, objective: Any) -> None:
        self._objective, self._maximize = self._own(objective, "the objective"), True

    def to_problem(self) -> Problem:
        """The QCQP. What is not quadratic is lifted, with variables and rows after the model's own."""
        lower, upper, integer = np.array(list(self._variables.values()), dtype=float).reshape(-1, 3).T
        return lift(
            self._graph,
            lower=lower,
            upper=upper,
            integer=integer != 0,
            objective=to_quadratics([self._objective.terms]),
            rows=to_quadratics(row.body.terms for _, row in self._rows),
            row_lower=np.array([row.lower for _, row in self._rows]),
            row_upper=np.array([row.upper for _, row in self._rows]),
            psd=tuple(self._psd),
            maximize=self._maximize,
            names=tuple(self._variables),
            row_names=tuple(name for name, _ in self._rows),
        )

    def solve(self, **keywords: Any) -> Result:
        """Solve with the keywords of `bnbqcqp.solve`. The keys of `start` may also be variables."""
        from bnbqcqp.engine import solve

        if isinstance(start := keywords.get("start"), Mapping):
            names = list(self._variables)
            keywords["start"] = {
                names[self._column(key)] if isinstance(key, Expression) else key: value
                for key, value in start.items()
            }
        return solve(self.to_problem(), **keywords)

    def _column(self, variable: Expression) -> int:
        match list(nonzero(self._own(variable, "start").terms).items()):
            case [((first, column), 1.0)] if first == ONE and 0 <= column < len(self._variables):
                return column
        raise InputError(f"a key of start must be a variable or its name, not {variable!r}")

    def _label(self, name: str | None, index: tuple[int, ...], position: int) -> str:
        if name is None:
            label = f"x{position + 1}"
            while label in self._variables:
                label += "_"
            return label
        label = f"{name}[{','.join(map(str, index))}]" if index else str(name)
        if label in self._variables:
            raise InputError(f"two variables are named {label!r}")
        return label

    def _own(self, value: Any, place: str) -> Expression:
        expression = as_expression(value)
        if expression.owner not in (None, self._graph):
            raise InputError(f"{place} has variables of another model")
        if not all(map(math.isfinite, expression.terms.values())):
            raise InputError(f"{place} has a NaN or infinite coefficient")
        return expression


def _check_bounds(label: str, lower: float, upper: float) -> None:
    if not lower <= upper:
        raise InputError(f"the bounds of {label!r} are reversed or NaN: {lower}, {upper}")
    if lower == math.inf or upper == -math.inf:
        raise InputError(f"the bounds of {label!r} leave no finite value: {lower}, {upper}")
