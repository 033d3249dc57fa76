"""Tabu search that changes one variable at a time, and weighs the rows that it breaks.

From a feasible point it takes the best move of any variable; otherwise the best one that mends some broken
row. Breaking and mending make swaps and longer chains. A row's weight grows while it stays broken, as in
Feasibility Jump (Luteberget and Sartor, 2023), and the objective's while the point is feasible.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# A scaled row is broken when it is missed by more than this.
BROKEN = 1e-9
# Broken rows looked at for one move, and variables looked at in one row or for the objective.
ROW_SAMPLE, VARIABLE_SAMPLE = 3, 400
# The factor by which a weight grows in one step.
GROWTH = 1.03
LONGEST_STEP = 1e9
# The places in `Walker.counters`.
STEP, RANDOM, COUNT, WORK = range(4)


class MoveTables(NamedTuple):
    """Function 0 is the objective. An entry is a function and a variable that it depends on.

    Variable j has the entries from `starts[j]`, the objective's first. Its links, from `link_starts[j]`, are
    the entries whose slopes change with it. Function i has the entries `members[member_starts[i] : ...]`.
    """

    starts: Ints
    function: Ints
    variable: Ints
    square: Floats
    link_starts: Ints
    link_entry: Ints
    link_coefficient: Floats
    member_starts: Ints
    members: Ints
    low: Floats
    high: Floats
    lower: Floats
    upper: Floats
    integer: Flags


class Walker(NamedTuple):
    x: Floats
    values: Floats
    slopes: Floats
    weights: Floats
    free_from: Ints  # the step at which a variable stops being tabu
    broken: Ints  # the first COUNT of these are the broken rows
    place: Ints  # each row's place among them, or -1
    best: Floats
    counters: Ints


@kernel
def _draw(counters: Ints, count: int) -> int:
    counters[RANDOM] = counters[RANDOM] * 48271 % 2147483647
    return counters[RANDOM] % count


@kernel
def _mending_step(miss: float, slope: float, square: float) -> float:
    """The shortest step that changes a row by -miss, or else the one that comes closest."""
    discriminant = slope * slope - 4 * square * miss
    if discriminant < 0:
        return -slope / (2 * square)
    root = math.sqrt(discriminant)
    return -2 * miss / (slope + root if slope >= 0 else slope - root)


@kernel
def _improving_step(x: float, lower: float, upper: float, slope: float, square: float, whole: bool) -> float:
    """The best step for the objective alone that is not zero, or not short for a continuous variable."""
    down, up = max(lower - x, -1 - abs(x)), min(upper - x, 1 + abs(x))
    if whole:
        down, up = max(down, -1.0), min(up, 1.0)
    elif upper - lower < math.inf:
        down, up = lower - x, upper - x
    short = 1e-3 * (up - down)
    if square > 0 and not whole and down < -slope / (2 * square) < up and abs(slope) > 2 * square * short:
        return -slope / (2 * square)
    if up <= short or (-down > short and down * (slope + square * down) < up * (slope + square * up)):
        return down
    return up


@kernel
def _best_move(
    tables: MoveTables, walker: Walker, row: int, sample: int, record: float
) -> tuple[int, float, float]:
    """The variable, step and score of the best move that mends `row`, or of any move if that is 0."""
    x, values, slopes, weights, counters = (
        walker.x,
        walker.values,
        walker.slopes,
        walker.weights,
        walker.counters,
    )
    starts, square, low, high = tables.starts, tables.square, tables.low, tables.high
    miss = values[row] - min(max(values[row], low[row]), high[row])
    begin, length = tables.member_starts[row], tables.member_starts[row + 1] - tables.member_starts[row]
    offset = _draw(counters, max(1, length))
    chosen, chosen_step, chosen_score = -1, 0.0, math.inf
    for _ in range(min(length, sample)):
        counters[WORK] += 20
        offset = offset + 1 if offset + 1 < length else 0
        entry = tables.members[begin + offset]
        j = tables.variable[entry]
        lower, upper, whole = tables.lower[j], tables.upper[j], tables.integer[j]
        if row == 0:
            step = _improving_step(x[j], lower, upper, slopes[entry], square[entry], whole)
        else:
            step = _mending_step(miss, slopes[entry], square[entry])
            if whole:
                step = np.ceil(step - BROKEN) if step > 0 else np.floor(step + BROKEN)
            step = min(max(step, lower - x[j]), upper - x[j])
        change = step * (slopes[starts[j]] + square[starts[j]] * step)
        score = weights[0] * change
        resting = walker.free_from[j] > counters[STEP] and not (
            row == 0 and values[0] + change < record - BROKEN
        )
        # From a feasible point, rows can only add to the score.
        if resting or not 0 < abs(step) < LONGEST_STEP or (row == 0 and score >= chosen_score):
            continue
        for e in range(starts[j] + 1, starts[j + 1]):
            i = tables.function[e]
            moved = values[i] + step * (slopes[e] + square[e] * step)
            before = max(low[i] - values[i], values[i] - high[i], 0.0)
            after = max(low[i] - moved, moved - high[i], 0.0)
            score += weights[i] * (after - before + 0.5 * ((after > BROKEN) - (before > BROKEN)))
        counters[WORK] += 6 * (starts[j + 1] - starts[j])
        if score < chosen_score:
            chosen, chosen_step, chosen_score = int(j), step, score
    return chosen, chosen_step, chosen_score


@kernel
def _move(tables: MoveTables, walker: Walker, j: int, step: float) -> None:
    values, slopes, broken, place, counters = (
        walker.values,
        walker.slopes,
        walker.broken,
        walker.place,
        walker.counters,
    )
    walker.x[j] += step
    for e in range(tables.starts[j], tables.starts[j + 1]):
        i = tables.function[e]
        values[i] += step * (slopes[e] + tables.square[e] * step)
        is_broken = max(tables.low[i] - values[i], values[i] - tables.high[i]) > BROKEN
        if is_broken and place[i] < 0:
            broken[counters[COUNT]], place[i] = i, counters[COUNT]
            counters[COUNT] += 1
        elif place[i] >= 0 and not is_broken:
            counters[COUNT] -= 1
            last = broken[counters[COUNT]]
            broken[place[i]], place[last] = last, place[i]
            place[i] = -1
    for link in range(tables.link_starts[j], tables.link_starts[j + 1]):
        slopes[tables.link_entry[link]] += tables.link_coefficient[link] * step
    counters[WORK] += (
        5 * (tables.starts[j + 1] - tables.starts[j]) + tables.link_starts[j + 1] - tables.link_starts[j]
    )


@kernel
def _reweigh(weights: Floats, broken: Ints, counters: Ints, stuck: bool) -> None:
    """Now and then the weights are brought back within a range, around an objective's weight of 1."""
    count, stride = counters[COUNT], 1 + counters[COUNT] // 64
    if count == 0:
        weights[0] = min(GROWTH * weights[0], 1e100)
    elif stuck:
        for k in range(counters[STEP] % stride, count, stride):
            weights[broken[k]] = min(GROWTH * (weights[broken[k]] + weights[0]) - weights[0], 1e100)
    if counters[STEP] % (64 + len(weights) // 32) == 0:
        for i in range(len(weights) - 1, -1, -1):
            weights[i] = min(max(weights[i] / weights[0], 1e-3), 1e6)


@kernel
def walk(tables: MoveTables, walker: Walker, budget: float, record: float, tenure: int, calm: int) -> float:
    """Walk for about `budget` work, and return the best objective. A new record's point is put in `best`.

    A moved variable rests for about `tenure` steps. One move in `calm` is nearly random.
    """
    values, counters = walker.values, walker.counters
    counters[WORK] = 0
    while counters[WORK] < budget:
        counters[STEP] += 1
        counters[WORK] += 300
        count = counters[COUNT]
        if count == 0 and values[0] < record - BROKEN * (1 + abs(values[0])):
            record = values[0]
            for j in range(len(walker.x)):
                walker.best[j] = walker.x[j]
            counters[WORK] += len(walker.x) // 4
        chosen, chosen_step, chosen_score = -1, 0.0, math.inf
        for _ in range(max(1, min(count, ROW_SAMPLE))):
            row = walker.broken[_draw(counters, count)] if count else 0
            j, step, score = _best_move(
                tables, walker, row, VARIABLE_SAMPLE if _draw(counters, calm) else 2, record
            )
            if score < chosen_score:
                chosen, chosen_step, chosen_score = j, step, score
        _reweigh(walker.weights, walker.broken, counters, chosen_score >= 0)
        if chosen >= 0:
            _move(tables, walker, chosen, chosen_step)
            walker.free_from[chosen] = counters[STEP] + 2 + tenure // 2 + _draw(counters, 1 + tenure)
    return record
