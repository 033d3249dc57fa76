"""Enclosures of a circuit's gates by affine forms, with every rounding error charged.

The inputs are center + scale * t, where t lies in a product of intervals [-1, 1] and unit balls. For every
such t there are noise symbols e in [-1, 1] with which each gate, in exact arithmetic, satisfies

    |gate - form . (1, t, e)| <= error    and    lower <= gate <= upper.

A CLIP whose argument x stays on one linear piece is decided. An undecided one is slope * x + shift + gap * e
with a new symbol. Errors add up by absolute values, and so would grow exponentially even along a stable
iteration: an error that begins to matter becomes a symbol too. When the symbols run out, the least
important ones are folded into one new symbol for each gate that is still in use. Underflow is not charged.

A sum of n terms is charged 2 (n + 2) roundings, of which it needs n. The rest covers the charges themselves,
and weights and limits that lie a rounding or two from the decimals that the user typed.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import EPSILON, Floats, Ints
from bnbqcqp.support.jit import inner_kernel, kernel, vectorised_kernel
from pep_models.verification.circuits.circuit import (
    BLUR,
    CHANGE,
    CLIP,
    FIRST_INPUT,
    LEAST,
    ONE,
    PRODUCT,
    SUM,
)

# An error is worth a symbol only once it is this many times the rounding of the gate's own operation.
AMPLIFICATION, EXACT_AMPLIFICATION = 1e3, 10.0
# A form beyond this size is given up, so that no later product of two overflows.
HUGE = 1e150
# One each for the parameters, the start, and a residual that is carried.
BALLS = 3
# The columns of a table that follow a form's coefficients.
ERROR, SIZE, NOISE, WIDTH = -1, -2, -3, -4
# The same in a row of `Enclosure.steps`, whose form is that of the CLIP's argument.
SLOPE, SHIFT, GAP, COLUMN, GATE = -2, -3, -4, -5, -6
EXTRA_COLUMNS = 6
# The error of a PRODUCT is of second order, so beside an undecided CLIP it has little say in what is split.
PRODUCT_INFLUENCE = 1e-3


class Domain(NamedTuple):
    """`ball` numbers the ball, from 1 to `BALLS`, that each t belongs to. It is 0 for an interval."""

    center: Floats
    scale: Floats
    ball: Ints

    def support(self, directions: Floats) -> Floats:
        """The largest inner product of each row with a t, up to rounding."""
        squares = directions**2
        rounds = sum(
            np.sqrt(squares @ (self.ball == number)) for number in range(1, self.ball.max(initial=0) + 1)
        )
        return np.abs(directions) @ (self.ball == 0) + rounds

    def farthest(self, direction: Floats) -> Floats:
        """A t that attains it."""
        lengths = np.sqrt(np.bincount(self.ball, direction**2))[self.ball]
        return np.where(self.ball == 0, np.sign(direction), direction / np.where(lengths > 0, lengths, 1.0))


@vectorised_kernel
def enclose_gates(
    kind: Ints, start: Ints, operand: Ints, weight: Floats, low: Floats, high: Floats,
    slot: Ints, last_use: Ints, center: Floats, scale: Floats, ball: Ints, precision: float,
    table: Floats, columns: Ints, lower: Floats, upper: Floats, influence: Floats, steps: Floats,
    owner: Ints, original: Ints, begin: int, end: int, used: int, undecided: int,
) -> tuple[int, int]:  # fmt: skip
    """Returns the columns in use, and the number of undecided CLIP gates or -1 if there is no room."""
    first_noise, is_exact = 1 + len(ball), len(steps) > 0
    sources, factors = np.zeros(2, np.int64), np.zeros(2)
    if begin == 0:
        for row in table:
            for k in range(int(row[WIDTH])):
                row[k] = 0.0
            row[WIDTH] = row[NOISE] = 0.0
    for gate in range(begin, end):
        if used + 2 > columns[gate]:
            if is_exact:
                return used, -1
            used = _fold_symbols(table, last_use[owner] >= gate, first_noise, used)
        first, row = start[gate], table[slot[gate]]
        owner[slot[gate]] = gate
        # The gate is a weighted sum of some gates, plus shift, plus at most gap. It lies in [least, most].
        terms, weights = operand[first : start[gate + 1]], weight[first : start[gate + 1]]
        slope, shift, gap, least, most = 0.0, 0.0, 0.0, -np.inf, np.inf
        if kind[gate] == CLIP:
            x = terms[0]
            slope, shift, gap, least, most = _clip_line(lower[x], upper[x], low[gate], high[gate])
            factors[0] = slope
            weights = factors[:1]
        elif kind[gate] == CHANGE:
            change, new, old = terms[0], terms[1], terms[2]
            x, previous = operand[start[new]], operand[start[old]]
            bottom, top = min(lower[x], lower[previous]), max(upper[x], upper[previous])
            sources[0], factors[0], factors[1] = change, 0.0, 0.0
            if low[gate] <= bottom and top <= high[gate]:
                factors[0] = 1.0
            elif top > low[gate] and bottom < high[gate]:
                least, most = min(lower[change], 0.0), max(upper[change], 0.0)
                gap = max(-least, most) / 2
                a, b, c = table[slot[new]], table[slot[old]], table[slot[change]]
                direct = a[ERROR] + b[ERROR]
                for k in range(first_noise, used):
                    direct += abs(a[k] - b[k])
                if not is_exact and gap + (c[NOISE] + c[ERROR]) / 2 < direct:
                    factors[0] = 0.5
                else:
                    sources[0], sources[1], factors[0], factors[1], gap = new, old, 1.0, -1.0, 0.0
            terms, weights = sources, factors
        elif kind[gate] == PRODUCT:
            x, y = terms[0], terms[1]
            factors[0], factors[1], gap, least, most = _product_plane(lower[x], upper[x], lower[y], upper[y])
            shift, weights = -factors[0] * factors[1], factors
            for x in terms:
                for k in range(len(ball) if upper[x] > lower[x] else 0):
                    influence[k] += PRODUCT_INFLUENCE * abs(table[slot[x], 1 + k]) / (upper[x] - lower[x])
        elif kind[gate] == LEAST:
            x, y = terms[0], terms[1]
            least, most = min(lower[x], lower[y]), min(upper[x], upper[y])
            gap = max(upper[x] - lower[y], 0.0) / 2
            shift, terms = -gap, terms[:1]
        elif kind[gate] == BLUR:
            for term in range(len(terms)):
                gap += abs(weights[term]) * max(-lower[terms[term]], upper[terms[term]])
            gap, terms = gap * (1 + (len(terms) + 2) * EPSILON), terms[:0]
        elif len(terms) == 2 and original[terms[0]] == original[terms[1]] and weights[0] == -weights[1]:
            terms = terms[:0]
        if (
            (kind[gate] == CLIP or (kind[gate] == CHANGE and factors[1] == 0))
            and factors[0] == 1
            and gap == 0
        ):
            original[gate] = original[terms[0]]

        for k in range(int(row[WIDTH])):
            row[k] = 0.0
        width = max(first_noise, _add_forms(row, table, slot, terms, weights))
        inherited, magnitude, bottom, top, reach = 0.0, abs(shift), 0.0, 0.0, 0.0
        for term in range(len(terms)):
            factor, x = weights[term], terms[term]
            if factor != 0:
                inherited += abs(factor) * table[slot[x], ERROR]
                magnitude += abs(factor) * table[slot[x], SIZE]
                one_end, other_end = factor * lower[x], factor * upper[x]
                bottom, top = bottom + min(one_end, other_end), top + max(one_end, other_end)
                reach += max(abs(one_end), abs(other_end))
        row[0], row[WIDTH] = row[0] + shift, width
        share = (len(terms) + 2) * EPSILON
        rounding = share * (magnitude + inherited + gap)
        if gate == ONE:
            row[0] = 1.0
        elif FIRST_INPUT <= gate <= first_noise:
            row[0], row[gate - 1] = center[gate - FIRST_INPUT], scale[gate - FIRST_INPUT]
        elif kind[gate] == SUM and reach < HUGE:
            least, most = bottom - share * reach, top + share * reach

        error, radius, noise = inherited + rounding, _input_radius(row, ball), 0.0
        for k in range(first_noise, width):
            noise += abs(row[k])
        is_step = kind[gate] == CLIP and gap > AMPLIFICATION * share * (
            table[slot[terms[0]], SIZE] + abs(shift)
        )
        if is_step:
            argument = table[slot[terms[0]]]
            for k in range(len(ball)):
                influence[k] += abs(argument[1 + k]) / (upper[terms[0]] - lower[terms[0]])
            if is_exact:
                if undecided == len(steps):
                    return used, -1
                record = steps[undecided]
                for k in range(used):
                    record[k] = argument[k]
                record[ERROR], record[SLOPE], record[SHIFT] = argument[ERROR], slope, shift
                record[GAP], record[COLUMN], record[GATE] = gap, used, gate
            undecided += 1
        if is_step and is_exact:
            row[used], noise, width, used, gap = gap, noise + gap, used + 1, used + 1, 0.0
        error += gap
        # An exact formulation needs every digit, and each iteration passes through its CLIP gates.
        patience = EXACT_AMPLIFICATION if is_exact and kind[gate] == CLIP else AMPLIFICATION
        if error > max(precision * (radius + noise), patience * rounding):
            row[used], noise, width, used, error = error, noise + error, used + 1, used + 1, 0.0
        radius = (radius + noise) * (1 + (width + 4) * EPSILON)
        size = abs(row[0]) + radius
        if size + error < HUGE:
            spread = radius + error + 2 * EPSILON * (size + error)
            least, most = max(least, row[0] - spread), min(most, row[0] + spread)
        else:
            for k in range(width):
                row[k] = 0.0
            size, noise, error = 0.0, 0.0, np.inf
        row[ERROR], row[SIZE], row[NOISE], row[WIDTH] = error, size, noise, width
        lower[gate], upper[gate] = max(lower[gate], least), min(upper[gate], most)
    return used, undecided


@inner_kernel
def _add_forms(row: Floats, table: Floats, slot: Ints, terms: Ints, weights: Floats) -> int:
    """Four at a time, as storing the sum takes longest. Returns its width, beyond which a form is 0."""
    grouped, widest = len(terms) - len(terms) % 4, 0
    for term in range(0, grouped, 4):
        a, b = table[slot[terms[term]]], table[slot[terms[term + 1]]]
        c, d = table[slot[terms[term + 2]]], table[slot[terms[term + 3]]]
        p, q, r, s = weights[term], weights[term + 1], weights[term + 2], weights[term + 3]
        width = int(max(a[WIDTH], b[WIDTH], c[WIDTH], d[WIDTH]))
        for k in range(width):
            row[k] += p * a[k] + q * b[k] + r * c[k] + s * d[k]
        widest = max(widest, width)
    for term in range(grouped, len(terms)):
        p, a = weights[term], table[slot[terms[term]]]
        width = int(a[WIDTH]) if p != 0 else 0
        for k in range(width):
            row[k] += p * a[k]
        widest = max(widest, width)
    return widest


@kernel
def _input_radius(row: Floats, ball: Ints) -> float:
    flat = first = second = third = 0.0
    for k in range(len(ball)):
        entry = row[1 + k]
        if ball[k] == 0:
            flat += abs(entry)
        elif ball[k] == 1:
            first += entry * entry
        elif ball[k] == 2:
            second += entry * entry
        else:
            third += entry * entry
    return flat + np.sqrt(first) + np.sqrt(second) + np.sqrt(third)


@kernel
def _clip_line(
    lower: float, upper: float, low: float, high: float
) -> tuple[float, float, float, float, float]:
    """Slope, shift and gap with |clip(x) - slope x - shift| <= gap on [lower, upper], and clip's range."""
    least, most = min(max(lower, low), high), min(max(upper, low), high)
    if low <= lower and upper <= high and least < most:
        return 1.0, 0.0, 0.0, least, most
    if least == most:
        return 0.0, least, 0.0, least, most
    if not most - least < HUGE:
        return 0.0, 0.0, np.inf, least, most
    if not upper - lower < HUGE:
        return 0.0, (least + most) / 2, (most - least) / 2 + 2 * EPSILON * max(-least, most), least, most
    # The distance from the chord is extreme at the two kinks.
    slope = (most - least) / (upper - lower)
    bottom, top = least - slope * least, most - slope * most
    ends = least - slope * lower, most - slope * upper
    bottom, top = min(bottom, ends[0], ends[1]), max(top, ends[0], ends[1])
    return slope, (bottom + top) / 2, (top - bottom) / 2 + 4 * EPSILON * max(-lower, upper), least, most


@kernel
def _product_plane(
    x_lower: float, x_upper: float, y_lower: float, y_upper: float
) -> tuple[float, float, float, float, float]:
    """b, a and gap with |x y - b x - a y + a b| <= gap on the two ranges, and the range of x y."""
    if not max(-x_lower, x_upper, -y_lower, y_upper) < HUGE:
        return 0.0, 0.0, np.inf, -np.inf, np.inf
    a, b = (x_lower + x_upper) / 2, (y_lower + y_upper) / 2
    gap = max(x_upper - a, a - x_lower) * max(y_upper - b, b - y_lower)
    least = min(x_lower * y_lower, x_lower * y_upper, x_upper * y_lower, x_upper * y_upper)
    most = max(x_lower * y_lower, x_lower * y_upper, x_upper * y_lower, x_upper * y_upper)
    return b, a, gap, least - EPSILON * abs(least), most + EPSILON * abs(most)


@kernel
def _fold_symbols(table: Floats, is_live: np.ndarray, first_noise: int, used: int) -> int:
    """Keep a third of the symbols, and give each live form one new symbol for the rest. Returns the width."""
    importance, keep = np.zeros(used), (used - first_noise) // 3
    for slot in range(len(table)):
        if is_live[slot] and table[slot, NOISE] > 0:
            row, share = table[slot], 1 / table[slot, NOISE]
            for k in range(int(row[WIDTH])):
                importance[k] += (share * row[k]) ** 2
    importance[:first_noise] = 0.0
    threshold = 1e-30
    while (importance > threshold).sum() > keep:
        threshold *= 1.5
    fresh = first_noise + (importance > threshold).sum()
    for slot in range(len(table)):
        row, width, folded = table[slot], first_noise, 0.0
        if not is_live[slot]:
            row[ERROR] = np.inf
            continue
        for k in range(first_noise, int(row[WIDTH])):
            entry, row[k] = row[k], 0.0
            if importance[k] > threshold:
                row[width], width = entry, width + 1
            else:
                folded += abs(entry)
        if folded > 0:
            row[fresh], width, fresh = folded * (1 + used * EPSILON), fresh + 1, fresh + 1
        row[WIDTH] = width
    return fresh
