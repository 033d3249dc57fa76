"""From the enclosure of a box to a network: the undecided steps, with tighter bounds and their equations.

A clip is a difference of two steps y = max(x, 0). With l <= x <= h, such a step lies between the lines a x,
for any a in [0, 1], and h (x - l) / (h - l). To bound an affine function, replace each y by the line on the
right side, last layer first, and end with the support function of the inputs. Steps that this leaves
undecided get a few gradient steps on their own slopes a.

The network leaves out the enclosure's rounding errors. How far that moves each step, and in the end the
function, is followed beside it as a drift. Every variable lies in [-1, 1], so a sum of n terms is charged
`sum_error(n)` times the 1-norms of its rows, whatever the units. Each row of the network may later change by
the share `leeway` of its 1-norm, and is charged for that now.
"""

import math
from itertools import pairwise

import numpy as np

from bnbqcqp.certify.tolerances import ROUNDING, sum_error
from bnbqcqp.support.arrays import EPSILON, Floats, Ints
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.affine_forms import (
    COLUMN,
    ERROR,
    GAP,
    GATE,
    SHIFT,
    SLOPE,
    Domain,
)
from pep_models.verification.circuits.encloser import Encloser, Enclosure
from pep_models.verification.circuits.network import Network
from pep_models.verification.circuits.regions import Product

# How far the slopes move in each round.
SLOPE_MOVES = (1.0, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05, 0.03)
# The steps are stored as a dense square matrix, and each one's bounds take a pass through all of it.
MOST_STEPS = 600
ROUNDING_SYMBOLS = 3000


def network_of(
    encloser: Encloser,
    inputs: Product,
    domain: Domain,
    known: Enclosure,
    outputs: tuple[Ints, Ints],
    clock: Clock,
) -> Network | None:
    """For the products of these `outputs` of the encloser. None if too many steps are undecided."""
    if known.undecided > MOST_STEPS:
        return None
    circuit, enclosure = (
        encloser.circuit,
        encloser.enclose(domain, 0.0, ROUNDING_SYMBOLS, clock, MOST_STEPS, known),
    )
    if not np.isfinite(enclosure.errors.sum() + enclosure.steps[:, ERROR].sum()):
        return None
    builder = _Builder(inputs.section(domain), enclosure, clock)
    gates = enclosure.steps[:, GATE].astype(int)
    arguments = circuit.operand[circuit.start[gates]]
    limits = np.column_stack([circuit.low[gates], circuit.high[gates]])
    ranges = np.column_stack([enclosure.lower[arguments], enclosure.upper[arguments]])
    for layer in _layers(enclosure.steps):
        if clock.expired():
            return None
        builder.add_clips(enclosure.steps[layer], limits[layer], ranges[layer])
    network = builder.network(*outputs)
    return network if math.isfinite(network.error) else None


def _layers(steps: Floats) -> list[slice]:
    """Runs of steps of which none reads another."""
    columns, ends = steps[:, COLUMN].astype(int), [0]
    for k in range(len(steps)):
        if steps[k, columns[ends[-1] : k]].any():
            ends.append(k)
    return [slice(start, end) for start, end in pairwise([*ends, len(steps)]) if start < end]


class _Builder:
    """Rows are coefficients of w = (1, inputs, outputs of the steps so far), all within [-1, 1]."""

    def __init__(self, inputs: Product, enclosure: Enclosure, clock: Clock) -> None:
        self.inputs, self._enclosure, self._clock = inputs, enclosure, clock
        self.width = 1 + inputs.size
        # For a rotation of the inputs, and for the rounding of a row's shift, span and later scale.
        self._leeway = inputs.leeway + 3 * EPSILON
        # For each step: 1 for its offset, plus the 1-norm of its row.
        self._step_sizes = np.zeros(0)
        # For each layer: its rows, as wide as w was before it, and their lower and upper bounds.
        self._layers: list[tuple[Floats, Floats, Floats]] = []
        # Each column of the enclosure is within its `_drift` of this row. For a rounding symbol the row is 0.
        self._columns = np.zeros((enclosure.forms.shape[1], self.width + 2 * len(enclosure.steps)))
        self._columns[: self.width, : self.width] = np.eye(self.width)
        self._drift = 1.0 * (np.arange(len(self._columns)) >= self.width)

    def add_clips(self, steps: Floats, limits: Floats, ranges: Floats) -> None:
        x, drift = self._rows(steps[:, : len(self._columns)], steps[:, ERROR])
        # clip(x) = low + max(x - low, 0) - max(x - high, 0). With low out of range, the first two make x.
        step, side = np.nonzero((ranges[:, :1] < limits) & (limits < ranges[:, 1:]))
        kinks, excess = limits[step, side], x[step]
        excess[:, 0] -= kinks
        known = ranges[step] - kinks[:, None] + np.outer(drift[step], [-1.0, 1.0])
        parts, neglected = self._positive_parts(excess, known, drift[step])
        x = _padded(x, self.width)
        clipped = x.copy()
        clipped[step[side == 0]] = _padded(kinks[side == 0, None], self.width)
        np.add.at(clipped, step, parts * (1 - 2 * side)[:, None])
        slope, gap, column = steps[:, SLOPE], steps[:, GAP], steps[:, COLUMN].astype(int)
        symbols = clipped - slope[:, None] * x
        symbols[:, 0] -= steps[:, SHIFT]
        terms = _sizes(x) + np.abs(steps[:, SHIFT]) + np.bincount(step, np.abs(kinks) + _sizes(parts), len(x))
        self._columns[column, : self.width] = symbols / gap[:, None]
        moved = np.maximum(slope, 1 - slope) * drift + np.bincount(step, neglected, len(x))
        self._drift[column] = (moved + 4 * EPSILON * terms) / gap

    def _rows(self, forms: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """The forms in terms of w, and how far they may be from their gates."""
        columns = self._columns[:, : self.width]
        drift = errors + np.abs(forms) @ (self._drift + len(columns) * EPSILON * _sizes(columns))
        return forms @ columns, drift * (1 + sum_error(len(columns)))

    def _positive_parts(self, rows: Floats, known: Floats, drift: Floats) -> tuple[Floats, Floats]:
        """max(x, 0) for each row, and how far it may be off. A sign change within the errors is neglected."""
        lower, upper, noise = self._bounds(rows)
        own = self._leeway * _sizes(rows)
        # Only the ends of an interval around 0 are used, and this moves them outwards.
        lower = (np.maximum(lower, known[:, 0]) - own) * (1 + ROUNDING)
        upper = (np.minimum(upper, known[:, 1]) + own) * (1 + ROUNDING)
        overlap = np.maximum(np.minimum(-lower, upper), 0.0)
        is_open = overlap > 2 * (drift + noise + own)
        count, spans = int(is_open.sum()), (upper - lower)[is_open]
        parts = _padded(rows * (~is_open & (upper > -lower))[:, None], self.width + count)
        if count:
            parts[is_open, self.width :] = np.diag(spans)
            steps = rows[is_open] / spans[:, None]
            self._layers.append((steps, lower[is_open] / spans, upper[is_open] / spans))
            self._step_sizes = np.r_[self._step_sizes, 1 + _sizes(steps)]
            self.width += count
        return parts, own + overlap * ~is_open

    def _bounds(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """Each function's lower and upper bound, refined where they hold 0, and the charge within them."""
        both = np.vstack([rows, -rows])
        slopes = [np.tile(upper / (upper - lower), (len(both), 1)) for _, lower, upper in self._layers]
        best, charges, trends = self._upper_bounds(both, slopes)
        live, noise = np.arange(len(both)), charges.reshape(2, -1).max(axis=0)
        for move in SLOPE_MOVES if self._layers else ():
            is_open = np.tile((best.reshape(2, -1) > 2 * noise).all(axis=0), 2)[live]
            if not is_open.any() or self._clock.expired():
                break
            live = live[is_open]
            slopes = [
                np.clip(a - move * np.sign(t), 0, 1)[is_open] for a, t in zip(slopes, trends, strict=True)
            ]
            values, _, trends = self._upper_bounds(both[live], slopes)
            best[live] = np.minimum(best[live], values)
        return -best[len(rows) :], best[: len(rows)], noise

    def _upper_bounds(self, rows: Floats, slopes: list[Floats]) -> tuple[Floats, Floats, list[Floats]]:
        """The bounds for these slopes of the lower lines, their charges, and their trends by the slopes.

        A pass adds up the given row and each step's row times its weight, at most. No term passes through
        more than two roundings for each entry of w, in the sums and in the support function together.
        """
        sizes, rows, lines = _sizes(rows), rows.copy(), []
        # A view. Each step's weight stays in its column while the pass goes on in the earlier ones.
        all_weights = rows[:, 1 + self.inputs.size :]
        for (steps, lower, upper), slope in zip(reversed(self._layers), reversed(slopes), strict=True):
            weights, rows = rows[:, steps.shape[1] :], rows[:, : steps.shape[1]]
            chord = upper / (upper - lower)
            gain, offset = np.where(weights > 0, chord, slope), np.where(weights > 0, -chord * lower, 0.0)
            rows += (weights * gain) @ steps
            rows[:, 0] += (weights * offset).sum(axis=1)
            lines.append((gain, offset, np.minimum(weights, 0.0)))
        values, points = self.inputs.support(rows[:, 1:])
        w, trends = _padded(np.hstack([np.ones((len(rows), 1)), points]), self.width), []
        for (steps, _, _), (gain, offset, weights) in zip(self._layers, reversed(lines), strict=True):
            count, first = steps.shape
            x = w[:, :first] @ steps.T
            w[:, first : first + count] = gain * x + offset
            trends.append(weights * x)
        charges = (sum_error(self.width) + self._leeway) * (sizes + np.abs(all_weights) @ self._step_sizes)
        return rows[:, 0] + values + charges, charges, trends

    def network(self, left_outputs: Ints, right_outputs: Ints) -> Network:
        """The steps that the function depends on."""
        (left, left_drift), (right, right_drift) = (
            self._rows(self._enclosure.forms[at], self._enclosure.errors[at])
            for at in (left_outputs, right_outputs)
        )
        left_drift += self._leeway * _sizes(left[:, 1:])
        right_drift += self._leeway * _sizes(right[:, 1:])
        error = (_sizes(left) + left_drift) @ right_drift + _sizes(right) @ left_drift
        error *= 1 + sum_error(self.width + len(left))
        # For multiplying out the products.
        error += ROUNDING * (1 + len(left)) * (_sizes(left) @ _sizes(right))
        first = 1 + self.inputs.size
        steps = np.vstack([left[:0], *(_padded(rows, self.width) for rows, _, _ in self._layers)])
        lower, upper = (np.concatenate([[], *(layer[k] for layer in self._layers)]) for k in (1, 2))
        is_term = left.any(axis=1) & right.any(axis=1)
        left, right = left[is_term], right[is_term]
        used = left.any(axis=0) | right.any(axis=0) | (np.arange(self.width) < first)
        for step in reversed(range(len(steps))):
            if used[first + step]:
                used |= steps[step] != 0
        kept = used[first:]
        ends = [int(used[first : rows.shape[1]].sum()) for rows, _, _ in self._layers] + [int(kept.sum())]
        layers = tuple(slice(start, end) for start, end in pairwise(ends) if start < end)
        return Network(
            self.inputs,
            steps[kept][:, used],
            lower[kept],
            upper[kept],
            layers,
            left[:, used],
            right[:, used],
            float(error),
        )


def _sizes(rows: Floats) -> Floats:
    return np.abs(rows).sum(axis=1)


def _padded(rows: Floats, width: int) -> Floats:
    wider = np.zeros((len(rows), width))
    wider[:, : rows.shape[1]] = rows
    return wider
