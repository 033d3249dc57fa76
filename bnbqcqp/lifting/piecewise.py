"""Continuous piecewise linear functions, which go on along their first and their last piece."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.lifting.intervals import Interval, range_of
from bnbqcqp.lifting.polynomials import CONSTANT, Polynomial, variable
from bnbqcqp.support.errors import InputError


class Pieces(NamedTuple):
    breakpoints: list[float]
    values: list[float]

    @staticmethod
    def checked(breakpoints: ArrayLike, values: ArrayLike) -> "Pieces":
        try:
            x, y = np.asarray(breakpoints, dtype=float), np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError("the breakpoints and values of a piecewise function must be numbers") from None
        if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
            raise InputError(
                "a piecewise function needs two or more breakpoints and a value for each, not arrays of the "
                f"shapes {x.shape} and {y.shape}"
            )
        if not np.isfinite([x, y]).all():
            raise InputError("a breakpoint or a value of a piecewise function is NaN or infinite")
        for before, after in pairwise(x.tolist()):
            if after < before:
                raise InputError(
                    f"the breakpoints must be sorted in rising order, but {after} follows {before}"
                )
            if after == before:
                raise InputError(
                    f"the breakpoint {after} is repeated: state a jump with a binary and indicator rows"
                )
        return Pieces(x.tolist(), y.tolist())

    @staticmethod
    def of(arguments: Sequence[Polynomial], reach: Interval) -> "Pieces":
        """Those pieces of an atom that its argument can reach."""
        numbers = [argument.get(CONSTANT, 0.0) for argument in arguments[1:]]
        breakpoints, values = numbers[0::2], numbers[1::2]
        first = min(max(bisect_right(breakpoints, reach.lower) - 1, 0), len(breakpoints) - 2)
        kept = slice(first, max(bisect_left(breakpoints, reach.upper), first + 1) + 1)
        return Pieces(breakpoints[kept], values[kept])

    @property
    def arguments(self) -> list[Polynomial]:
        """Of an atom, after the first."""
        return [{CONSTANT: number} for point in zip(*self, strict=True) for number in point]

    @property
    def slopes(self) -> list[float]:
        return [(v - u) / (b - a) for (a, u), (b, v) in pairwise(zip(*self, strict=True))]

    @property
    def direction(self) -> int:
        """1 if the function never falls, -1 if it never rises, and else 0."""
        return Interval(min(self.slopes), max(self.slopes)).sign

    def overhangs(self, reach: Interval) -> tuple[float, float]:
        """How far the argument can lie below the first breakpoint (negative), and above the last."""
        first, last = (range_of(variable(0) | {CONSTANT: -self.breakpoints[k]}, {0: reach}) for k in (0, -1))
        return min(first.lower, 0.0), max(last.upper, 0.0)

    def image(self, reach: Interval) -> Interval:
        (below, above), slopes = self.overhangs(reach), self.slopes
        spans = [
            range_of({CONSTANT: value} | variable(0, slope), {0: beyond})
            for value, slope, beyond in (
                (self.values[0], slopes[0], Interval(below, 0.0)),
                (self.values[-1], slopes[-1], Interval(0.0, above)),
                (min(self.values), 0.0, Interval(0.0, 0.0)),
                (max(self.values), 0.0, Interval(0.0, 0.0)),
            )
        ]
        return Interval(min(span.lower for span in spans), max(span.upper for span in spans))

    def spans(self, reach: Interval) -> list[Interval]:
        """For each piece, the part of `argument - its first breakpoint` that it takes."""
        below, above = self.overhangs(reach)
        spans = [Interval(0.0, b - a) for a, b in pairwise(self.breakpoints)]
        spans[0] = Interval(below, spans[0].upper)
        spans[-1] = Interval(spans[-1].lower, spans[-1].upper + above)
        return spans

    def runs(self, rising: bool, falling: bool) -> list[range]:
        """The longest runs of pieces in which the slope rises, or falls, only if that is allowed."""
        cuts = [
            k + 1
            for k, (before, after) in enumerate(pairwise(self.slopes))
            if not (math.isclose(before, after, rel_tol=ROUNDING) or (rising if after > before else falling))
        ]
        return [range(*ends) for ends in pairwise([0, *cuts, len(self.values) - 1])]
