"""Tracing an algorithm with affine forms, which decides most of its maximum steps.

An undecided y = max(x, 0) with l <= x <= h lies between the lines a x, for any a in [0, 1], and
h (x - l) / (h - l). To bound an affine function, replace each y by the line on the right side, last layer
first, and end with the support function of the inputs. With a = h / (h - l) the two lines are parallel and
this is the zonotope bound. Steps that it leaves open get a few gradient steps on their own slopes a.
"""

from itertools import pairwise

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from pep_models.verification.case import Case
from pep_models.verification.network import Network
from pep_models.verification.regions import Product
from pep_models.verification.symbols import Affine, Quadratic, padded

# How far the slopes move in each round.
SLOPE_MOVES = (1.0, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05, 0.03)
# The steps are stored as a dense square matrix.
MOST_UNDECIDED = 4000
OVERFLOW = "the iterates overflow or are not numbers: check the stepsizes and the data"


class Tracer:
    def __init__(self, inputs: Product, clock: Clock) -> None:
        self.inputs, self._clock = inputs, clock
        self.width = 1 + inputs.size
        # For each layer: its rows, as wide as w was before it, and their lower and upper bounds.
        self._layers: list[tuple[Floats, Floats, Floats]] = []

    def maximum(self, left: Floats, right: Floats) -> Floats:
        left, right = padded(left, self.width), padded(right, self.width)
        difference = left - right
        lower, upper = difference[:, 0].copy(), difference[:, 0].copy()
        varies = ~np.isinf(lower)
        lower[varies], upper[varies] = self.bounds(difference[varies])
        is_open = (lower < 0) & (upper > 0)
        count, spans = int(is_open.sum()), (upper[is_open] - lower[is_open])
        result = padded(np.where((lower >= 0)[:, None], left, right), self.width + count)
        if count:
            result[is_open, self.width :] = np.diag(spans)
            layer = difference[is_open] / spans[:, None], lower[is_open] / spans, upper[is_open] / spans
            self._layers.append(layer)
            self.width += count
        if self.width - 1 - self.inputs.size > MOST_UNDECIDED:
            raise InputError(
                f"over {MOST_UNDECIDED} steps are undecided: use fewer iterations or smaller sets"
            )
        return result

    def bounds(self, rows: Floats) -> tuple[Floats, Floats]:
        """Lower and upper bounds of each function, which are refined where they hold 0 between them."""
        both = _finite(padded(np.vstack([rows, -rows]), self.width))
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
        return -_finite(best)[len(rows) :], best[: len(rows)]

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
        values, points = self.inputs.support(_finite(rows)[:, 1:])
        w, trends = padded(np.hstack([np.ones((len(rows), 1)), points]), self.width), []
        for (steps, _, _), (gain, offset, weights) in zip(self._layers, reversed(lines), strict=True):
            count, first = steps.shape
            x = w[:, :first] @ steps.T
            w[:, first : first + count] = gain * x + offset
            trends.append(weights * x)
        return rows[:, 0] + values, trends

    def network(self, metric: Quadratic) -> Network:
        """The steps that the metric depends on."""
        left, right = (_finite(padded(factor, self.width)) for factor in (metric.left, metric.right))
        first = 1 + self.inputs.size
        steps = np.vstack([left[:0], *(padded(rows, self.width) for rows, _, _ in self._layers)])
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
            self.inputs, steps[kept][:, used], lower[kept], upper[kept], layers, left[:, used], right[:, used]
        )

    def metric_bound(self, metric: Quadratic) -> float:
        """A crude upper bound, from the ranges of the factors."""
        left, right = np.array(self.bounds(metric.left)), np.array(self.bounds(metric.right))
        return float(_finite((left[:, None] * right[None]).max(axis=(0, 1)).sum()))


def trace(case: Case, clock: Clock) -> tuple[Network, float]:
    """The case as a network, and a crude upper bound on its metric."""
    tracer = Tracer(Product([case.parameters.region, case.start.region]), clock)
    symbols = []
    for given, (_, at) in zip((case.parameters, case.start), tracer.inputs.parts, strict=True):
        rows = padded(given.center[:, None], tracer.width)
        rows[:, 1:][:, at] = given.basis
        symbols.append(Affine(rows, tracer.maximum))
    with np.errstate(over="ignore", invalid="ignore"):
        metric = Quadratic.of(case.metric(symbols[0], case.algorithm.iterates(*symbols)))
        return tracer.network(metric), tracer.metric_bound(metric)


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise InputError(OVERFLOW)
    return values
