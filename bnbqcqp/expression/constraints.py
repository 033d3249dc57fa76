"""Comparisons of expressions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bnbqcqp.expression.blocks import Block, broadcast
from bnbqcqp.expression.scalars import Scalar
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError


class _Comparison:
    __slots__ = ()

    def __bool__(self) -> bool:
        raise InputError(
            "a constraint has no truth value: write `a <= x <= b` as two constraints, and make an array of "
            "expressions with np.stack, not np.array"
        )


@dataclass(eq=False, slots=True)
class Constraint(_Comparison):
    body: Scalar
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Constraints(_Comparison):
    """An array of constraints. It makes an object for each only if it is indexed or rearranged."""

    body: Block
    lower: Floats
    upper: Floats

    @staticmethod
    def between(left: Block, right: Block, below: bool, above: bool) -> "Constraints":
        """`left <= right` if `below`, `left >= right` if `above`, and else `left == right`."""
        if left.owner is None and not np.isfinite(left.terms.coefficient).all():
            left, right, below, above = right, left, above, below
        left, right = broadcast(left, right)
        # An entry of `right` that is one number is the side of its row, and may be infinite.
        terms = right.terms
        is_side = (terms.second == ONE) & (terms.lengths == 1)[terms.row]
        sides = terms.select(is_side).constants
        if not is_side.all() or right.owner is not None:
            left = left.plus(replace(right, terms=terms.select(~is_side)).negated())
        return Constraints(left, np.where(below, -np.inf, sides), np.where(above, np.inf, sides))

    @cached_property
    def _entries(self) -> np.ndarray:
        bodies = Scalar.scattered(self.body.terms, self.body.owner)
        entries = map(Constraint, bodies, self.lower.tolist(), self.upper.tolist())
        return np.fromiter(entries, object, len(bodies)).reshape(self.body.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self._entries

    def __getitem__(self, index: Any) -> Any:
        return self._entries[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._entries)

    def __len__(self) -> int:
        return self.body.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._entries, name)


def as_constraint(item: Any) -> Constraint:
    if isinstance(item, bool | np.bool_):  # as from `sum([]) <= 5`
        return Constraint(Scalar.of(0.0), -math.inf, 0.0 if item else -1.0)
    if not isinstance(item, Constraint):
        raise InputError(f"a constraint needs a comparison of expressions, not {item!r}")
    return item


def switched(item: Any, on: Scalar) -> Constraint:
    """A constraint that holds where `on` is 0, and is the given one where `on` is 1."""
    constraint = as_constraint(item)
    lower, upper = constraint.lower, constraint.upper
    if math.isnan(lower) or math.isnan(upper) or (lower, upper) == (-math.inf, math.inf):
        return constraint
    if lower == math.inf or upper == -math.inf:
        return Constraint(on + 0 * constraint.body, 0.0, 0.0)
    side = lower if math.isfinite(lower) else upper
    return Constraint(on * (constraint.body - side), lower - side, upper - side)
