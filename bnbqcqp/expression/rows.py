"""The rows of one model, and the handles by which a user edits them."""

import math
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bnbqcqp.expression.constraints import Constraint, Constraints, as_constraint
from bnbqcqp.expression.scalars import all_finite
from bnbqcqp.expression.variables import Variables
from bnbqcqp.lifting import Terms
from bnbqcqp.lifting.terms import Packed
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.object_arrays import leaves


class RowTable:
    """Every row that was ever added. `position` has those that have not been removed, by their names."""

    def __init__(self, owner: Variables) -> None:
        self.names: list[str] = []
        self.position: dict[str, int] = {}
        self.lower, self.upper = array("d"), array("d")
        # Single rows share one buffer, and an array of rows stays a matrix, with a length of 0 here.
        self._owner, self._bodies, self._lengths = owner, array("d"), array("q")
        self._matrices: list[Terms] = []
        self._repeats: dict[str, int] = {}

    def add(self, constraints: Any, name: str | None, has_own_sides: bool = True) -> "Rows":
        """All of them, or on bad input none."""
        items = [constraints] if type(constraints) is Constraint else leaves(constraints, (Constraints,))
        items = [self._checked(item) for item in items]
        first = len(self.names)
        for item in items:
            if isinstance(item, Constraints):
                terms = item.body.terms
                self._matrices.append(replace(terms, row=terms.row + len(self.lower)))
                self._lengths += array("q", [0]) * terms.count
                self.lower.frombytes(item.lower.tobytes())
                self.upper.frombytes(item.upper.tobytes())
            else:
                self._bodies += (body := item.body.packed)
                self._lengths.append(len(body) // 3)
                self.lower.append(item.lower)
                self.upper.append(item.upper)
        added = range(first, len(self.lower))
        if name is None:
            names = [f"c{k + 1}" for k in added]
        else:
            names = [f"{name}[{k}]" for k in range(len(added))] if len(added) != 1 else [str(name)]
        if not self.position.keys().isdisjoint(names):
            names = list(map(self._unused, names))
        self.names += names
        self.position.update(zip(names, added, strict=True))
        return Rows(self, added, has_own_sides)

    def remove(self, indices: Sequence[int]) -> None:
        """All of them, or on bad input none."""
        seen: set[int] = set()
        for index in indices:
            if index in seen or not self.has(index):
                raise InputError(f"the row {self.names[index]!r} is removed twice")
            seen.add(index)
        for index in indices:
            del self.position[self.names[index]]

    def has(self, index: int) -> bool:
        return self.position.get(self.names[index]) == index

    def present(self) -> tuple[Ints, Terms]:
        """The indices of the rows that have not been removed, and their bodies."""
        singles = Terms.from_buffer(np.array(self._bodies), np.array(self._lengths))
        bodies = Terms.total([singles, *self._matrices])
        indices = np.fromiter(self.position.values(), np.int64, len(self.position))
        return indices, bodies if len(indices) == bodies.count else bodies.take(indices)

    def _checked(self, item: Any) -> Any:
        if isinstance(item, Constraints):
            is_finite = bool(np.isfinite(item.body.terms.coefficient).all())
            has_nan = bool(np.isnan([item.lower, item.upper]).any())
        else:
            item = as_constraint(item)
            is_finite, has_nan = (
                all_finite(item.body.packed),
                math.isnan(item.lower) or math.isnan(item.upper),
            )
        check_body(self._owner, item.body.owner, is_finite, "the constraint")
        if has_nan:
            raise InputError("the constraint compares with NaN")
        return item

    def _unused(self, name: str) -> str:
        """A repeat of `cap` is `cap_2`, the next `cap_3`."""
        label = name
        while label in self.position:
            self._repeats[name] = self._repeats.get(name, 1) + 1
            label = f"{name}_{self._repeats[name]}"
        return label


def check_body(model: Variables, owner: Variables | None, is_finite: bool, place: str) -> None:
    if owner is not None and owner is not model:
        raise InputError(f"{place} has variables of another model")
    if not is_finite:
        raise InputError(f"{place} has a NaN or infinite coefficient")


class Rows:
    """The rows of one call of `Model.add_constraint`, in order. An index or a slice gives some of them."""

    __slots__ = ("_has_own_sides", "indices", "table")

    def __init__(self, table: RowTable, indices: range, has_own_sides: bool) -> None:
        self.table, self.indices, self._has_own_sides = table, indices, has_own_sides

    @property
    def names(self) -> list[str]:
        """As in `Result.duals` and in a conflict."""
        return [self.table.names[index] for index in self.indices]

    @property
    def lower(self) -> Any:
        """The lower side: a number for one row, and else an array. It can be set, and None removes it."""
        return self._sides(self.table.lower)

    @lower.setter
    def lower(self, values: Any) -> None:
        self._set_sides(-np.inf if values is None else values, self.upper)

    @property
    def upper(self) -> Any:
        """The upper side, likewise."""
        return self._sides(self.table.upper)

    @upper.setter
    def upper(self, values: Any) -> None:
        self._set_sides(self.lower, np.inf if values is None else values)

    @property
    def side(self) -> Any:
        """The right-hand side of an inequality or an equation. Setting it keeps the row's sense."""
        sides = np.where(np.isfinite(self.upper), self.upper, self.lower)
        sides.flags.writeable = False
        return sides if sides.ndim else float(sides)

    @side.setter
    def side(self, values: Any) -> None:
        lower, upper, new = self.lower, self.upper, self._fitted(values)
        if np.any((np.isfinite(lower) == np.isfinite(upper)) & (lower != upper)):
            raise InputError("a row with two different sides or none has no one side: set lower or upper")
        self._set_sides(np.where(np.isfinite(lower), new, lower), np.where(np.isfinite(upper), new, upper))

    def _fitted(self, values: Any) -> Floats:
        try:
            return np.broadcast_to(np.asarray(values, dtype=float).ravel(), len(self))
        except (TypeError, ValueError) as error:
            raise InputError(f"the sides do not fit the rows: {error}") from None

    def _sides(self, sides: Packed) -> Any:
        values = np.array([sides[index] for index in self.indices])
        values.flags.writeable = False  # an assignment to one entry would be lost
        return float(values[0]) if len(values) == 1 else values

    def _set_sides(self, lower: Any, upper: Any) -> None:
        if not self._has_own_sides:
            raise InputError(
                "the sides of an indicator or an SOS set cannot be set: remove it and add another"
            )
        changes = list(zip(self.indices, self._fitted(lower), self._fitted(upper), strict=True))
        for index, low, high in changes:
            if not self.table.has(index):
                raise InputError(f"the row {self.table.names[index]!r} has been removed")
            if not low <= high:
                raise InputError(
                    f"the sides of {self.table.names[index]!r} are reversed or NaN: {low}, {high}"
                )
        for index, low, high in changes:
            self.table.lower[index], self.table.upper[index] = low, high

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, index: int | slice) -> "Rows":
        chosen = self.indices[index]
        indices = chosen if isinstance(chosen, range) else range(chosen, chosen + 1)
        return Rows(self.table, indices, self._has_own_sides)

    def __iter__(self) -> Iterator["Rows"]:
        return (self[k] for k in range(len(self)))

    def __repr__(self) -> str:
        return f"<Rows {', '.join(self[:3].names)}{', ...' * (len(self) > 3)}>"
