"""The moment relaxation of a parametric program on a box, with `h = centre + radius * d`.

Each product of a y_i with a monomial of d is a variable, called a moment. Every constraint is multiplied by 1
and by each d_k, and every y_i by polynomials that are nonnegative on the box. Only the values of B and of the
cost depend on the box.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.backends.parametric import Monomial, ParametricProgram, exponents
from bnbqcqp.backends.vectors import Sparse
from bnbqcqp.certify.cover import BoxData, sensitivity
from bnbqcqp.certify.tolerances import sum_error
from bnbqcqp.relaxations.cover.moments import divisors
from bnbqcqp.relaxations.cover.pattern import Pattern, matrix_block, moment_block
from bnbqcqp.relaxations.cover.scaling import Scaling, equilibrate
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import vectorised_kernel


class NodeProgram(NamedTuple):
    """The problem's objective is `offset + unit * cost'x`, and `scaling` has been applied to the data."""

    data: BoxData
    offset: float
    unit: float
    scaling: Scaling


class _Terms(NamedTuple):
    """Each adds its coefficient, times a shift, to a row's entry for the product of a y_i and a moment."""

    row: Ints
    variable: Ints
    moment: Ints
    shift: Ints
    coefficient: Floats
    magnitude: Floats


class _Expansion(NamedTuple):
    """The entries of B, and then those of the cost, as sums of shifts."""

    centre_powers: Ints
    radius_powers: Ints
    sums: Sparse
    magnitudes: Floats  # of the values of `sums`
    cost_columns: Ints
    size: int


class Relaxation:
    """`dimension` is the size of the cover, or 0 for the convex program at a box's centre.

    Constraints are not multiplied by the d_k of the `still` sides, so their weights are constant along those.
    Each inequality gets one more y_i as its slack. `b_rows[r, k]` is the row of B that holds row r of the
    program times `factors[k]`, and the objective comes after the last.
    """

    def __init__(self, program: ParametricProgram, dimension: int, still: tuple[int, ...] = ()) -> None:
        self.program, self.dimension, self.still = program, dimension, still
        self.factors: tuple[Monomial, ...] = ((), *((k,) for k in range(dimension) if k not in still))
        self.b_rows = _rows_of_b(program, len(self.factors))
        self.order = int(self.b_rows[0, 0])
        self._slack_rows = np.arange(1 + program.equations, program.scalar_rows)
        terms, moments = self._expand()
        self.free = np.append(program.free, np.zeros(program.inequalities, dtype=bool))
        self.pattern, column = self._lay_out(terms, moments)
        self._assemble(terms, column)
        self._rounding = float(sum_error(self._longest_chain()))
        first = self.pattern.moments[0].monomials
        self.linear_moments = np.array([first.index((k,)) for k in range(dimension)], dtype=np.int64)
        self._no_reach = None if self.free.any() else (np.zeros(len(self.free)), 0.0)
        self._scalings: dict[bytes, tuple[Scaling, Floats, Floats]] = {}

    def at(self, centre: Floats, radius: Floats, sizes: Floats) -> NodeProgram:
        """The program of a box, scaled for a cover of these `sizes`, of which there should be few."""
        if (key := sizes.tobytes()) not in self._scalings:
            self._scalings[key] = self._scaled_for(sizes)
        scaling, factors, ceiling = self._scalings[key]
        values, terms, cost, cost_sizes, offset, largest = _entries(self._expansion, factors, centre, radius)
        coupling, unit = Sparse(self._start, self._index, values), float(scaling.rows[0])
        reach, sigma = self._no_reach or sensitivity(
            self.pattern.shape, coupling, self._rounding * terms, self.b_rows[1:, 0]
        )
        data = BoxData(coupling, terms, cost, cost_sizes, ceiling, reach, sigma, self._rounding)
        return NodeProgram(data, offset / unit, largest / unit, scaling)

    def mean_y(self, program: NodeProgram, x: Floats) -> Floats:
        """The moments without d, which stand for y itself."""
        return (program.scaling.y * x[self.pattern.shape.columns[:-1]])[: len(self.program.free)]

    def _longest_chain(self) -> int:
        """The most roundings between the program's data and a margin, through each sum on the way."""
        starts = self._expansion.sums.start, self._start, self.pattern.shape.columns
        sums = [*(np.diff(own) for own in starts), np.bincount(self.pattern.rows.index)]
        degree = self.program.powers.sum(axis=1).max(initial=0)
        return int(sum(lengths.max(initial=0) for lengths in sums) + 2 * degree + len(self.free))

    def _scaled_for(self, sizes: Floats) -> tuple[Scaling, Floats, Floats]:
        """A scaling, its factor on each entry, and the scaled bounds on y."""
        rows, y = equilibrate(self.program, sizes)
        y = np.append(y, 1 / rows[self._slack_rows])
        factors = np.append(rows, 1.0)[self._entry_row] * np.append(y, 1.0)[self._entry_y]
        ceiling = np.append(self.program.ceiling, np.full(len(self._slack_rows), np.inf)) / y
        return Scaling(rows, y), factors, ceiling

    def _expand(self) -> tuple[_Terms, list[Monomial]]:
        """The terms, and the monomials of d that `moment` numbers."""
        program, factors = self.program, self.factors
        # A shift (a, b) stands for the number centre^(a - b) * radius^b.
        parts = [list(divisors(m)) if self.dimension else [((), 1)] for m in ((), *program.monomials)]
        whole = [monomial for monomial, own in zip(((), *program.monomials), parts, strict=True) for _ in own]
        kept, binomials = zip(*(part for own in parts for part in own), strict=True)
        self._radius_powers = exponents(kept, program.dimension)
        self._centre_powers = exponents(whole, program.dimension) - self._radius_powers
        moments: dict[Monomial, int] = {}
        products = np.array(
            [
                [moments.setdefault(tuple(sorted(part + factor)), len(moments)) for factor in factors]
                for part in kept
            ]
        )
        slacks = np.arange(program.inequalities)
        monomial, counts = np.append(1 + program.monomial, 0 * slacks), np.array([len(own) for own in parts])
        term = np.arange(len(monomial)).repeat(counts[monomial])
        shift = (np.cumsum(counts)[monomial] - np.cumsum(counts[monomial]))[term] + np.arange(len(term))
        row = np.append(program.row, self._slack_rows)[term]
        # The objective is multiplied by 1 alone.
        taken, factor = np.nonzero((row > 0)[:, None] | (np.arange(len(factors)) == 0))
        term, shift = term[taken], shift[taken]
        terms = _Terms(
            self.b_rows[row[taken], factor],
            np.append(program.variable, len(program.free) + slacks)[term],
            products[shift, factor],
            shift,
            np.append(program.coefficient, -np.ones(len(slacks)))[term] * np.array(binomials)[shift],
            np.append(program.magnitude, np.ones(len(slacks)))[term] * np.array(binomials)[shift],
        )
        return terms, list(moments)

    def _lay_out(self, terms: _Terms, moments: list[Monomial]) -> tuple[Pattern, Ints]:
        """The pattern, and the column of each term."""
        used = np.zeros((len(self.free), len(moments)), dtype=bool)
        used[terms.variable, terms.moment] = True
        meets = np.zeros((len(self.free), len(self._radius_powers)), dtype=bool)
        meets[terms.variable, terms.shift] = True
        curved = (meets & (self._radius_powers.sum(axis=1) > 1)) @ (self._radius_powers > 0)
        columns, blocks = np.zeros(used.shape, dtype=np.int64), []
        for i, is_free in enumerate(self.free.tolist()):
            own = np.flatnonzero(used[i]).tolist()
            sides = tuple(np.flatnonzero(curved[i]).tolist())
            block = moment_block(frozenset(moments[k] for k in own), self.dimension, sides, is_free)
            place = {monomial: k for k, monomial in enumerate(block.monomials)}
            columns[i, own] = [place[moments[k]] for k in own]
            blocks.append(block)
        pattern = Pattern(
            blocks, [matrix_block(size, self.dimension, self.factors) for size in self.program.psd]
        )
        return pattern, pattern.shape.columns[terms.variable] + columns[terms.variable, terms.moment]

    def _assemble(self, terms: _Terms, column: Ints) -> None:
        """The pattern of B by columns, and the map from the shifts to its values and the cost's."""
        size, starts = self.pattern.size, self.pattern.shape.columns
        # Row 0 says that y_0 = 1, and the columns of the matrices hold -I.
        own = np.arange(starts[-1], size)
        column, row = (
            np.concatenate([column, [0], own]),
            np.concatenate([terms.row, [0], self.order - size + own]),
        )
        coefficient = np.concatenate([terms.coefficient, [1.0], -np.ones(len(own))])
        shift = np.append(terms.shift, np.zeros(1 + len(own), dtype=np.int64))
        keys, entry = np.unique(
            (column + size * (row == self.order)) * (self.order + 1) + row, return_inverse=True
        )
        column, row = np.divmod(keys, self.order + 1)
        magnitude = np.concatenate([terms.magnitude, np.ones(1 + len(own))])
        matrix, magnitudes = (
            sparse.csr_array((values, (entry, shift)), (len(keys), len(self._radius_powers)))
            for values in (coefficient, magnitude)
        )
        self._expansion = _Expansion(
            self._centre_powers,
            self._radius_powers,
            Sparse(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data),
            magnitudes.data,
            column[column >= size] - size,
            size,
        )
        self._start = np.searchsorted(column, np.arange(size + 1)).astype(np.uint32)
        self._index = row[column < size].astype(np.uint32)
        position = np.argsort(np.append(0, self.b_rows[1:]))
        self.blocks = self.pattern.blocks(self._start, self._index, position)
        program_row = np.full(self.order + 1, -1)
        program_row[self.b_rows] = np.arange(len(self.b_rows))[:, None]
        self._entry_y = np.searchsorted(starts, column % size, side="right") - 1
        self._entry_row = np.where(self._entry_y < len(self.free), program_row[row], -1)


@vectorised_kernel
def _entries(
    expansion: _Expansion, factors: Floats, centre: Floats, radius: Floats
) -> tuple[Floats, Floats, Floats, Floats, float, float]:
    """B and the cost, each with the sizes of its terms; the cost's constant; and the cost's divisor."""
    centre_powers, radius_powers, (start, index, value), magnitudes, cost_columns, size = expansion
    shifts, values, terms = np.ones(len(centre_powers)), np.empty(len(factors)), np.empty(len(factors))
    for shift in range(len(shifts)):
        for k in range(len(centre)):
            shifts[shift] *= centre[k] ** centre_powers[shift, k] * radius[k] ** radius_powers[shift, k]
    for entry in range(len(factors)):
        total = sizes = 0.0
        for at in range(start[entry], start[entry + 1]):
            total += value[at] * shifts[index[at]]
            sizes += magnitudes[at] * abs(shifts[index[at]])
        values[entry], terms[entry] = factors[entry] * total, factors[entry] * sizes
    split, cost, cost_sizes = len(factors) - len(cost_columns), np.zeros(size), np.zeros(size)
    largest = 0.0
    for k, column in enumerate(cost_columns):
        largest = max(largest, abs(values[split + k]) if column else 0.0)
    largest = largest or 1.0
    offset = 0.0
    for k, column in enumerate(cost_columns):
        cost[column], cost_sizes[column] = values[split + k] / largest, terms[split + k] / largest
        if column == 0:
            offset, cost[0] = values[split + k], 0.0
    return values[:split], terms[:split], cost, cost_sizes, offset, largest


def _rows_of_b(program: ParametricProgram, factors: int) -> Ints:
    scalars = program.scalar_rows - 1
    parts, end = [1 + np.arange(scalars * factors).reshape(scalars, factors)], 1 + scalars * factors
    for size in program.psd:
        entries = size * (size + 1) // 2
        parts.append(end + np.arange(entries * factors).reshape(factors, entries).T)
        end += entries * factors
    return np.vstack([np.full(factors, end), *parts])
