"""A simplex basis as the n constraints that are active, with the inverse of their matrix M as a product.

Constraint j < n is the bound of column j, and constraint n + i is row i. Slot k of the basis holds one active
constraint. Column k of the inverse is the edge along which that one moves by 1 while the others stay.

The inverse comes from the last factorisation, times a factor for each exchange since. Only the active rows,
on the columns that are not at a bound, are factorised, as D L U. L and U are one list of operations
x[target] -= value * x[source].  So their solve is a loop without branches, and transposed it runs backwards.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

# For each constraint: 1 if it is active at its lower side, -1 at its upper side, and 0 if it is not active.
Sides = NDArray[np.int8]
# Without a sign, an index needs no test for being negative. That is why kernels cast theirs too.
Places = NDArray[np.uint32]

# Smaller entries are rounding error. Dropping them keeps the factors sparse.
TINY = 1e-14
MOST_EXCHANGES = 100
# A factorisation costs about as much as this many solves. Another is due once the exchanges have cost more.
SOLVES_FOR_FACTORS = 20
# No list of operations is longer. An LP that needs more goes to HiGHS.
MOST_OPERATIONS = 4_000_000
# The entries of `Inverse.marks`. From STARTS on: where L and U end, and then where each exchange does.
EXCHANGES, SPENT, ROWS, STARTS = range(4)


class Inverse(NamedTuple):
    """An exchange is listed as its slot and pivot, and then the other entries of its tableau row."""

    target: Places
    source: Places
    value: Floats
    slots: Places  # first those of the factorised rows, and then the others
    rows: Places  # the constraint in each of the first
    reciprocals: Floats  # and its entry of D^-1
    marks: Ints


def empty_inverse(size: int) -> Inverse:
    room = min((size + 1) ** 2, MOST_OPERATIONS)
    (target, source), (slots, rows) = np.empty((2, room), np.uint32), np.zeros((2, size), np.uint32)
    marks = np.zeros(STARTS + MOST_EXCHANGES + 1, np.int64)
    return Inverse(target, source, np.empty(room), slots, rows, np.ones(size), marks)


@kernel
def solve_transposed(program: LinearProgram, inverse: Inverse, y: Floats) -> None:
    """From a linear function of the columns to its slope along each edge, in place."""
    target, source, value, slots, rows, reciprocals, marks = inverse
    start, column, entry, size = program.start, program.column, program.value, len(y)
    for e in range(marks[STARTS] - 1, -1, -1):
        y[source[np.uint32(e)]] -= value[np.uint32(e)] * y[target[np.uint32(e)]]
    # The rows act on the columns at a bound. What they write to the others is then overwritten.
    slopes = np.empty(marks[ROWS])
    for k in range(len(slopes)):
        slopes[k] = y[slots[k]] * reciprocals[k]
    for k in range(len(slopes)):
        if abs(slopes[k]) > TINY:
            i = np.uint32(rows[k] - size)
            for e in range(np.uint32(start[i]), np.uint32(start[i + 1])):
                y[np.uint32(column[e])] -= entry[e] * slopes[k]
    for k in range(len(slopes)):
        y[slots[k]] = slopes[k]
    for exchange in range(marks[EXCHANGES]):
        first = np.uint32(marks[STARTS + exchange])
        y[source[first]] = slope = y[source[first]] / value[first]
        if abs(slope) > TINY:
            for e in range(first + 1, marks[STARTS + exchange + 1]):
                y[source[np.uint32(e)]] -= value[np.uint32(e)] * slope


@kernel
def tableau_row(program: LinearProgram, inverse: Inverse, constraint: int, row: Floats) -> None:
    """How far the constraint moves along each edge."""
    size = len(row)
    for k in range(size):
        row[k] = 0.0
    if constraint < size:
        row[constraint] = 1.0
    else:
        for e in range(program.start[constraint - size], program.start[constraint - size + 1]):
            row[program.column[e]] = program.value[e]
    solve_transposed(program, inverse, row)


@kernel
def exchange(inverse: Inverse, row: Floats, slot: int) -> bool:
    """Put the constraint with this tableau row into the slot. True if a factorisation must follow."""
    source, value, marks = inverse.source, inverse.value, inverse.marks
    at = marks[STARTS + marks[EXCHANGES]]
    if at + len(row) >= len(value):
        return True
    source[at], value[at], row[slot], at = slot, row[slot], 0.0, at + 1
    for k in range(len(row)):
        source[np.uint32(at)], value[np.uint32(at)] = k, row[k]
        at += abs(row[k]) > TINY
    marks[EXCHANGES] += 1
    marks[STARTS + marks[EXCHANGES]] = at
    marks[SPENT] += at - marks[STARTS]
    is_costly = marks[SPENT] > SOLVES_FOR_FACTORS * (marks[STARTS] + len(row) + 100)
    return bool(is_costly or marks[EXCHANGES] == MOST_EXCHANGES)


@kernel
def fill_rows(program: LinearProgram, values: Floats) -> None:
    """Compute the rows' entries of `values` from the columns'."""
    _, lower, _, start, column, value, row_lower, _ = program
    for i in range(len(row_lower)):
        total = 0.0
        for e in range(np.uint32(start[i]), np.uint32(start[i + 1])):
            total += value[e] * values[np.uint32(column[e])]
        values[len(lower) + i] = total


class ByColumns(NamedTuple):
    """The LP's matrix. A row has its number as a constraint."""

    start: Places
    constraint: Places
    value: Floats


@kernel
def by_columns(program: LinearProgram) -> ByColumns:
    _, lower, _, start, column, value, row_lower, _ = program
    begin = np.zeros(len(lower) + 2, np.uint32)
    constraint, entry = np.empty(len(value), np.uint32), np.empty(len(value))
    for j in column:
        begin[np.uint32(j + 2)] += 1
    for j in range(len(lower)):
        begin[j + 2] += begin[j + 1]
    for i in range(len(row_lower)):
        for e in range(np.uint32(start[i]), np.uint32(start[i + 1])):
            j = np.uint32(column[e] + 1)
            constraint[begin[j]], entry[begin[j]] = len(lower) + i, value[e]
            begin[j] += 1
    return ByColumns(begin, constraint, entry)


@kernel
def spread(matrix: ByColumns, inverse: Inverse, moves: Floats) -> None:
    """From a move of each slot, followed by zeros, to the move of each constraint, in place."""
    start, constraint, entry = matrix
    target, source, value, slots, rows, reciprocals, marks = inverse
    for exchange in range(marks[EXCHANGES] - 1, -1, -1):
        first = np.uint32(marks[STARTS + exchange])
        total = moves[source[first]]
        for e in range(first + 1, marks[STARTS + exchange + 1]):
            total -= value[np.uint32(e)] * moves[source[np.uint32(e)]]
        moves[source[first]] = total / value[first]
    # The columns at a bound move the rows first, and the factors give what the others must make up for.
    for j in slots[marks[ROWS] :]:
        move = moves[j]
        if abs(move) > TINY:
            for e in range(start[j], start[j + 1]):
                moves[constraint[e]] += entry[e] * move
    for k in range(marks[ROWS]):
        moves[slots[k]] = (moves[slots[k]] - moves[rows[k]]) * reciprocals[k]
    for e in range(marks[STARTS]):
        moves[target[e]] -= value[e] * moves[source[e]]
    for j in slots[: marks[ROWS]]:
        move = moves[j]
        if abs(move) > TINY:
            for e in range(start[j], start[j + 1]):
                moves[constraint[e]] += entry[e] * move
