"""Bounds on atoms, from the bounds on the user's variables.

The arithmetic is exact, in fractions, and only an atom's final bounds are rounded, outwards. So no value is
cut off, and a bound that is 0 stays 0: the sign of an argument decides which rows an atom needs.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from operator import add
from typing import NamedTuple

from bnbqcqp.auxiliaries import Operation
from bnbqcqp.lifting.polynomials import Polynomial
from bnbqcqp.quadratics import ONE

# A larger bound is of no use to a solver, and file formats take it for infinite.
LARGEST_BOUND = 1e19

# A float here is always an infinity.
Exact = Fraction | float
Span = tuple[Exact, Exact]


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
    """Exact for a sum of polynomials in one variable each."""
    separate: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
    spans: list[Span] = []
    for (first, second), coefficient in polynomial.items():
        if second == ONE:
            spans.append((Fraction(coefficient),) * 2)
        elif first in (ONE, second):
            separate[second][first == ONE] = coefficient
        else:
            product = _product(_exact(bounds[first]), _exact(bounds[second]))
            spans.append(_product((Fraction(coefficient),) * 2, product))
    spans += [_parabola(square, linear, bounds[index]) for index, (square, linear) in separate.items()]
    return _rounded_sum(spans)


def image_of(operation: Operation, arguments: Sequence[Interval]) -> Interval:
    """The values of an operation, where it has any."""
    match operation:
        case "value":
            return arguments[0]
        case "quotient":
            return _rounded(_product(_exact(arguments[0]), _reciprocal(arguments[1])))
        case "sqrt":
            return _root(arguments[0])
        case "norm":
            return _root(_rounded_sum([_parabola(1.0, 0.0, argument) for argument in arguments]))
        case "abs":
            lower, upper = arguments[0]
            return Interval(max(lower, -upper, 0.0), max(upper, -lower))
        case "max":
            return Interval(*map(max, zip(*arguments, strict=True)))
        case "choice":
            return Interval(0.0, 1.0)


def _exact(interval: Interval) -> Span:
    lower, upper = (end if math.isinf(end) else Fraction(end) for end in interval)
    return lower, upper


def _rounded(span: Span) -> Interval:
    return Interval(_below(span[0]), 0.0 - _below(-span[1]))


def _below(value: Exact) -> float:
    if isinstance(value, float):
        return min(value, LARGEST_BOUND)
    above, below = value.as_integer_ratio()
    if abs(above) > int(LARGEST_BOUND) * below:
        return LARGEST_BOUND if above > 0 else -math.inf
    top, bottom = (nearest := above / below).as_integer_ratio()
    return nearest if top * below <= above * bottom else math.nextafter(nearest, -math.inf)


def _rounded_sum(spans: list[Span]) -> Interval:
    def total(ends: list[Exact]) -> Exact:
        infinite = [end for end in ends if isinstance(end, float)]
        return infinite[0] if infinite else reduce(add, ends or [Fraction(0)])

    return _rounded((total([low for low, _ in spans]), total([high for _, high in spans])))


def _times(left: Exact, right: Exact) -> Exact:
    if not left or not right:
        return Fraction(0)
    if isinstance(left, float) or isinstance(right, float):
        return math.inf if (left > 0) == (right > 0) else -math.inf
    return left * right


def _product(left: Span, right: Span) -> Span:
    corners = [_times(a, b) for a in left for b in right]
    return min(corners), max(corners)


@lru_cache(maxsize=1024)  # the variables of an array mostly share their bounds
def _parabola(square: float, linear: float, interval: Interval) -> Span:
    a, b, span = Fraction(square), Fraction(linear), _exact(interval)
    if square:
        points = (*span, min(max(-b / (2 * a), span[0]), span[1]))
        values = [_times(a, math.inf) if isinstance(x, float) else (a * x + b) * x for x in points]
    else:
        values = [_times(b, end) for end in span]
    return min(values), max(values)


def _reciprocal(interval: Interval) -> Span:
    if not interval.sign or interval.lower == interval.upper == 0:
        return -math.inf, math.inf
    upper, lower = (
        Fraction(0) if math.isinf(end) else 1 / Fraction(end) if end else interval.sign * math.inf
        for end in interval
    )
    return lower, upper


def _root(interval: Interval) -> Interval:
    def outwards(square: float, direction: float) -> float:
        root = math.sqrt(square)
        return root if math.isinf(root) or Fraction(root) ** 2 == square else math.nextafter(root, direction)

    return Interval(outwards(max(interval.lower, 0.0), 0.0), outwards(max(interval.upper, 0.0), math.inf))
