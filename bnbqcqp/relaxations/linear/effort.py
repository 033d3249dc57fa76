"""Rationing of optional work by its record, in counted work so that runs repeat."""

import math

from bnbqcqp.support.jit import kernel

LONGEST_PAUSE = 256


class Backoff:
    """Skips ever more turns of a step that keeps failing, and fewer once it succeeds."""

    def __init__(self) -> None:
        self._pause = self._wait = 0.0

    def due(self) -> bool:
        self._wait -= 1
        return self._wait < 0

    def report(self, success: bool) -> None:
        self._pause = self._pause / 3 if success else min(1.5 * self._pause + 0.5, LONGEST_PAUSE)
        self._wait = self._pause - 0.99


@kernel
def progress(before: float, after: float, target: float) -> float:
    """The share of the gap that was closed. Without an incumbent, the gap is guessed."""
    if before == -math.inf or after >= target:
        return 1.0 if after > before else 0.0
    gap = target - before if target < math.inf else 0.1 * abs(before) + 1e-3
    return (after - before) / gap
