"""From the enclosure of a box to a network: the undecided steps, with tighter bounds and their equations.

A clip is a difference of two steps y = max(x, 0). With l <= x <= h, such a step lies between the lines a x,
for any a in [0, 1], and h (x - l) / (h - l). To bound an affine function, replace each y by the line on the
right side, last layer first, and end with the support function of the inputs. Steps that this leaves
undecided get a few gradient steps on their own slopes a.

The network leaves out the enclosure's rounding errors. How far that moves each step, and in the end the
metric, is followed beside it.
"""

from itertools import pairwise

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.circuits import COLUMN, EPSILON, ERROR, GAP, GATE, SHIFT, SLOPE, Enclosure
from pep_models.verification.boxes import Bounded, BoxBounder
from pep_models.verification.network import Network
from pep_models.verification.regions import Product

# How far the slopes move in each round.
SLOPE_MOVES = (1.0, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05, 0.03)
# The steps are stored as a dense square matrix, and each one's bounds take a pass through all of it.
MOST_STEPS = 600
ROUNDING_SYMBOLS = 3000
# Charged to each row, as a share of its terms, for the passes here and for the rotation of a ball's inputs.
ROW_ERROR = 1e-13


def network_of(bounder: BoxBounder, box: Bounded, piece: int, clock: Clock) -> Network | None:
    """One piece of the metric, in the box's coordinates. None if too many steps are undecided."""
    trace = bounder.trace
    if box.enclosure.undecided > MOST_STEPS:
        return None
    enclosure = bounder.encloser.enclose(box.domain, 0.0, ROUNDING_SYMBOLS, MOST_STEPS, box.enclosure)
    if enclosure.undecided < 0 or not np.isfinite(enclosure.errors.sum() + enclosure.steps[:, ERROR].sum()):
        return None
    builder = _Builder(trace.inputs.section(box.domain), enclosure, clock)
    gates = enclosure.steps[:, GATE].astype(int)
    arguments = trace.circuit.operand[trace.circuit.start[gates]]
    limits = np.column_stack([trace.circuit.low[gates], trace.circuit.high[gates]])
    ranges = np.column_stack([enclosure.lower[arguments], enclosure.upper[arguments]])
    for layer in _layers(enclosure.steps):
        builder.add_clips(enclosure.steps[layer], limits[layer], ranges[layer])
    terms = np.array([piece]) if trace.is_largest else np.arange(len(trace.left))
    return builder.network(terms, len(trace.left) + terms)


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
        # For each layer: its rows, as wide as w was before it, and their lower and upper bounds.
        self._layers: list[tuple[Floats, Floats, Floats]] = []
        # Each column of the enclosure is within its `_drift` of this row. For a rounding symbol the row is 0.
        self._columns = np.zeros((enclosure.forms.shape[1], self.width + 2 * len(enclosure.steps)))
        self._columns[: self.width, : self.width] = np.eye(self.width)
        self._drift = 1.0 * (np.arange(len(self._columns)) >= self.width)

    def add_clips(self, steps: Floats, limits: Floats, ranges: Floats) -> None:
        x, drift = self._rows(steps[:, : len(self._columns)], steps[:, ERROR])
        # clip(x) = low + max(x - low, 0) - max(x - high, 0). Below the whole range, the first two terms are
        # x.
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
        rounding = 4 * EPSILON * (np.abs(clipped) + np.abs(x)).sum(axis=1)
        self._columns[column, : self.width] = symbols / gap[:, None]
        self._drift[column] = (
            np.maximum(slope, 1 - slope) * drift + rounding + np.bincount(step, neglected, len(x))
        ) / gap

    def _rows(self, forms: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """The forms in terms of w, and how far they may be from their gates."""
        columns = self._columns[:, : self.width]
        rounding = len(columns) * EPSILON * np.abs(columns).sum(axis=1)
        rows = forms @ columns
        return rows, errors + np.abs(forms) @ (self._drift + rounding) + ROW_ERROR * np.abs(rows[:, 1:]).sum(
            axis=1
        )

    def _positive_parts(self, rows: Floats, known: Floats, drift: Floats) -> tuple[Floats, Floats]:
        """max(x, 0) for each row, and what is neglected where x changes sign only within its drift."""
        lower, upper = self._bounds(rows)
        lower, upper = np.maximum(lower, known[:, 0]), np.minimum(upper, known[:, 1])
        overlap = np.maximum(np.minimum(-lower, upper), 0.0)
        is_open = overlap > 2 * drift
        count, spans = int(is_open.sum()), (upper - lower)[is_open]
        parts = _padded(rows * (~is_open & (upper > -lower))[:, None], self.width + count)
        if count:
            parts[is_open, self.width :] = np.diag(spans)
            self._layers.append(
                (rows[is_open] / spans[:, None], lower[is_open] / spans, upper[is_open] / spans)
            )
            self.width += count
        return parts, overlap * ~is_open

    def _bounds(self, rows: Floats) -> tuple[Floats, Floats]:
        """Lower and upper bounds of each function, which are refined where they hold 0 between them."""
        both = np.vstack([rows, -rows])
        slopes = [np.tile(upper / (upper - lower), (len(both), 1)) for _, lower, upper in self._layers]
        best, trends = self._upper_bounds(both, slopes)
        live = np.arange(len(both))
        for move in SLOPE_MOVES if self._layers else ():
            is_open = np.tile((best.reshape(2, -1) > 0).all(axis=0), 2)[live]
            if not is_open.any() or self._clock.expired():
                break
            live = live[is_open]
            slopes = [
                np.clip(a - move * np.sign(t), 0, 1)[is_open] for a, t in zip(slopes, trends, strict=True)
            ]
            values, trends = self._upper_bounds(both[live], slopes)
            best[live] = np.minimum(best[live], values)
        return -best[len(rows) :], best[: len(rows)]

    def _upper_bounds(self, rows: Floats, slopes: list[Floats]) -> tuple[Floats, list[Floats]]:
        """The bounds for these slopes of the lower lines, and their derivatives by the slopes."""
        rows, lines = rows.copy(), []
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
        return rows[:, 0] + values, trends

    def network(self, left_outputs: Ints, right_outputs: Ints) -> Network:
        """The steps that the metric depends on."""
        (left, left_drift), (right, right_drift) = (
            self._rows(self._enclosure.forms[at], self._enclosure.errors[at])
            for at in (left_outputs, right_outputs)
        )
        error = (np.abs(left).sum(axis=1) + left_drift) @ right_drift + np.abs(right).sum(axis=1) @ left_drift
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


def _padded(rows: Floats, width: int) -> Floats:
    wider = np.zeros((len(rows), width))
    wider[:, : rows.shape[1]] = rows
    return wider
