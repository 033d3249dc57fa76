"""Separation of the cuts that are kept as rules: McCormick, tangent, triangle and RLT."""

import math

import numpy as np

from bnbqcqp.relaxations.linear.assembly import LARGEST_CORNER, Rows, Tables
from bnbqcqp.relaxations.linear.perspective import BINARY, deepest_point, perspective
from bnbqcqp.relaxations.linear.pool import (
    FIELDS,
    ITEM,
    KIND,
    LENGTH,
    MCCORMICK,
    SIDES,
    TANGENT,
    TRIANGLE,
    Cuts,
    Rules,
    from_rules,
    join,
)
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# A scaled cut must be missed by several times the simplex tolerance, or it would be found again and again.
LEAST_MISS = 5e-9
# Cuts that only strengthen the envelopes must be missed by this share of their range over the box.
LEAST_SHARE = 1e-3
RULE_SHARE = LEAST_SHARE / 10


def envelopes(tables: Tables, below: Flags, above: Flags) -> Cuts:
    """The McCormick rules that bound products from these sides."""
    square = tables.first == tables.second
    wanted = ((0, below), (3, below), (1, above), (2, above & ~square))
    return join([from_rules(MCCORMICK, np.flatnonzero(products), sides, 3) for sides, products in wanted])


def first_tangents(tables: Tables, below: Flags, lower: Floats, upper: Floats) -> Cuts:
    """For each square, the tangent in the middle, or on both sides of 0 where a bound is missing."""
    items = np.flatnonzero(below & (tables.first == tables.second))
    variables = tables.first[items]
    low, high = lower[variables], upper[variables]
    bounded = np.maximum(-low, high) < LARGEST_CORNER
    near = np.clip(0.0, low, high)
    middle = np.where(bounded, low, near) / 2 + np.where(bounded, high, near) / 2
    parts = []
    for points, wanted in (
        (middle, bounded),
        (near - 1 - np.abs(near), ~bounded),
        (near + 1 + np.abs(near), ~bounded),
    ):
        wanted = wanted & (low < points) & (points < high)
        points = np.where(tables.integer[variables], np.floor(points), points)
        parts.append(from_rules(TANGENT, items[wanted], 0, 3, points[wanted]))
    return join(parts)


@kernel
def _set_rule(rules: Rules, at: int, kind: int, item: int, sides: int, length: int) -> None:
    rules[at, KIND], rules[at, ITEM], rules[at, SIDES], rules[at, LENGTH] = kind, item, sides, length


@kernel
def separate_envelopes(
    tables: Tables, below: Flags, above: Flags, z: Floats, lower: Floats, upper: Floats, scale: Floats
) -> tuple[Rules, Floats, Floats]:
    """The most violated McCormick or tangent rule of each product, with its number and its scaled miss."""
    first, second, integer, switches = tables.first, tables.second, tables.integer, tables.switches
    size, found = len(z) - len(first), 0
    rules, number, misses = (
        np.zeros((len(first), FIELDS), np.int32),
        np.zeros(len(first)),
        np.zeros(len(first)),
    )
    for k in range(len(first)):
        i, j, w = first[k], second[k], size + k
        worst, binary = LEAST_MISS, int(switches[k, BINARY])
        if binary >= 0 and below[k]:
            at = deepest_point(switches, k, z[i], z[binary], lower[i], upper[i])
            slope, floor = perspective(switches, k, at)
            depth = floor + 2 * at * z[i] - slope * z[binary] - z[w] - 1e-14 * abs(z[w])
            depth /= max(scale[w], 2 * abs(at) * scale[i], abs(slope) * scale[binary])
            if depth > worst and abs(at) < LARGEST_CORNER:
                worst, misses[found], number[found] = depth, depth, at
                _set_rule(rules, found, TANGENT, k, 0, 3)
        for sides in range(4):
            sign = -1.0 if sides in (1, 2) else 1.0
            p, q = upper[i] if sides & 1 else lower[i], upper[j] if sides & 2 else lower[j]
            tangent = i == j and sign > 0
            if tangent:
                p = np.floor(z[i]) if integer[i] else z[i]
                q = p + 1 if integer[i] else p
            if (below[k] if sign > 0 else above[k]) and max(abs(p), abs(q)) < LARGEST_CORNER:
                miss = sign * (q * z[i] + p * z[j] - p * q - z[w]) - 1e-14 * abs(z[w])
                miss /= max(scale[w], abs(q) * scale[i] + abs(p) * scale[j])
                if miss > worst:
                    worst = misses[found] = miss
                    number[found] = p
                    _set_rule(rules, found, TANGENT if tangent else MCCORMICK, k, 0 if tangent else sides, 3)
        found += worst > LEAST_MISS
    return rules[:found], number[:found], misses[:found]


@kernel
def separate_triangles(triangles: Ints, z: Floats, lower: Floats, upper: Floats) -> tuple[Rules, Floats]:
    """The violated triangle rules, and their misses on the unit cube."""
    rules, misses, found = np.zeros((len(triangles), FIELDS), np.int32), np.zeros(len(triangles)), 0
    y, opposite = np.empty(3), np.empty(3)
    for t in range(len(triangles)):
        inside = True
        for a in range(3):
            i = triangles[t, a]
            y[a] = (z[i] - lower[i]) / (upper[i] - lower[i])
            inside &= LEAST_SHARE < y[a] < 1 - LEAST_SHARE
        if not inside:
            continue
        for a in range(3):
            i, j = triangles[t, (a + 1) % 3], triangles[t, (a + 2) % 3]
            shifted = z[triangles[t, 3 + a]] - lower[i] * z[j] - lower[j] * z[i] + lower[i] * lower[j]
            opposite[a] = shifted / ((upper[i] - lower[i]) * (upper[j] - lower[j]))
        total = opposite[0] + opposite[1] + opposite[2]
        worst, sides = y[0] + y[1] + y[2] - total - 1, 0
        for a in range(3):
            if total - 2 * opposite[a] - y[a] > worst:
                worst, sides = total - 2 * opposite[a] - y[a], 1 << a
        if worst > LEAST_SHARE:
            _set_rule(rules, found, TRIANGLE, t, sides, 6)
            misses[found] = worst
            found += 1
    return rules[:found], misses[:found]


@kernel
def rule_shares(rows: Rows, z: Floats, lower: Floats, upper: Floats, scale: Floats) -> Floats:
    """Each row's miss, as a share of the largest range of one of its terms."""
    start, column, value, floor, _ = rows
    shares = np.zeros(len(floor))
    for r in range(len(floor)):
        if floor[r] > -math.inf:
            miss, largest, widest = floor[r], 0.0, 0.0
            for e in range(start[r], start[r + 1]):
                j = column[e]
                miss -= value[e] * z[j]
                largest = max(largest, abs(value[e]) * scale[j])
                widest = max(widest, abs(value[e]) * min(upper[j] - lower[j], scale[j] + abs(z[j])))
            if miss > 10 * LEAST_MISS * largest:
                shares[r] = miss / max(widest, miss)
    return shares
