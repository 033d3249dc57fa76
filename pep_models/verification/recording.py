"""An algorithm's operations, written down as a circuit.

Beside each iteration the recorder writes how its gates differ from their partners, the gates at the same
place in the iteration before. The difference of two sums is the sum of the differences, and that of two clips
is a CHANGE gate. So the residual z^k - z^(k-1) is computed from the previous residual, and its enclosure
shrinks with it. Any pairing gives true identities; a poor one only falls back on plain subtraction.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.errors import InputError
from pep_models.verification.circuits.circuit import BLUR, SUM, ZERO, CircuitBuilder

OVERFLOW = "the iterates overflow or are not numbers: check the stepsizes and the data"
# A term takes about 100 bytes while a case is searched.
MOST_TERMS = 30_000_000


class Sums(NamedTuple):
    """`result[i]` is the sum of weight * operand over the terms of row i.

    With a `cause`, it is an unknown error of at most that size. Equal causes are the same linear map.
    """

    result: Ints
    row: Ints
    operand: Ints
    weight: Floats
    cause: bytes

    def is_like(self, other: "Sums") -> bool:
        return (len(self.result), self.cause) == (len(other.result), other.cause) and np.array_equal(
            self.row, other.row
        )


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
        self.builder, self._partners = CircuitBuilder(inputs), np.zeros((0, 2), np.int64)

    def sums(self, count: int, row: Ints, operand: Ints, weight: Floats, cause: bytes = b"") -> Ints:
        if not np.isfinite(weight).all():
            raise InputError(OVERFLOW)
        self.operations.append(
            Sums(self._sums(count, row, operand, weight, cause), row, operand, weight, cause)
        )
        return self.operations[-1].result

    def clips(self, operand: Ints, low: Floats, high: Floats) -> Ints:
        """min(max(x, low), high), where low < high."""
        self.operations.append(Clips(self.builder.clips(operand, low, high), operand, low, high))
        return self.operations[-1].result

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
        self._links()[new] = np.column_stack([old, change])

    def _change_of_sums(self, new: Sums, old: Sums) -> Ints:
        terms = self._difference_terms(new.row, new.operand, new.weight, old.operand, old.weight)
        return self._sums(len(new.result), *terms, new.cause)

    def _difference_terms(
        self, row: Ints, new: Ints, weight: Floats, old: Ints, old_weight: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """c x - c' x', which for partners is c (x - x') + c x' - c' x'."""
        is_same = new == old
        is_paired = is_same | (self._links()[new, 0] == old)
        first = np.where(is_same, ZERO, np.where(is_paired, self._links()[new, 1], new))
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
        difference = self.difference(new.operand, old.operand)
        return self.builder.changes(difference, new.result, old.result, new.low, new.high)

    def _sums(self, count: int, row: Ints, operand: Ints, weight: Floats, cause: bytes = b"") -> Ints:
        result = self.builder.sums(count, row, operand, weight, BLUR if cause else SUM)
        if self.builder.terms > MOST_TERMS:
            raise InputError(f"the run takes over {MOST_TERMS:,} multiplications: use fewer iterations")
        return result

    def _links(self) -> Ints:
        """For each gate: its partner, and the gate that equals their difference."""
        if self.builder.size > len(self._partners):
            self._partners = np.vstack([self._partners, np.full((self.builder.size, 2), -1)])
        return self._partners
