"""A split of the space into orthogonal blocks of coordinates."""

from itertools import permutations
from numbers import Integral
from typing import Any

from bnbqcqp.support.errors import InputError
from pep_models.language.combination import Leaf, Named
from pep_models.language.constraint import Constraint, named_constraint
from pep_models.language.expression import Polynomial
from pep_models.language.function import sign_leaves
from pep_models.language.point import Point


class BlockPartition(Named):
    """Projection is linear, so only leaves are split: each into `d` parts that sum to it."""

    builds_last = True
    letter = "partition"
    companions = list_of_points = list_of_psd = list_of_class_psd = ()

    def __init__(self, d: int) -> None:
        if not isinstance(d, Integral) or d < 1:
            raise InputError(f"the number of blocks must be a whole number >= 1, not {d!r}")
        self.d: int = d
        self.declared: bool = False
        self.list_of_constraints: list[Constraint] = []
        self.list_of_class_constraints: list[Constraint] = []
        self.splits: list[list[Point]] = []
        self._parts: dict[Leaf, list[Point]] = {}

    def get_nb_blocks(self) -> int:
        """The number of blocks."""
        return self.d

    def get_block(self, point: Point, block_number: int) -> Point:
        """The projection of `point` on a block, counted from 0."""
        if not isinstance(point, Point):
            raise InputError(f"only a point has blocks, not {type(point).__name__}")
        if not isinstance(block_number, Integral) or not 0 <= block_number < self.d:
            raise InputError(f"the block must be a whole number from 0 to {self.d - 1}, not {block_number!r}")
        block = Point.of({})
        for (leaf, monomial), weight in point.terms.items():
            block += self._split(leaf)[block_number] * Polynomial.of({(None, monomial): weight})
        return block

    def add_constraint(self, constraint: Constraint, name: str | None = None) -> None:
        """A further condition, which any model that uses this partition includes."""
        self.list_of_constraints.append(named_constraint(constraint, name))

    def set_class_constraints(self) -> None:
        """State anew that vectors in different blocks are orthogonal."""
        self.list_of_class_constraints = [
            named_constraint(first[k] * second[m] == 0, f"orthogonality({i}.{k},{j}.{m})")
            for i, first in enumerate(self.splits)
            for j, second in enumerate(self.splits[: i + 1])
            for k, m in permutations(range(self.d), 2)
            if i > j or k > m
        ]

    def _split(self, leaf: Any) -> list[Point]:
        if leaf not in self._parts:
            whole, parts = Point.of({(leaf, ()): 1}), [Point() for _ in range(self.d - 1)]
            for k, part in enumerate(parts):  # a part lies in its own block already
                ((own, _),) = part.terms
                self._parts[own] = [part * int(m == k) for m in range(self.d)]
            self._parts[leaf] = [*parts, whole - sum(parts)]
            self.splits.append(self._parts[leaf])
            if not self.declared:
                sign_leaves(self, self._parts[leaf])
        return self._parts[leaf]
