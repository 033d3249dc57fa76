"""The gain in the bound that splitting each variable has brought, and the ranking that follows from it."""

import math

import numpy as np

from bnbqcqp.relaxations.linear.violations import FRACTION, MISSED, PRICED, SHARE
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

# The weights of a variable's blame in its score, beside 1 for its expected gain.
MISSED_WEIGHT, PRICED_WEIGHT, FRACTION_WEIGHT = 0.5, 0.5, 0.1
RANKED = 8
# A smaller gain is the noise of the LP, which would decide the ranking where the bound is flat.
GAIN_NOISE = 1e-8


class Pseudocosts:
    """Gains per unit of step, down and up. A step is a distance to a whole number, or a share of a width."""

    def __init__(self, size: int) -> None:
        self._gains, self._counts = np.zeros((2, size)), np.zeros((2, size))

    def record(self, variable: int, direction: int, step: float, gain: float) -> None:
        if step > 0 and math.isfinite(gain):
            self._gains[direction, variable] += gain / step
            self._counts[direction, variable] += 1

    def observations(self, variable: int) -> float:
        return float(min(self._counts[0, variable], self._counts[1, variable]))

    def rank(self, blame: Floats, z: Floats) -> tuple[Ints, Floats]:
        """The best variables to split, fractional ones if there are any, and the steps of each."""
        return _rank(self._gains, self._counts, blame, z)


def gain_of(parent: float, child: float, target: float) -> float:
    """What a child's bound adds to its parent's. No gain counts beyond the one that closes the child."""
    if target == math.inf and child == math.inf:
        return 0.1 * (1 + abs(parent))
    gain = min(child, target) - parent
    return gain if gain > GAIN_NOISE * (1 + abs(parent)) else 0.0


@kernel
def _rank(
    gains: Floats,
    counts: Floats,
    blame: Floats,
    z: Floats,
) -> tuple[Ints, Floats]:
    size, kind = blame.shape[1], MISSED
    total = known = 0.0
    for j in range(size):
        kind = FRACTION if blame[FRACTION, j] > 0 else kind
        for side in range(2):
            if counts[side, j] > 0:
                total, known = total + gains[side, j] / counts[side, j], known + 1
    steps, scores, expected = np.zeros((2, size)), np.zeros(size), np.zeros(2)
    best = missed = priced = 1e-300
    for j in range(size):
        if blame[kind, j] > 0:
            for side in range(2):
                steps[side, j] = (
                    abs(np.floor(z[j]) + side - z[j]) if kind == FRACTION else min(blame[SHARE, j], 1.0)
                )
                # The mean counts as one more gain. Else a variable that was tried while the bound was flat
                # would keep a rate of 0, and never be split again.
                rate = (gains[side, j] + total / max(known, 1.0)) / (counts[side, j] + 1)
                expected[side] = rate * steps[side, j]
            # The geometric mean, in which a zero does not hide the other side.
            scores[j] = math.sqrt(expected[0] * expected[1]) + 0.05 * (expected[0] + expected[1])
            best, missed = max(best, scores[j]), max(missed, blame[MISSED, j])
            priced = max(priced, blame[PRICED, j])
    for j in range(size):
        if blame[kind, j] > 0:
            scores[j] = 1e-9 + scores[j] / best + FRACTION_WEIGHT * blame[FRACTION, j]
            scores[j] += MISSED_WEIGHT * blame[MISSED, j] / missed + PRICED_WEIGHT * blame[PRICED, j] / priced
    order, found = np.zeros(RANKED, np.int64), 0
    while found < RANKED:
        top = -1
        for j in range(size):
            if scores[j] > 0 and (top < 0 or scores[j] > scores[top]):
                top = j
        if top < 0:
            break
        order[found], scores[top], found = top, 0.0, found + 1
    return order[:found], steps
