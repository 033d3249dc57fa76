"""The immutable problem."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnbqcqp.auxiliaries import Auxiliaries
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.errors import InputError


@dataclass(frozen=True, eq=False)
class PsdConstraint:
    """`entries` is the lower triangle, row by row, as `numpy.tril_indices(size)` lists it."""

    size: int
    entries: Quadratics

    def __call__(self, x: Floats) -> Floats:
        return symmetric_matrix(self.size, self.entries(x))


def symmetric_matrix(size: int, triangle: Floats) -> Floats:
    rows, columns = np.tril_indices(size)
    matrix = np.empty((size, size))
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """An immutable QCQP, as `Model.to_problem`, `from_matrices` and `read` return it.

    It minimises `objective`, or maximises it if `maximize`, subject to `row_lower <= rows <= row_upper`,
    `lower <= x <= upper`, whole numbers where `integer`, and each matrix of `psd` positive semidefinite.
    Crossed bounds are allowed and make it infeasible. Names default to x1, ... and c1, ...
    """

    lower: Floats
    upper: Floats
    integer: Flags
    objective: Quadratics
    rows: Quadratics
    row_lower: Floats
    row_upper: Floats
    psd: tuple[PsdConstraint, ...] = ()
    maximize: bool = False
    names: tuple[str, ...] = ()
    row_names: tuple[str, ...] = ()
    auxiliaries: Auxiliaries | None = None  # of a model that was lifted to this problem

    def __post_init__(self) -> None:
        size, count = len(self.lower), self.rows.count
        self._set_names("names", "x", size)
        self._set_names("row_names", "c", count)
        if len(set(self.names)) < size:
            raise InputError(f"two variables are named {Counter(self.names).most_common(1)[0][0]!r}")
        for field in ("lower", "upper", "integer"):
            self._freeze(field, self.names)
        for field in ("row_lower", "row_upper"):
            self._freeze(field, self.row_names)
        if self.objective.count != 1:
            raise InputError("the objective must be one function")
        self._check_terms(self.objective, "the objective")
        self._check_terms(self.rows, None)
        for index, block in enumerate(self.psd):
            if block.entries.count != block.size * (block.size + 1) // 2:
                raise InputError(f"PSD constraint {index + 1} does not have a triangle of entries")
            self._check_terms(block.entries, f"PSD constraint {index + 1}")

    @property
    def size(self) -> int:
        """The number of variables, with any that lifting added."""
        return len(self.lower)

    @property
    def parts(self) -> tuple[Quadratics, ...]:
        """The objective, the rows and each PSD constraint's entries."""
        return (self.objective, self.rows, *(block.entries for block in self.psd))

    def value(self, x: Floats) -> float:
        """The objective at a value for each of the `size` variables."""
        return float(self.objective(x)[0])

    def __repr__(self) -> str:
        return f"<Problem: {self.size} variables, {self.rows.count} rows, {len(self.psd)} PSD constraints>"

    def _set_names(self, field: str, prefix: str, count: int) -> None:
        names = tuple(getattr(self, field)) or tuple(f"{prefix}{k + 1}" for k in range(count))
        if len(names) != count:
            raise InputError(f"{field} has {len(names)} entries, not {count}")
        object.__setattr__(self, field, names)

    def _freeze(self, field: str, names: tuple[str, ...]) -> None:
        values = np.array(getattr(self, field), dtype=bool if field == "integer" else float)
        if values.shape != (len(names),):
            raise InputError(f"{field} has shape {values.shape}, not ({len(names)},)")
        if np.count_nonzero(np.isnan(values)):
            raise InputError(f"{field} is NaN for {names[np.argmax(np.isnan(values))]!r}")
        values.setflags(write=False)
        object.__setattr__(self, field, values)

    def _check_terms(self, functions: Quadratics, place: str | None) -> None:
        if functions.least_size <= self.size:
            return
        for bad, cause in (
            (~np.isfinite(functions.coefficient), "a NaN or infinite coefficient"),
            ((functions.second >= self.size) | (functions.first < -1), "a variable that does not exist"),
        ):
            if bad.any():
                where = place or f"row {self.row_names[functions.row[np.argmax(bad)]]!r}"
                raise InputError(f"{where} has {cause}")


def changed(problem: Problem, **fields: Any) -> Problem:
    """`dataclasses.replace` for bounds, sides and functions of the same sizes, which checks only those."""
    new = object.__new__(Problem)
    vars(new).update(vars(problem), **fields)
    for field, value in fields.items():
        if field in ("objective", "rows"):
            new._check_terms(value, "the objective" if field == "objective" else None)
        else:
            new._freeze(field, new.row_names if field.startswith("row_") else new.names)
    return new


def distinct_names(names: Sequence[str]) -> tuple[str, ...]:
    """The names, with underscores added to repeats."""
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "_"
        seen[name] = None
    return tuple(seen)
