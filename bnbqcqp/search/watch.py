"""The test mode: follow a known optimal point, and fail the moment anything removes it."""

from dataclasses import dataclass

import numpy as np

from bnbqcqp.support.arrays import Floats

# The watched point comes from a floating-point solve, so it is only this exact.
WATCH_TOLERANCE = 1e-5


class LostOptimum(AssertionError):
    """A cut, a tightening or a bound removed the watched point."""


@dataclass(frozen=True)
class Watch:
    """The point in presolved variables, and its minimised objective."""

    point: Floats
    value: float

    @property
    def slack(self) -> float:
        return WATCH_TOLERANCE * max(abs(self.value), 0.1)

    def matters(self, lower: Floats, upper: Floats, incumbent: float) -> bool:
        """Whether the box holds the point, and the point still beats the incumbent."""
        inside = bool(np.all((lower <= self.point) & (self.point <= upper)))
        return inside and self.value < incumbent - self.slack

    def is_near(self, lower: Floats, upper: Floats) -> bool:
        room = WATCH_TOLERANCE * np.maximum(1.0, np.abs(self.point))
        return bool(np.all((lower - room <= self.point) & (self.point <= upper + room)))

    def require(self, kept: bool, culprit: str) -> None:
        if not kept:
            raise LostOptimum(f"{culprit} removed the watched point, whose objective is {self.value}")
