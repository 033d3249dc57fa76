"""The moment relaxation of a parametric program on a box, with `h = centre + radius * d`.

Each product of a y_i with a monomial of d is a variable. Every constraint is multiplied by 1 and by each d_k,
and every y_i by polynomials that are nonnegative on the box. Only B's values and the cost depend on the box.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.backends.vectors import Sparse
from bnbqcqp.relaxations.cover.layout import VARIABLES
from bnbqcqp.relaxations.cover.moments import (
    MomentCone,
    affine_monomials,
    divisors,
    exponents,
    free_cone,
    moment_cone,
)
from bnbqcqp.relaxations.cover.parametric import Form, Monomial, ParametricProgram
from bnbqcqp.relaxations.cover.pattern import Pattern
from bnbqcqp.support.arrays import Flags, Floats


class NodeProgram(NamedTuple):
    """The problem's objective is `offset + unit * cost'x`."""

    coupling: Sparse
    cost: Floats
    offset: float
    unit: float


class _Term(NamedTuple):
    """Part of the entry of a row for the moment `y_variable * d^moment`."""

    row: int
    variable: int
    moment: Monomial
    shift: int
    coefficient: float


class Relaxation:
    """`dimension` is the size of the cover, or 0 for the convex program at a box's centre.

    It holds the program's equations and matrices, and the given inequalities, each with a y_i as its slack.
    """

    def __init__(self, program: ParametricProgram, inequalities: Sequence[Form], dimension: int) -> None:
        self.dimension = dimension
        self.y_unit = _unit_of_y(program)
        # A shift (a, b) stands for the number centre^(a - b) * radius^b.
        self._shifts: dict[tuple[Monomial, Monomial], int] = {((), ()): 0}
        count, affine = len(program.free), affine_monomials(dimension)
        scalars = program.equations + [form | {(count + k, ()): -1.0} for k, form in enumerate(inequalities)]
        products = [(form, factor) for form in scalars for factor in affine]
        products += [(form, factor) for _, forms in program.matrices for factor in affine for form in forms]
        self.order, self._count = 1 + len(products), count
        terms = [_Term(0, 0, (), 0, 1.0)]
        for row, (form, factor) in enumerate([*products, (program.objective, ())], 1):
            terms += self._expand(row, form, factor)
        free = np.append(program.free, np.zeros(len(inequalities), dtype=bool))
        self.ceiling = np.append(program.ceiling / self.y_unit, np.full(len(inequalities), np.inf))
        self.pattern = Pattern(self._cones(terms, free), [size for size, _ in program.matrices], dimension)
        self._assemble(terms)
        self.linear_moments = np.array([self.pattern.position[0, m] for m in affine[1:]], dtype=np.int64)
        width = len(program.cover.variables)
        self._radius_powers = exponents([kept for _, kept in self._shifts], width)
        self._centre_powers = exponents([whole for whole, _ in self._shifts], width) - self._radius_powers

    def at(self, centre: Floats, radius: Floats) -> NodeProgram:
        shifts = (centre**self._centre_powers * radius**self._radius_powers).prod(axis=1)
        values = self._expansion @ shifts
        cost = np.zeros(self.pattern.size)
        cost[self._cost_columns] = values[len(self._index) :]
        offset, cost[0] = cost[0], 0.0
        largest = float(np.abs(cost).max()) or 1.0
        coupling = Sparse(self._start, self._index, values[: len(self._index)])
        return NodeProgram(coupling, cost / largest, float(offset) * self.y_unit, largest * self.y_unit)

    def mean_y(self, x: Floats) -> Floats:
        """The moments without d, which stand for y itself."""
        y = self.y_unit * x[self.blocks.table[: self._count, VARIABLES]]
        y[0] = 1.0
        return y

    def _expand(self, row: int, form: Form, factor: Monomial) -> Iterator[_Term]:
        for (variable, monomial), coefficient in form.items():
            for divisor, binomial in divisors(monomial) if self.dimension else [((), 1)]:
                shift = self._shifts.setdefault((monomial, divisor), len(self._shifts))
                scaled = coefficient * binomial / (1.0 if variable else self.y_unit)
                yield _Term(row, variable, tuple(sorted(divisor + factor)), shift, scaled)

    def _cones(self, terms: list[_Term], free: Flags) -> list[MomentCone]:
        is_curved = [len(kept) > 1 for _, kept in self._shifts]
        curved = {term.variable for term in terms if is_curved[term.shift]}
        moments: list[set[Monomial]] = [set() for _ in free]
        for term in terms:
            moments[term.variable].add(term.moment)
        return [
            free_cone(used) if free[i] else moment_cone(used, self.dimension, i in curved)
            for i, used in enumerate(moments)
        ]

    def _assemble(self, terms: list[_Term]) -> None:
        """The pattern of B by columns, and the map from the shifts to its values and the cost's."""
        size, position = self.pattern.size, self.pattern.position
        entries = [(position[t.variable, t.moment], t.row, t.shift, t.coefficient) for t in terms]
        entries += [(column, self.order - size + column, 0, -1.0) for column in range(len(position), size)]
        table = np.array(entries)
        column, row, shift = table[:, :3].astype(np.int64).T
        column += size * (row == self.order)
        keys, entry = np.unique(column * (self.order + 1) + row, return_inverse=True)
        column, row = np.divmod(keys, self.order + 1)
        self._expansion = sparse.csr_array((table[:, 3], (entry, shift)), (len(keys), len(self._shifts)))
        self._start = np.searchsorted(column, np.arange(size + 1)).astype(np.uint32)
        self._index = row[column < size].astype(np.uint32)
        self._cost_columns = column[column >= size] - size
        self.blocks = self.pattern.blocks(self._start, self._index)


def _unit_of_y(program: ParametricProgram) -> float:
    """A power of 16 near the size that the constants give to y."""
    largest = [0.0, 0.0]
    for form in program.equations + [form for _, forms in program.matrices for form in forms]:
        for (variable, _), coefficient in form.items():
            largest[variable > 0] = max(largest[variable > 0], abs(coefficient))
    return float(16.0 ** round(math.log(largest[0] / largest[1], 16))) if all(largest) else 1.0
