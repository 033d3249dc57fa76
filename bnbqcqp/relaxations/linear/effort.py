"""Rationing of optional work by its record, in counted work so that runs repeat."""

import math

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel

LONGEST_PAUSE = 256
# The entries of a backoff's state.
PAUSE, WAIT = range(2)


class Backoff:
    """Skips ever more turns of a step that keeps failing, and fewer once it succeeds."""

    def __init__(self) -> None:
        self.state = np.zeros(2)

    def due(self) -> bool:
        return is_due(self.state)

    def report(self, success: bool) -> None:
        report(self.state, bool(success))


@kernel
def is_due(state: Floats) -> bool:
    state[WAIT] -= 1
    return state[WAIT] < 0


@kernel
def report(state: Floats, success: bool) -> None:
    state[PAUSE] = state[PAUSE] / 3 if success else min(1.5 * state[PAUSE] + 0.5, LONGEST_PAUSE)
    state[WAIT] = state[PAUSE] - 0.99


@kernel
def progress(before: float, after: float, target: float) -> float:
    """The share of the gap that was closed. Without an incumbent, the gap is guessed."""
    if before == -math.inf or after >= target:
        return 1.0 if after > before else 0.0
    gap = target - before if target < math.inf else 0.1 * abs(before) + 1e-3
    return (after - before) / gap
