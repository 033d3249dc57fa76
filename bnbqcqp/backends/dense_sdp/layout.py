"""A conic program, equilibrated and laid out for the kernels."""

from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.cones.layout import Packing, starts_of
from bnbqcqp.backends.conic import ConicProgram
from bnbqcqp.support.arrays import Floats, Ints

EQUILIBRATION_PASSES = 3
# Rows and columns of rounding noise must not be blown up to the size of real ones.
LARGEST_FACTOR = 1e4


class Products(NamedTuple):
    """Terms of low rank, sorted by variable, to add to a program's last block.

    Each is `x[variable] * value * (a b' + b a')`, where a and b are the rows `first` and `second` of `forms`.
    The program's own matrix must be zero on that block.
    """

    forms: Floats
    variable: Ints
    first: Ints
    second: Ints
    value: Floats


class Rows(NamedTuple):
    """The matrix by rows. Row r stands at `place[r]` and `mirror[r]` of a cone vector."""

    starts: Ints
    variable: Ints
    value: Floats
    place: Ints
    mirror: Ints
    products: Products


class Entries(NamedTuple):
    """The PSD rows by block, then variable. Each adds `value` at (row, column) and at (column, row)."""

    starts: Ints
    variable: Ints
    row: Ints
    column: Ints
    value: Floats


class Layout:
    def __init__(self, program: ConicProgram, products: Products | None = None) -> None:
        if products is None:
            none = np.zeros(0, dtype=np.int64)
            products = Products(np.zeros((0, 0)), none, none, none, np.zeros(0))
        self.packing = packing = Packing(program.zeros, program.nonnegatives, program.psd)
        self.cones, sizes, linear = packing.cones, packing.cones.size, int(packing.cones.start[0])
        block, row, column = packing.block, packing.row, packing.column
        place, mirror = packing.place, packing.mirror

        matrix = program.matrix.tocsr()
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        starts, variable = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        owner = np.repeat(np.arange(len(place)), np.diff(starts))
        group = np.concatenate([np.arange(linear), linear + block])
        by_group, by_variable = _equilibrate(
            np.concatenate([group[owner], np.full(len(products.value), linear + len(sizes) - 1)]),
            np.concatenate([variable, products.variable]),
            np.concatenate([matrix.data, products.value]),
            linear + len(sizes),
            len(program.cost),
        )
        by_row = by_group[group]
        value = matrix.data * by_row[owner] * by_variable[variable]
        products = products._replace(value=products.value * by_group[-1:] * by_variable[products.variable])
        self.rows = Rows(starts, variable, value, place, mirror, products)

        first = starts[linear]
        at = owner[first:] - linear
        order = np.argsort(block[at] * len(program.cost) + variable[first:], kind="stable")
        at = at[order]
        self.entries = Entries(
            starts_of(np.bincount(block[at], minlength=len(sizes))),
            variable[first:][order],
            row[at],
            column[at],
            value[first:][order] * np.where(row[at] == column[at], 0.5, 1.0),
        )

        offset, cost = program.offset * by_row, program.cost * by_variable
        offset_unit, cost_unit = _unit(offset), _unit(cost)
        self.cost = cost / cost_unit
        self.offset = packing.spread(offset / offset_unit)
        self.objective_unit = offset_unit * cost_unit
        self._x_units = by_variable * offset_unit
        self._dual_units = by_row * cost_unit * np.where(place == mirror, 1.0, 2.0)

    def restore(self, x: Floats, z: Floats) -> tuple[Floats, Floats]:
        """A primal and a dual point in the program's own units and layout."""
        return x * self._x_units, z[self.rows.place] * self._dual_units

    def reduce(self, x: Floats, dual: Floats) -> tuple[Floats, Floats]:
        """The inverse of `restore`."""
        return x / self._x_units, self.packing.spread(dual / self._dual_units)


def _equilibrate(group: Ints, variable: Ints, value: Floats, groups: int, size: int) -> tuple[Floats, Floats]:
    """Ruiz's scaling, with one factor for all the rows of a PSD block."""
    by_group, by_variable = np.ones(groups), np.ones(size)
    for _ in range(EQUILIBRATION_PASSES):
        scaled = np.abs(value) * by_group[group] * by_variable[variable]
        for factors, index in ((by_group, group), (by_variable, variable)):
            largest = np.zeros(len(factors))
            np.maximum.at(largest, index, scaled)
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return np.minimum(by_group, LARGEST_FACTOR), np.minimum(by_variable, LARGEST_FACTOR)


def _unit(vector: Floats) -> float:
    """Small data is scaled up fully and large data half-way, since its largest entry may be an idle bound."""
    largest = float(np.abs(vector).max(initial=0.0)) or 1.0
    return min(largest, largest**0.5)
