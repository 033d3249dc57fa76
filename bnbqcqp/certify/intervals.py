"""Interval arithmetic on scalars. Results are rounded outwards, and zero stays exact."""

import math

from bnbqcqp.certify.tolerances import NEAR_MISS, ROUNDING
from bnbqcqp.support.jit import kernel


@kernel
def down(value: float) -> float:
    return value * (1 - ROUNDING) if value > 0 else value * (1 + ROUNDING)


@kernel
def up(value: float) -> float:
    return value * (1 + ROUNDING) if value > 0 else value * (1 - ROUNDING)


@kernel
def times(left: float, right: float) -> float:
    """A product of bounds, in which zero times infinity is zero."""
    return 0.0 if left == 0 or right == 0 else left * right


@kernel
def product_range(low: float, high: float, other_low: float, other_high: float) -> tuple[float, float]:
    a, b = times(low, other_low), times(low, other_high)
    c, d = times(high, other_low), times(high, other_high)
    return down(min(min(a, b), min(c, d))), up(max(max(a, b), max(c, d)))


@kernel
def factor_range(
    low: float, high: float, other_low: float, other_high: float, least: float, most: float
) -> tuple[float, float]:
    """The hull of x in [low, high] with x * y in [least, most] for some y in the other interval."""
    if least <= 0 <= most and other_low <= 0 <= other_high:
        return low, high
    hull_low, hull_high = math.inf, -math.inf
    for sign in (1.0, -1.0):
        near, far = (other_low, other_high) if sign > 0 else (-other_high, -other_low)
        if far > 0:
            start, end = product_range(least, most, 1 / far, 1 / near if near > 0 else math.inf)
            start, end = (start, end) if sign > 0 else (-end, -start)
            if start <= high and end >= low:
                hull_low, hull_high = min(hull_low, start), max(hull_high, end)
    # An empty hull may be a near miss. The forward step judges that, with its tolerance.
    return (hull_low, hull_high) if hull_low <= hull_high else (low, high)


@kernel
def parabola_range(low: float, high: float, linear: float, square: float) -> tuple[float, float]:
    """The range of linear * x + square * x^2, for square != 0."""
    sign = 1.0 if square > 0 else -1.0
    linear, square = sign * linear, sign * square
    least, most = math.inf, -math.inf
    for x in (low, high, min(max(-linear / (2 * square), low), high)):
        if abs(x) == math.inf or square * x * x == math.inf:
            most = math.inf
            least = min(least, 1e300)
        else:
            value, error = (linear + square * x) * x, ROUNDING * (abs(linear * x) + square * x * x)
            least, most = min(least, value - error), max(most, value + error)
    return (least, most) if sign > 0 else (-most, -least)


@kernel
def parabola_preimage(
    low: float, high: float, linear: float, square: float, least: float, most: float
) -> tuple[float, float]:
    """An interval that holds each x in [low, high] with linear * x + square * x^2 in [least, most]."""
    if square < 0:
        linear, square, least, most = -linear, -square, -most, -least
    centre = -linear / (2 * square)
    shift, error = centre * centre, ROUNDING * abs(centre)
    outer = up(math.sqrt(max(up(most / square) + up(shift), 0.0))) + error
    inner = down(math.sqrt(max(down(least / square) + down(shift), 0.0))) - error
    start, end = centre - outer, centre + outer
    # A bound within a near miss of the hole's edge does not jump across the hole.
    edge = inner * (1 - NEAR_MISS)
    if inner > 0 and low > centre - edge:
        start = centre + inner
    if inner > 0 and high < centre + edge:
        end = centre - inner
    return start, end
