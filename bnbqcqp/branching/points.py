"""Where to split one variable's interval."""

import numpy as np

from bnbqcqp.support.arrays import Floats, nearest_zero
from bnbqcqp.support.jit import kernel

# An integer variable is fractional beyond this distance from a whole number.
FRACTIONAL = 1e-6
# An interval is not split below this share of its values' size, which near zero is this share of its span.
NARROWEST = 1e-9
# A continuous split is pulled this far from the point to the middle, and stays this far from the ends.
MIDDLE_PULL = 0.3
END_MARGIN = 0.15
# A variable that is only ever squared is split at zero or at the point, if that is this far from the ends.
SQUARE_MARGIN = 0.03
# An interval this many times wider than the point's size is split as if it had no end.
VAST = 1e4


def spans_of(lower: Floats, upper: Floats) -> Floats:
    """The widths of a root, against which later ones are measured."""
    return np.minimum(np.fmax(upper - lower, 1e-9), 1e6 * (1 + np.abs(nearest_zero(lower, upper))))


@kernel
def can_split(width: float, x: float, span: float) -> bool:
    """Whether an interval around x is wide enough. `span` is its width at the root."""
    return width > NARROWEST * max(abs(x), NARROWEST * span)


@kernel
def split_point(x: float, low: float, high: float, only_squared: bool) -> float:
    """A value strictly inside the interval, near its point x."""
    width = high - low
    if width > VAST * (1 + abs(x)):
        if low < 0 < high:
            return 0.0
        sign, near, far = (1.0, low, high) if low >= 0 else (-1.0, -high, -low)
        return sign * min(max(2 * abs(x), 10 * near, 1.0), near / 2 + far / 2)
    if only_squared:
        for at in (0.0, x):
            if min(at - low, high - at) > SQUARE_MARGIN * width:
                return at
    margin = END_MARGIN * width
    at = min(max(x + MIDDLE_PULL * ((low + high) / 2 - x), low + margin), high - margin)
    return 0.0 if min(-low, high) > margin > abs(at) else at


@kernel
def split_ends(
    x: float, low: float, high: float, integer: bool, only_squared: bool
) -> tuple[float, float, bool]:
    """The upper end of the lower child, the lower end of the upper one, and whether x is nearer the first."""
    x = min(max(x, low), high)
    is_fractional = integer and abs(x - np.floor(x + 0.5)) > FRACTIONAL
    end = start = x if is_fractional else split_point(x, low, high, only_squared)
    if integer:
        end = min(np.floor(end), high - 1)
        start = end + 1
    return end, start, x - end < start - x
