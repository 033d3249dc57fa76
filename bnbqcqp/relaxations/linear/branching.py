"""Where to split a box: by violation and pseudocosts, which trial solves make reliable."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnbqcqp.relaxations.linear.formulation import Formulation
from bnbqcqp.relaxations.linear.node_lp import Bounded
from bnbqcqp.relaxations.linear.pseudocosts import Pseudocosts, gain_of
from bnbqcqp.relaxations.linear.violations import FRACTIONAL, NARROWEST, Blame
from bnbqcqp.search.relaxator import Stalled
from bnbqcqp.support.arrays import Floats

# A continuous split is pulled this far from the LP's point to the middle, and stays this far from the ends.
MIDDLE_PULL = 0.3
END_MARGIN = 0.15
# A variable that is only ever squared is split at zero or at the point, if that is this far from the ends.
SQUARE_MARGIN = 0.03
# An interval this many times wider than the point's size is split as if it had no end.
VAST = 1e4
# No unbounded interval is split beyond this value.
FURTHEST_SPLIT = 1e12
# A variable's pseudocosts are trusted after this many gains on each side.
RELIABLE = 6


class Side(NamedTuple):
    """One child: the variable's new interval, and the step by which its gain is measured."""

    variable: int
    direction: int
    lower: float
    upper: float
    step: float = 0.0


class Split(NamedTuple):
    """The sides, and a bound on each that a trial solve has proved."""

    sides: tuple[Side, Side]
    bounds: tuple[float, float] = (-math.inf, -math.inf)


class Brancher:
    """The workers share their pseudocosts, with no lock: a lost gain only changes a ranking."""

    def __init__(self, formulation: Formulation, pseudocosts: Pseudocosts, learns: bool) -> None:
        self._formulation, self._learns = formulation, learns
        self._integer = formulation.problem.integer
        self._pseudocosts = pseudocosts

    def record(self, side: Side, parent: float, child: float, target: float) -> None:
        if self._learns:
            self._pseudocosts.record(side.variable, side.direction, side.step, gain_of(parent, child, target))

    def choose(
        self, lp: Bounded, z: Floats, blame: Blame, target: float, trial: Callable[[Side], float] | None
    ) -> Split | None:
        """None if the point gives no reason to split. `trial` returns a bound on a side."""
        if blame.complementary >= 0:
            lifting = self._formulation.lifting
            pair = int(lifting.first[blame.complementary]), int(lifting.second[blame.complementary])
            smaller, larger = sorted(pair, key=lambda j: abs(z[j]))
            return Split((Side(smaller, 0, 0.0, 0.0), Side(larger, 0, 0.0, 0.0)))
        order, steps = self._pseudocosts.rank(blame.table, z)
        if not len(order):
            return None
        tried: dict[int, Split] = {}
        if trial is not None and self._learns and len(order) > 1 and lp.bound > -math.inf:
            for j in order.tolist():
                if self._pseudocosts.observations(j) < RELIABLE:
                    sides = self._sides(lp, j, z[j], steps[0, j], steps[1, j])
                    tried[j] = Split(sides, (trial(sides[0]), trial(sides[1])))
                    for side, bound in zip(*tried[j], strict=True):
                        self.record(side, lp.bound, bound, target)
                    if self._integer[j] and max(tried[j].bounds) >= target:
                        return tried[j]
        if tried:
            order, steps = self._pseudocosts.rank(blame.table, z)
        j = int(order[0])
        return tried.get(j) or Split(self._sides(lp, j, z[j], steps[0, j], steps[1, j]))

    def widest(self, lp: Bounded, spans: Floats) -> Split:
        """A split for a node whose LP gives no lead. Raises Stalled if none is left."""
        lower, upper = lp.lower[: len(spans)], lp.upper[: len(spans)]
        near = np.clip(0.0, lower, upper)
        widths = np.where(upper - lower > NARROWEST * np.maximum(np.abs(near), 1e-3), upper - lower, 0.0)
        # Among unbounded intervals, the one that has been split least comes first.
        shares = np.minimum(widths / spans, 1e6 / (1 + np.log1p(np.abs(near))))
        shares *= self._formulation.factor_variables | self._integer
        if shares.any():
            j = int(np.argmax(shares))
            return Split(self._sides(lp, j, near[j], 0.0, 0.0))
        if (lp.bound == -math.inf or lp.culprit >= 0) and np.isinf(widths).any():
            raise Stalled(
                self._no_bound(lp.culprit if 0 <= lp.culprit < len(spans) else int(np.argmax(widths)))
            )
        raise Stalled("the LP relaxation is too inaccurate to close a box that cannot be split further")

    def _no_bound(self, variable: int) -> str:
        name = self._formulation.problem.names[variable]
        return f"the variable {name!r} has no finite bound, and the search could not derive one"

    def _sides(self, lp: Bounded, j: int, value: float, down: float, up: float) -> tuple[Side, Side]:
        """The side that holds the point, or is nearer to it, comes first."""
        low, high = float(lp.lower[j]), float(lp.upper[j])
        x = min(max(float(value), low), high)
        if self._integer[j] and abs(x - round(x)) > FRACTIONAL and lp.bound > -math.inf:
            at = x
        else:
            at = split_point(x, low, high, self._formulation.only_squared[j])
        if abs(at) > FURTHEST_SPLIT and high - low == math.inf:
            raise Stalled(self._no_bound(j))
        end = min(math.floor(at), high - 1) if self._integer[j] else at
        start = end + 1 if self._integer[j] else at
        sides = Side(j, 0, low, end, down), Side(j, 1, start, high, up)
        return sides if x - end < start - x else (sides[1], sides[0])


def split_point(x: float, low: float, high: float, only_squared: bool = False) -> float:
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
