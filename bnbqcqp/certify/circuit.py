"""A piecewise affine function as a straight-line program.

Gate 0 is the number 0, gate 1 is the number 1, and the inputs follow. Each later gate reads earlier ones:

    SUM      a weighted sum of its operands
    CLIP     min(max(x, low), high) of its one operand x
    CHANGE   y - y' for two CLIP gates with the same limits. Its operands are a gate that equals x - x',
             y and y'. It is s (x - x') for some s in [0, 1], which keeps a small difference small.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

ZERO, ONE, FIRST_INPUT = 0, 1, 2
SUM, CLIP, CHANGE = 0, 1, 2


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

    def pruned(self, outputs: Ints) -> tuple["Circuit", Ints]:
        """The gates that the outputs depend on, and each old gate's new number."""
        kept = np.zeros(len(self.kind), dtype=bool)
        kept[: self.first_gate] = kept[outputs] = True
        mark_operands(self.start[:-1], self.start[1:], self.operand, kept)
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
        else:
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
        else:
            for k in range(len(row)):
                slopes[operand[first + 1], k] += row[k]
                slopes[operand[first + 2], k] -= row[k]
