"""The sparse LU factorisation of a basis, by Gaussian elimination in Markowitz's order.

Only the active rows and the columns that are not at a bound take part. Each row takes the slot of its pivot's
column. The pivots are chosen in passes over the rows: each pass takes every one whose fill-in is within a
limit, and the limit grows when a pass finds few.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.backends.simplex.basis import EXCHANGES, ROWS, SPENT, STARTS, TINY, Inverse, Places, Sides
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

# A row of an old basis that offers no larger pivot has become dependent, and is left out.
LEAST_FACTOR_PIVOT = 1e-7
# A pivot that eliminates from other rows is at least this share of the largest entry in its own.
THRESHOLD = 0.1
# The fields of a row's or a column's list. LIVE counts the rows of a column that are still to be eliminated.
BEGIN, END, LIMIT, LIVE = range(4)
# Beside the rows, the last field lists them in the order of their pivots.
ORDER = LIVE
WAITING, DROPPED = -1, -2


class Remainder(NamedTuple):
    """The matrix that is still to be eliminated. A list that outgrows its room moves to the pool's end."""

    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    members: Places  # in a row's list the columns, and in a column's the rows that it has ever had
    value: Floats
    slots: NDArray[np.int32]  # of the rows
    place: NDArray[np.int32]  # of each column in the pivot's row, or 0
    used: Ints  # of the pool, and of the inverse's operations


@kernel
def invert(program: LinearProgram, sides: Sides, active: Ints, inverse: Inverse) -> bool:
    """`sides` may be any guess, and is mended so that n independent constraints are active.

    False if the factors do not fit.
    """
    size = len(active)
    chosen, count, entries = np.empty(len(sides) - size, np.int64), 0, 0
    for i in range(len(chosen)):
        if sides[size + i] != 0:
            if abs(program.row_lower[i] if sides[size + i] > 0 else program.row_upper[i]) == np.inf:
                sides[size + i] = 0
            else:
                chosen[count], count = i, count + 1
                entries += program.start[i + 1] - program.start[i]
    room = 8 * (entries + size)
    while True:
        rest = _remainder(program, sides, chosen[:count], room)
        if _eliminate_all(rest, inverse):
            break
        room *= 4
        if room > 16 * len(inverse.value) + 32 * entries:
            return False
    return _list_factors(program, sides, chosen[:count], rest, active, inverse)


@kernel
def _remainder(program: LinearProgram, sides: Sides, chosen: Ints, room: int) -> Remainder:
    _, lower, _, start, column, value, _, _ = program
    rows, columns = np.zeros((len(chosen), 4), np.int32), np.zeros((len(lower), 4), np.int32)
    index, entry, at = np.empty(room, np.uint32), np.empty(room), 1
    for r in range(len(chosen)):
        rows[r, BEGIN] = at
        for e in range(np.uint32(start[chosen[r]]), np.uint32(start[chosen[r] + 1])):
            j = np.uint32(column[e])
            index[np.uint32(at)], entry[np.uint32(at)], is_free = j, value[e], int(sides[j] == 0)
            at, columns[j, LIVE] = at + is_free, columns[j, LIVE] + is_free
        rows[r, END] = rows[r, LIMIT] = at
    for k in range(len(lower)):
        columns[k, BEGIN] = columns[k, END] = at
        at = columns[k, LIMIT] = at + columns[k, LIVE]
    for r in range(len(chosen)):
        for e in range(np.uint32(rows[r, BEGIN]), np.uint32(rows[r, END])):
            index[np.uint32(columns[index[e], END])] = r
            columns[index[e], END] += 1
    used = np.zeros(2, np.int64)
    used[0] = at
    slots, place = np.full(len(chosen), WAITING, np.int32), np.zeros(len(lower), np.int32)
    return Remainder(rows, columns, index, entry, slots, place, used)


@kernel
def _eliminate_all(rest: Remainder, inverse: Inverse) -> bool:
    """Lists L with rows in place of slots. Each pivot is left first in its row. False if room runs out."""
    rows, columns, index, value, slots, _, _ = rest
    waiting, count, done, allowed = np.arange(len(rows)), len(rows), 0, 0
    while count:
        kept = 0
        for k in range(count):
            r = waiting[k]
            begin, end, largest = np.uint32(rows[r, BEGIN]), np.uint32(rows[r, END]), 0.0
            for e in range(begin, end):
                largest = max(largest, abs(value[e]))
            if not largest >= LEAST_FACTOR_PIVOT:
                slots[r] = DROPPED
                for e in range(begin, end):
                    columns[index[e], LIVE] -= 1
                continue
            best, fewest = int(begin), len(rows)
            for e in range(begin, end):
                others = columns[index[e], LIVE] - 1
                if others < fewest and abs(value[e]) >= (THRESHOLD if others else THRESHOLD**3) * largest:
                    best, fewest = e, others
            if fewest * (rows[r, END] - rows[r, BEGIN] - 1) > allowed:
                waiting[kept], kept = r, kept + 1
                continue
            index[begin], index[best] = index[best], index[begin]
            value[begin], value[best] = value[best], value[begin]
            slots[r], rows[done, ORDER], done = index[begin], r, done + 1
            for e in range(begin, end):
                columns[index[e], LIVE] -= 1
            if fewest and not _eliminate(rest, r, inverse):
                return False
        allowed = 2 * allowed + 1 if 5 * kept > 4 * count else allowed
        count = kept
    for k in range(done, len(rows)):
        rows[k, ORDER] = -1
    return True


@kernel
def _eliminate(rest: Remainder, r: int, inverse: Inverse) -> bool:
    """Subtract row r from the others that hold its first column."""
    rows, columns, index, value, slots, place, used = rest
    begin, end = np.uint32(rows[r, BEGIN]), np.uint32(rows[r, END])
    pivot = index[begin]
    for e in range(begin, end):
        place[index[e]] = e
    for entry in range(np.uint32(columns[pivot, BEGIN]), np.uint32(columns[pivot, END])):
        other = index[entry]
        if slots[other] != WAITING:
            continue
        at, last = np.uint32(rows[other, BEGIN]), np.uint32(rows[other, END] - 1)
        while index[at] != pivot:
            at = np.uint32(at + 1)
        factor = value[at] / value[begin]
        index[at], value[at], rows[other, END] = index[last], value[last], last
        if abs(factor) <= TINY:
            continue
        if used[1] == len(inverse.value):
            return False
        inverse.target[used[1]], inverse.source[used[1]], inverse.value[used[1]] = other, r, factor
        used[1] += 1
        if end - begin == 1:
            continue
        # A place is negative while the other row is known to hold that column.
        for e in range(np.uint32(rows[other, BEGIN]), last):
            if place[index[e]]:
                value[e] -= factor * value[np.uint32(place[index[e]])]
                place[index[e]] = -place[index[e]]
        for e in range(np.uint32(begin + 1), end):
            j = index[e]
            if place[j] > 0:
                if rows[other, END] == rows[other, LIMIT] and not _move(rows[other], index, value, used):
                    return False
                if columns[j, END] == columns[j, LIMIT] and not _move(columns[j], index, value, used):
                    return False
                at = np.uint32(rows[other, END])
                index[at], value[at], index[np.uint32(columns[j, END])] = j, -factor * value[e], other
                rows[other, END] += 1
                columns[j, END] += 1
                columns[j, LIVE] += 1
            place[j] = e
    for e in range(begin, end):
        place[index[e]] = 0
    return True


@kernel
def _move(fields: NDArray[np.int32], index: Places, value: Floats, used: Ints) -> bool:
    """Give a list twice the room. False if the pool has none."""
    begin, length = used[0], fields[END] - fields[BEGIN]
    used[0] += 2 * length + 4
    if used[0] > len(index):
        return False
    for k in range(length):
        index[begin + k], value[begin + k] = index[fields[BEGIN] + k], value[fields[BEGIN] + k]
    fields[BEGIN], fields[END], fields[LIMIT] = begin, begin + length, used[0]
    return True


@kernel
def _list_factors(
    program: LinearProgram, sides: Sides, chosen: Ints, rest: Remainder, active: Ints, inverse: Inverse
) -> bool:
    rows, _, index, remaining, slots, _, used = rest
    target, source, value, marks = inverse.target, inverse.source, inverse.value, inverse.marks
    size, at, count = len(active), 0, 0
    for j in range(size):
        active[j] = j
    for r in range(len(chosen)):
        if slots[r] == DROPPED:
            sides[size + chosen[r]] = 0
        else:
            active[slots[r]] = inverse.rows[count] = size + chosen[r]
            inverse.slots[count], inverse.reciprocals[count] = slots[r], 1 / remaining[rows[r, BEGIN]]
            count += 1
    marks[ROWS] = count
    for j in range(size):
        if active[j] == j:
            inverse.slots[count], count = j, count + 1
            if sides[j] == 0:
                sides[j] = 1 if program.lower[j] > -np.inf else -1
    for e in range(used[1]):
        r, pivot = target[e], source[e]
        if slots[r] != DROPPED:
            factor = value[e] * remaining[rows[pivot, BEGIN]] / remaining[rows[r, BEGIN]]
            target[at], source[at], value[at], at = slots[r], slots[pivot], factor, at + 1
    for k in range(len(rows) - 1, -1, -1):
        r = rows[k, ORDER]
        if r >= 0:
            if at + size >= len(value):
                return False
            reciprocal = 1 / remaining[rows[r, BEGIN]]
            for e in range(np.uint32(rows[r, BEGIN] + 1), np.uint32(rows[r, END])):
                target[at], source[at], value[at] = slots[r], index[e], remaining[e] * reciprocal
                at += abs(remaining[e]) > TINY and active[index[e]] >= size
    marks[STARTS], marks[EXCHANGES], marks[SPENT] = at, 0, 0
    return True
