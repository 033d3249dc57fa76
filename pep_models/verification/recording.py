"""An algorithm's operations, written down as a circuit. Recording does no arithmetic, so it rounds nothing.

Beside each iteration the recorder writes how its gates differ from their partners, the gates at the same
place in the iteration before. The difference of two sums is the sum of the differences, and that of two clips
is a CHANGE gate. So the residual z^k - z^(k-1) is computed from the previous residual, and its enclosure
shrinks with it. Any pairing gives true identities; a poor one only falls back on plain subtraction.
"""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.errors import InputError
from bnbqcqp.toolkit.circuits import CHANGE, CLIP, FIRST_INPUT, SUM, ZERO, Circuit

OVERFLOW = "the iterates overflow or are not numbers: check the stepsizes and the data"
# A term takes about 100 bytes while a case is searched.
MOST_TERMS = 30_000_000


class Sums(NamedTuple):
    """`result[i]` is the sum of weight * operand over the terms of row i."""

    result: Ints
    row: Ints
    operand: Ints
    weight: Floats

    def is_like(self, other: "Sums") -> bool:
        return len(self.result) == len(other.result) and np.array_equal(self.row, other.row)


class Clips(NamedTuple):
    result: Ints
    operand: Ints
    low: Floats
    high: Floats

    def is_like(self, other: "Clips") -> bool:
        return np.array_equal(self.low, other.low) and np.array_equal(self.high, other.high)


class Recorder:
    def __init__(self, inputs: int) -> None:
        self.operations: list[Sums | Clips] = []
        # While a metric is recorded, the difference of two partners is taken from its own gate.
        self.uses_changes = False
        self._inputs, self._size, self._terms = inputs, 0, 0
        self._batches: list[Circuit] = []
        self._firsts: list[int] = []
        # For each gate: its partner, and the gate that equals their difference.
        self._links = np.zeros((0, 2), np.int64)
        self._equal: dict[tuple[int, int], bool] = {}
        self._append(SUM, np.zeros(FIRST_INPUT + inputs, np.int64), np.zeros(0, np.int64), np.zeros(0))

    def circuit(self) -> Circuit:
        _, kind, starts, *rest = zip(*self._batches, strict=True)
        start = np.r_[0, np.cumsum(np.concatenate([part[1:] - part[:-1] for part in starts]))]
        return Circuit(self._inputs, np.concatenate(kind), start, *map(np.concatenate, rest))

    def sums(self, count: int, row: Ints, operand: Ints, weight: Floats) -> Ints:
        if not np.isfinite(weight).all():
            raise InputError(OVERFLOW)
        self.operations.append(Sums(self._sums(count, row, operand, weight), row, operand, weight))
        return self.operations[-1].result

    def clips(self, operand: Ints, low: Floats, high: Floats) -> Ints:
        """min(max(x, low), high), where low < high."""
        result, acts = operand.copy(), np.isfinite(low) | np.isfinite(high)
        ones = np.ones(acts.sum(), np.int64)
        result[acts] = self._append(CLIP, ones, operand[acts], ones * 1.0, low[acts], high[acts])
        self.operations.append(Clips(result, operand, low, high))
        return result

    def pair(self, new: list[Sums | Clips], old: list[Sums | Clips]) -> None:
        """Record the differences of two runs of the same code. The first run may have a longer preamble."""
        count = min(len(new), len(old))
        for one, other in zip(new[len(new) - count :], old[len(old) - count :], strict=True):
            if isinstance(one, Sums) and isinstance(other, Sums) and one.is_like(other):
                self.link(one.result, other.result, self._change_of_sums(one, other))
            elif isinstance(one, Clips) and isinstance(other, Clips) and one.is_like(other):
                self.link(one.result, other.result, self._change_of_clips(one, other))

    def difference(self, new: Ints, old: Ints) -> Ints:
        count, signs = len(new), np.ones(len(new))
        return self._sums(count, *self._difference_terms(np.arange(count), new, signs, old, signs))

    def link(self, new: Ints, old: Ints, change: Ints) -> None:
        """Make these gates partners, whose difference is `change`."""
        self._links[new] = np.column_stack([old, change])

    def are_equal(self, first: Ints, second: Ints) -> Flags:
        """Which entries are computed in the very same way from the same gates."""
        equal = first == second
        for k in np.flatnonzero(~equal & (first != ZERO) & (second != ZERO)):
            equal[k] = self._is_equal(int(first[k]), int(second[k]), depth=8)
        return equal

    def _is_equal(self, first: int, second: int, depth: int) -> bool:
        if first == second or not depth or min(first, second) < FIRST_INPUT + self._inputs:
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

    def _change_of_sums(self, new: Sums, old: Sums) -> Ints:
        terms = self._difference_terms(new.row, new.operand, new.weight, old.operand, old.weight)
        return self._sums(len(new.result), *terms)

    def _difference_terms(
        self, row: Ints, new: Ints, weight: Floats, old: Ints, old_weight: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """c x - c' x', which for partners is c (x - x') + c x' - c' x'."""
        is_same = new == old
        is_paired = is_same | (self._links[new, 0] == old)
        first = np.where(is_same, ZERO, np.where(is_paired, self._links[new, 1], new))
        varies = weight != old_weight
        if is_paired.all() and not varies.any():
            return row, first, weight
        second, third = is_paired & varies, ~is_paired | varies
        return (
            np.concatenate([row, row[second], row[third]]),
            np.concatenate([first, old[second], old[third]]),
            np.concatenate([weight, weight[second], -old_weight[third]]),
        )

    def _change_of_clips(self, new: Clips, old: Clips) -> Ints:
        change = self.difference(new.operand, old.operand)
        acts = (np.isfinite(new.low) | np.isfinite(new.high)) & (change != ZERO)
        operands = np.column_stack([change, new.result, old.result])[acts].ravel()
        counts, weights = np.full(acts.sum(), 3), np.ones(len(operands))
        change[acts] = self._append(CHANGE, counts, operands, weights, new.low[acts], new.high[acts])
        return change

    def _sums(self, count: int, row: Ints, operand: Ints, weight: Floats) -> Ints:
        """An empty sum and a plain copy need no gate."""
        terms = np.flatnonzero((weight != 0) & (operand != ZERO))
        counts = np.bincount(row[terms], minlength=count)
        result = np.full(count, ZERO)
        if (counts == 1).any():
            is_copy = (counts[row[terms]] == 1) & (weight[terms] == 1)
            copies, terms = terms[is_copy], terms[~is_copy]
            result[row[copies]], counts[row[copies]] = operand[copies], 0
        terms = terms[np.argsort(row[terms], kind="stable")]
        result[counts > 0] = self._append(SUM, counts[counts > 0], operand[terms], weight[terms])
        return result

    def _append(self, kind: int, counts: Ints, operand: Ints, weight: Floats, *limits: Floats) -> Ints:
        first, self._size, self._terms = self._size, self._size + len(counts), self._terms + len(operand)
        if self._terms > MOST_TERMS:
            raise InputError(f"the run takes over {MOST_TERMS:,} multiplications: use fewer iterations")
        if len(counts):
            low, high = limits or (np.zeros(len(counts)),) * 2
            start = np.concatenate([[0], np.cumsum(counts)])
            self._batches.append(Circuit(0, np.full(len(counts), kind), start, operand, weight, low, high))
            self._firsts.append(first)
        if self._size > len(self._links):
            self._links = np.vstack([self._links, np.full((self._size, 2), -1)])
        return np.arange(first, self._size)
