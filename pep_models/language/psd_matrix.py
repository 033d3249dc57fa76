"""The condition that a matrix of expressions is positive semidefinite."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.constraint import Condition, Constraint
from pep_models.language.expression import Polynomial, as_expression

LARGEST_OF_PARAMETERS = 6  # the order of such a matrix, as its determinant is multiplied out


class PSDMatrix(Condition):
    """Mirrored entries that are written differently are also required to be equal."""

    def __init__(self, matrix_of_expressions: Any, name: str | None = None) -> None:
        entries = np.array(matrix_of_expressions, dtype=object)
        if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or not entries.size:
            raise InputError(f"a PSD matrix must be square and not empty; its shape is {entries.shape}")
        for place, entry in np.ndenumerate(entries):
            entries[place] = as_expression(entry, f"entry {place} of a PSD matrix")
        self.matrix_of_expressions = entries
        self.shape = entries.shape
        self.name = name

    def __getitem__(self, place: Any) -> Any:
        return self.matrix_of_expressions[place]

    def eval(self) -> Floats:
        """The matrix in the worst case that the last solve found."""
        return np.array([[entry.eval() for entry in row] for row in self.matrix_of_expressions])


def named_matrix(matrix: Any, name: str | None) -> PSDMatrix:
    made = matrix if isinstance(matrix, PSDMatrix) else PSDMatrix(matrix)
    if name is not None:
        made.set_name(name)
    return made


def polynomial_constraints(matrix: PSDMatrix) -> Iterator[Constraint]:
    """What makes a matrix of parameters PSD: it is symmetric, and its principal minors are at least 0."""
    order, entries = matrix.shape[0], np.frompyfunc(lambda e: Polynomial.of(e.terms), 1, 1)(matrix[:])
    if order > LARGEST_OF_PARAMETERS:
        raise InputError(
            f"a PSD matrix of parameters alone has at most {LARGEST_OF_PARAMETERS} rows: declare the entries "
            "of a triangular factor B as the parameters, and use B @ B.T"
        )

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        rests = [(-1) ** k * minor(rows[1:], columns[:k] + columns[k + 1 :]) for k in range(len(columns))]
        return sum(entries[rows[0], j] * rest for j, rest in zip(columns, rests, strict=True)) if rows else 1

    conditions = {f"symmetry{i, j}": entries[i, j] == entries[j, i] for i, j in combinations(range(order), 2)}
    for rows in (rows for size in range(order) for rows in combinations(range(order), size + 1)):
        conditions[f"minor({', '.join(map(str, rows))})"] = minor(rows, rows) >= 0
    for label, condition in conditions.items():
        if condition.expression.terms:
            yield _Consequence(condition, matrix, f"{matrix.name or 'matrix'}.{label}")


class _Consequence(Constraint):
    """It is switched on and off with its matrix."""

    def __init__(self, constraint: Constraint, matrix: PSDMatrix, name: str) -> None:
        super().__init__(constraint.expression, constraint.equality_or_inequality)
        self._matrix, self.name = matrix, name

    @property
    def activated(self) -> bool:  # type: ignore[override]
        return self._matrix.activated
