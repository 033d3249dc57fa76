"""The candidates for a split, ranked by the gains that splitting each has brought and by their scores."""

import math

import numpy as np

from bnbqcqp.branching.points import FRACTIONAL, can_split, spans_of
from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# The weight of an integer's distance from a whole number, beside 1 each for its expected gain and its score.
FRACTION_WEIGHT = 0.1
RANKED = 8
# A smaller gain is the noise of the relaxation, which would decide the ranking where the bound is flat.
GAIN_NOISE = 1e-8


class Pseudocosts:
    """Gains per unit of step, down and up. A step is a distance to a whole number, or a share of a span.

    The workers share them with no lock: a lost gain only changes a ranking.
    """

    def __init__(self, problem: Problem) -> None:
        self.gains, self.counts = np.zeros((2, problem.size)), np.zeros((2, problem.size))
        self.integer = problem.integer.copy()
        self.spans = spans_of(problem.lower, problem.upper)

    def record(self, variable: int, direction: int, step: float, gain: float) -> None:
        record(self.gains, self.counts, variable, direction, step, gain)

    def rank(self, x: Floats, lower: Floats, upper: Floats, scores: Floats) -> tuple[Ints, Floats]:
        """The best candidates, and the steps of each variable. `scores` has a row for each measure."""
        return rank(self.gains, self.counts, self.integer, x, lower, upper, self.spans, scores)


@kernel
def record(gains: Floats, counts: Floats, variable: int, direction: int, step: float, gain: float) -> None:
    if step > 0 and math.isfinite(gain):
        gains[direction, variable] += gain / step
        counts[direction, variable] += 1


@kernel
def observations(counts: Floats, variable: int) -> float:
    """The gains on the side that has fewer."""
    return min(counts[0, variable], counts[1, variable])


@kernel
def gain_of(parent: float, child: float, cutoff: float) -> float:
    """What a child's bound adds to its parent's. No gain counts beyond the one that closes the child."""
    if cutoff == math.inf and child == math.inf:
        return 0.1 * (1 + abs(parent))
    gain = min(child, cutoff) - parent
    return gain if gain > GAIN_NOISE * (1 + abs(parent)) else 0.0


@kernel
def _candidates(
    integer: Flags, x: Floats, lower: Floats, upper: Floats, spans: Floats, scores: Floats
) -> tuple[Floats, bool]:
    """The steps of the fractional integers and True, or else of the variables with a score. Others are 0."""
    steps, fractional = np.zeros((2, len(x))), False
    for j in range(len(x)):
        if integer[j] and lower[j] < x[j] < upper[j] and abs(x[j] - np.floor(x[j] + 0.5)) > FRACTIONAL:
            steps[0, j], steps[1, j], fractional = x[j] - np.floor(x[j]), np.floor(x[j]) + 1 - x[j], True
    for j in range(0 if fractional else len(x)):
        width = upper[j] - lower[j]
        if scores[0, j] > 0 and (width > 0 if integer[j] else can_split(width, x[j], spans[j])):
            steps[0, j] = steps[1, j] = min(width / spans[j], 1.0)
    return steps, fractional


@kernel
def rank(
    gains: Floats,
    counts: Floats,
    integer: Flags,
    x: Floats,
    lower: Floats,
    upper: Floats,
    spans: Floats,
    scores: Floats,
) -> tuple[Ints, Floats]:
    size, measures = len(x), len(scores)
    steps, fractional = _candidates(integer, x, lower, upper, spans, scores)
    total = known = 0.0
    for j in range(size):
        for side in range(2):
            if counts[side, j] > 0:
                total, known = total + gains[side, j] / counts[side, j], known + 1
    merits, expected, largest, best = np.zeros(size), np.zeros(2), np.full(measures, 1e-300), 1e-300
    for j in range(size):
        if steps[0, j] > 0:
            for side in range(2):
                # The mean counts as one more gain. Else a variable that was tried while the bound was flat
                # would keep a rate of 0, and never be split again.
                rate = (gains[side, j] + total / max(known, 1.0)) / (counts[side, j] + 1)
                expected[side] = rate * steps[side, j]
            # The geometric mean, in which a zero does not hide the other side.
            merits[j] = math.sqrt(expected[0] * expected[1]) + 0.05 * (expected[0] + expected[1])
            best = max(best, merits[j])
            for k in range(measures):
                largest[k] = max(largest[k], scores[k, j])
    for j in range(size):
        if steps[0, j] > 0:
            merits[j] = 1e-9 + merits[j] / best + FRACTION_WEIGHT * fractional * min(steps[0, j], steps[1, j])
            # Among fractional integers, a score only stands in for the gains that are not yet known.
            weight = 1 / (1 + observations(counts, j)) if fractional else 1.0
            for k in range(measures):
                merits[j] += weight * scores[k, j] / largest[k] / measures
    order, found = np.zeros(RANKED, np.int64), 0
    while found < RANKED:
        top = -1
        for j in range(size):
            if merits[j] > 0 and (top < 0 or merits[j] > merits[top]):
                top = j
        if top < 0:
            break
        order[found], merits[top], found = top, 0.0, found + 1
    return order[:found], steps
