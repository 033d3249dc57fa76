"""The cuts of a node, which its children inherit.

A cut that depends on the box is stored as a rule and written anew for each box, so it tightens as the box
shrinks and keeps its place in the basis. Other cuts are stored as rows  value'z >= number.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

Rules = NDArray[np.int32]

# The fields of a rule. ITEM is a product, a triangle or an RLT pair; the bits of SIDES choose upper bounds.
KIND, ITEM, SIDES, LENGTH, AGE = range(5)
FIELDS = 5
STORED, MCCORMICK, TANGENT, TRIANGLE, RLT = range(5)

_NO_COLUMNS, _NO_VALUES = np.zeros(0, np.int64), np.zeros(0)


class Cuts(NamedTuple):
    """`number` is a tangent's point or a stored row's right side. `column` and `value` hold stored rows."""

    rules: Rules
    number: Floats
    column: Ints = _NO_COLUMNS
    value: Floats = _NO_VALUES

    @property
    def size(self) -> int:
        return len(self.number)

    def take(self, kept: Flags) -> "Cuts":
        if not len(self.column):
            return Cuts(self.rules[kept], self.number[kept])
        entries = np.repeat(kept, self.rules[:, LENGTH] * (self.rules[:, KIND] == STORED))
        return Cuts(self.rules[kept], self.number[kept], self.column[entries], self.value[entries])

    def best(self, scores: Floats, limit: int) -> "Cuts":
        """At most `limit` cuts, those with the highest scores."""
        if self.size <= limit:
            return self
        kept = np.zeros(self.size, dtype=bool)
        kept[np.argpartition(-scores, limit)[:limit]] = True
        return self.take(kept)


NO_CUTS = Cuts(np.zeros((0, FIELDS), np.int32), _NO_VALUES)


def join(parts: list[Cuts]) -> Cuts:
    parts = [part for part in parts if part.size]
    if len(parts) < 2:
        return parts[0] if parts else NO_CUTS
    return Cuts(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def from_rules(
    kind: int, items: Ints, sides: Ints | int, lengths: Ints | int, number: Floats | float = 0.0
) -> Cuts:
    rules = np.zeros((len(items), FIELDS), np.int32)
    rules[:, KIND], rules[:, ITEM], rules[:, SIDES], rules[:, LENGTH] = kind, items, sides, lengths
    return Cuts(rules, np.zeros(len(items)) + number)


def from_rows(lengths: Ints, column: Ints, value: Floats, number: Floats) -> Cuts:
    return from_rules(STORED, np.zeros_like(lengths), 0, lengths, number)._replace(column=column, value=value)


def from_dense(rows: Floats, columns: Ints, number: Floats) -> Cuts:
    """Stored cuts  rows @ z[columns] >= number."""
    row, place = np.nonzero(rows)
    return from_rows(np.bincount(row, minlength=len(rows)), columns[place], rows[row, place], number)


@kernel
def with_best(cuts: Cuts, new: Cuts, scores: Floats, least: float, limit: int) -> Cuts:
    """`join` and `best` for kernels: add at most `limit` new cuts with high scores above `least`."""
    # Raise the threshold as far as enough cuts pass it. Among those, the first are taken.
    while limit < len(scores) and _count_above(scores, 1.2 * least + 1e-9) >= limit:
        least = 1.2 * least + 1e-9
    count = _count_above(scores, least)
    if not count:
        return cuts
    old, at, count = len(cuts.number), len(cuts.value), min(count, limit)
    rules, number = np.empty((old + count, FIELDS), np.int32), np.empty(old + count)
    column, value = np.empty(at + len(new.value), np.int64), np.empty(at + len(new.value))
    row = at = 0
    for part, is_old in ((cuts, True), (new, False)):
        source = 0
        for r in range(len(part.number)):
            length = part.rules[r, LENGTH] if part.rules[r, KIND] == STORED else 0
            if is_old or (scores[r] > least and row < old + count):
                for field in range(FIELDS):
                    rules[row, field] = part.rules[r, field]
                for e in range(length):
                    column[at + e], value[at + e] = part.column[source + e], part.value[source + e]
                number[row], row, at = part.number[r], row + 1, at + length
            source += length
    return Cuts(rules, number, column[:at], value[:at])


@kernel
def _count_above(scores: Floats, least: float) -> int:
    count = 0
    for score in scores:
        count += score > least
    return count


@kernel
def with_rows(cuts: Cuts, rows: tuple[Ints, Ints, Floats, Floats]) -> Cuts:
    """`join` and `from_rows` for kernels."""
    lengths, column, value, number = rows
    rules = np.zeros((len(lengths), FIELDS), np.int32)
    for r in range(len(lengths)):
        rules[r, LENGTH] = lengths[r]
    return with_best(cuts, Cuts(rules, number, column, value), np.ones(len(lengths)), 0.0, len(lengths))
