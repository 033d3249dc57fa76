"""A piecewise affine function, or products of such, as a straight-line program.

Gate 0 is the number 0, gate 1 is the number 1, and the inputs follow. Each later gate reads earlier ones:

    SUM      a weighted sum of its operands
    CLIP     min(max(x, low), high) of its one operand x
    CHANGE   y - y' for two CLIP gates with the same limits. Its operands are a gate that equals x - x',
             y and y'. It is s (x - x') for some s in [0, 1], which keeps a small difference small.
    PRODUCT  the product of its two operands, which only a metric may need
    LEAST    the lesser of its two operands. Unlike a CLIP, it keeps the better of their two upper bounds.
    BLUR     an unknown number, at most the sum of |weight * operand| in size. It stands for the error of
             coefficients that were computed, such as those of an inverse. Its value in floating point is 0.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

ZERO, ONE, FIRST_INPUT = 0, 1, 2
SUM, CLIP, CHANGE, PRODUCT, LEAST, BLUR = range(6)


class Circuit(NamedTuple):
    """Gate g has the operands and weights `start[g]:start[g + 1]`. The constants and inputs have none."""

    inputs: int
    kind: Ints
    start: Ints
    operand: Ints
    weight: Floats
    low: Floats
    high: Floats

    @property
    def first_gate(self) -> int:
        return FIRST_INPUT + self.inputs

    def needed_by(self, outputs: Ints) -> Flags:
        """The outputs, and the gates that they depend on."""
        needed = np.zeros(len(self.kind), dtype=bool)
        needed[: self.first_gate] = needed[outputs] = True
        mark_operands(self.start[:-1], self.start[1:], self.operand, needed)
        return needed

    def pruned(self, outputs: Ints) -> tuple["Circuit", Ints]:
        """The gates that the outputs depend on, and each old gate's new number."""
        kept = self.needed_by(outputs)
        number, counts = np.cumsum(kept) - 1, np.diff(self.start)
        terms, start = np.repeat(kept, counts), np.r_[0, np.cumsum(counts[kept])]
        arrays = number[self.operand[terms]], self.weight[terms], self.low[kept], self.high[kept]
        return Circuit(self.inputs, self.kind[kept], start, *arrays), number

    def values(self, points: Floats) -> Floats:
        """In floating point, with a row for each gate and a column for each point."""
        values = np.zeros((len(self.kind), len(points)))
        values[ONE], values[FIRST_INPUT : self.first_gate] = 1.0, points.T
        _evaluate(*self[1:], values)
        return values

    def gradients(self, values: Floats, slopes: Floats) -> Floats:
        """The derivatives by the inputs, from those by the gates. `slopes` is overwritten."""
        _differentiate(*self[1:], values, slopes)
        return slopes[FIRST_INPUT : self.first_gate].T


class CircuitBuilder:
    """Adds gates in batches, and returns their numbers. It does no arithmetic, so it rounds nothing."""

    def __init__(self, inputs: int) -> None:
        self.inputs = FIRST_INPUT + np.arange(inputs)
        self.size = self.terms = 0
        self._batches: list[Circuit] = []
        self._firsts: list[int] = []
        self._equal: dict[tuple[int, int], bool] = {}
        self._append(SUM, np.zeros(FIRST_INPUT + inputs, np.int64), np.zeros(0, np.int64), np.zeros(0))

    def circuit(self) -> Circuit:
        _, kind, starts, *rest = zip(*self._batches, strict=True)
        start = np.r_[0, np.cumsum(np.concatenate([part[1:] - part[:-1] for part in starts]))]
        return Circuit(len(self.inputs), np.concatenate(kind), start, *map(np.concatenate, rest))

    def sums(self, count: int, row: Ints, operand: Ints, weight: Floats, kind: int = SUM) -> Ints:
        """A SUM or BLUR gate for each row. An empty sum and a plain copy need no gate."""
        terms = np.flatnonzero((weight != 0) & (operand != ZERO))
        counts = np.bincount(row[terms], minlength=count)
        result = np.full(count, ZERO)
        if kind == SUM and (counts == 1).any():
            is_copy = (counts[row[terms]] == 1) & (weight[terms] == 1)
            copies, terms = terms[is_copy], terms[~is_copy]
            result[row[copies]], counts[row[copies]] = operand[copies], 0
        terms = terms[np.argsort(row[terms], kind="stable")]
        result[counts > 0] = self._append(kind, counts[counts > 0], operand[terms], weight[terms])
        return result

    def clips(self, operand: Ints, low: Floats, high: Floats) -> Ints:
        """min(max(x, low), high), where low < high."""
        result, acts = operand.copy(), np.isfinite(low) | np.isfinite(high)
        ones = np.ones(acts.sum(), np.int64)
        result[acts] = self._append(CLIP, ones, operand[acts], ones * 1.0, low[acts], high[acts])
        return result

    def changes(self, difference: Ints, new: Ints, old: Ints, low: Floats, high: Floats) -> Ints:
        """new - old, for two results of `clips` with these limits whose operands differ by `difference`."""
        result, acts = difference.copy(), (np.isfinite(low) | np.isfinite(high)) & (difference != ZERO)
        operands = np.column_stack([difference, new, old])[acts].ravel()
        counts, weights = np.full(acts.sum(), 3), np.ones(len(operands))
        result[acts] = self._append(CHANGE, counts, operands, weights, low[acts], high[acts])
        return result

    def pairs(self, kind: int, left: Ints, right: Ints) -> Ints:
        """PRODUCT or LEAST gates."""
        operands = np.column_stack([left, right]).ravel()
        return self._append(kind, np.full(len(left), 2), operands, np.ones(len(operands)))

    def are_equal(self, first: Ints, second: Ints) -> Flags:
        """Which entries are computed in the very same way from the same gates."""
        equal = first == second
        for k in np.flatnonzero(~equal & (first != ZERO) & (second != ZERO)):
            equal[k] = self._is_equal(int(first[k]), int(second[k]), depth=8)
        return equal

    def _is_equal(self, first: int, second: int, depth: int) -> bool:
        if first == second or not depth or min(first, second) < FIRST_INPUT + len(self.inputs):
            return first == second
        if (first, second) not in self._equal:
            (one, these), (other, those) = self._definition(first), self._definition(second)
            self._equal[first, second] = one == other and all(
                self._is_equal(a, b, depth - 1) for a, b in zip(these, those, strict=True)
            )
        return self._equal[first, second]

    def _definition(self, gate: int) -> tuple[tuple[object, ...], list[int]]:
        """All that defines a gate but for its operands, and the operands."""
        index = bisect_right(self._firsts, gate) - 1
        batch, k = self._batches[index], gate - self._firsts[index]
        terms = slice(batch.start[k], batch.start[k + 1])
        numbers = batch.kind[k], batch.low[k], batch.high[k], batch.weight[terms].tolist()
        return numbers, batch.operand[terms].tolist()

    def _append(self, kind: int, counts: Ints, operand: Ints, weight: Floats, *limits: Floats) -> Ints:
        first, self.size, self.terms = self.size, self.size + len(counts), self.terms + len(operand)
        if len(counts):
            low, high = limits or (np.zeros(len(counts)),) * 2
            start = np.concatenate([[0], np.cumsum(counts)])
            self._batches.append(Circuit(0, np.full(len(counts), kind), start, operand, weight, low, high))
            self._firsts.append(first)
        return np.arange(first, self.size)


@kernel
def mark_operands(begin: Ints, end: Ints, operand: Ints, marked: Flags) -> None:
    """Mark whatever a marked gate reads through its terms `begin[g]:end[g]`."""
    for gate in range(len(marked) - 1, -1, -1):
        if marked[gate]:
            for term in range(begin[gate], end[gate]):
                marked[operand[term]] = True


@kernel
def _evaluate(
    kind: Ints, start: Ints, operand: Ints, weight: Floats, low: Floats, high: Floats, values: Floats
) -> None:
    for gate in range(len(kind)):
        first, row = start[gate], values[gate]
        if kind[gate] == SUM:
            for term in range(first, start[gate + 1]):
                source, factor = values[operand[term]], weight[term]
                for k in range(len(row)):
                    row[k] += factor * source[k]
        elif kind[gate] == CLIP:
            for k in range(len(row)):
                x = values[operand[first], k]
                row[k] = low[gate] if x < low[gate] else high[gate] if x > high[gate] else x
        elif kind[gate] == PRODUCT:
            for k in range(len(row)):
                row[k] = values[operand[first], k] * values[operand[first + 1], k]
        elif kind[gate] == LEAST:
            for k in range(len(row)):
                row[k] = min(values[operand[first], k], values[operand[first + 1], k])
        elif kind[gate] == CHANGE:
            for k in range(len(row)):
                new, old = values[operand[first + 1], k], values[operand[first + 2], k]
                passes = low[gate] < min(new, old) and max(new, old) < high[gate]
                row[k] = values[operand[first], k] if passes else new - old


@kernel
def _differentiate(
    kind: Ints,
    start: Ints,
    operand: Ints,
    weight: Floats,
    low: Floats,
    high: Floats,
    values: Floats,
    slopes: Floats,
) -> None:
    for gate in range(len(kind) - 1, -1, -1):
        first, row = start[gate], slopes[gate]
        if kind[gate] == SUM:
            for term in range(first, start[gate + 1]):
                target, factor = slopes[operand[term]], weight[term]
                for k in range(len(row)):
                    target[k] += factor * row[k]
        elif kind[gate] == CLIP:
            for k in range(len(row)):
                if low[gate] < values[gate, k] < high[gate]:
                    slopes[operand[first], k] += row[k]
        elif kind[gate] == PRODUCT:
            for k in range(len(row)):
                slopes[operand[first], k] += row[k] * values[operand[first + 1], k]
                slopes[operand[first + 1], k] += row[k] * values[operand[first], k]
        elif kind[gate] == LEAST:
            for k in range(len(row)):
                lesser = first if values[operand[first], k] == values[gate, k] else first + 1
                slopes[operand[lesser], k] += row[k]
        elif kind[gate] == CHANGE:
            for k in range(len(row)):
                slopes[operand[first + 1], k] += row[k]
                slopes[operand[first + 2], k] -= row[k]
