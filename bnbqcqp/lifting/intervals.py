"""Bounds on atoms, from the bounds on the user's variables.

They hold for data anywhere within their rounding: 4.75 - 2.5 x is not positive for x <= 1.9, although it is
in binary. But rounding takes no bound across 0, as the sign of an argument decides which rows an atom needs.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bnbqcqp.auxiliaries import Operation
from bnbqcqp.certify.intervals import parabola_range, product_range
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.lifting.polynomials import SMALLEST, Polynomial
from bnbqcqp.quadratics import ONE

# A larger bound is of no use to a solver, and file formats take it for infinite.
LARGEST_BOUND = 1e19


class Interval(NamedTuple):
    lower: float
    upper: float

    @property
    def sign(self) -> int:
        """1 if no value is negative, -1 if none is positive, and else 0."""
        return 1 if self.lower >= 0 else -1 if self.upper <= 0 else 0

    @property
    def holds_zero(self) -> bool:
        return self.lower <= 0 <= self.upper


def range_of(polynomial: Polynomial, bounds: Mapping[int, Interval]) -> Interval:
    """Tight for a sum of polynomials in one variable each."""
    separate: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
    spans: list[tuple[float, float]] = []
    for (first, second), coefficient in polynomial.items():
        if second == ONE:
            spans.append((coefficient, coefficient))
        elif first in (ONE, second):
            separate[second][first == ONE] = coefficient
        else:
            spans.append(_scaled(_product(bounds[first], bounds[second]), coefficient))
    for index, (square, linear) in separate.items():
        if square and linear:
            spans.append(parabola_range(*bounds[index], linear, square))
        elif square:
            size = image_of("abs", [bounds[index]])
            spans.append(_scaled(_product(size, size), square))
        else:
            spans.append(_scaled(bounds[index], linear))
    return Interval(_least([low for low, _ in spans]), 0.0 - _least([-high for _, high in spans]))


def image_of(operation: Operation, arguments: Sequence[Interval]) -> Interval:
    """The values of an operation, where it has any."""
    match operation:
        case "value":
            return arguments[0]
        case "quotient":
            return _widened(*_product(arguments[0], _reciprocal(arguments[1])))
        case "sqrt":
            return _widened(*(math.sqrt(max(end, 0.0)) for end in arguments[0]))
        case "power":
            # The exponent's interval allows for its rounding, which a large base magnifies.
            exponents = image_of("quotient", arguments[1:])
            ends = [max(base, 0.0) ** exponent for base in arguments[0] for exponent in exponents]
            return _widened(min(ends), max(*ends, SMALLEST))
        case "norm":
            sizes = [image_of("abs", [argument]) for argument in arguments]
            return _widened(*(math.hypot(*ends) for ends in zip(*sizes, strict=True)))
        case "abs":
            lower, upper = arguments[0]
            return Interval(max(lower, -upper, 0.0), max(upper, -lower))
        case "max":
            return Interval(*map(max, zip(*arguments, strict=True)))
        case "choice" | "step":
            return Interval(0.0, 1.0)
    raise ValueError(f"the interval of {operation!r} does not follow from those of its arguments")


def _least(ends: list[float]) -> float:
    """A lower bound on a sum of numbers, each of which may be off by its rounding."""
    size = sum(map(abs, ends))
    if size == math.inf:
        return -math.inf if min(ends) < 0 else LARGEST_BOUND
    total = math.fsum(ends)
    least = total - ROUNDING * size
    if total >= 0:
        return min(least, LARGEST_BOUND) if least > SMALLEST else 0.0
    return least if least >= -LARGEST_BOUND else -math.inf


def _widened(lower: float, upper: float) -> Interval:
    return Interval(_least([lower]), 0.0 - _least([-upper]))


def _product(left: Interval, right: Interval) -> Interval:
    lower, upper = product_range(*left, *right)
    if min(abs(lower), abs(upper)) < SMALLEST:
        signs = [math.copysign(1, a) * math.copysign(1, b) for a in left if a for b in right if b]
        return _past_underflow(lower, upper, signs)
    return Interval(lower, upper)


def _scaled(interval: Interval, factor: float) -> Interval:
    if not factor:
        return Interval(0.0, 0.0)
    lower, upper = sorted(factor * end for end in interval)
    if min(abs(lower), abs(upper)) < SMALLEST:
        return _past_underflow(lower, upper, [math.copysign(1, factor) * end for end in interval if end])
    return Interval(lower, upper)


def _past_underflow(lower: float, upper: float, signs: list[float]) -> Interval:
    """The range of products that have these signs, although some may have been rounded to 0."""
    return Interval(
        min(lower, -SMALLEST) if min(signs, default=0) < 0 else lower,
        max(upper, SMALLEST) if max(signs, default=0) > 0 else upper,
    )


def _reciprocal(interval: Interval) -> Interval:
    if not interval.sign or interval.lower == interval.upper == 0:
        return Interval(-math.inf, math.inf)
    upper, lower = (1 / end if end else interval.sign * math.inf for end in interval)
    return Interval(lower, upper)
