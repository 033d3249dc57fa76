"""A bound on a box that encloses only the early iterations, and carries their residual to the end.

Enclosures of the iterates stay useful long after those of the residuals have begun to grow. So take the
residual at an early *stop*, and the pattern of the clips from there to the stop that the walk has reached.
Assume that the pattern goes on to hold. The residuals then shrink at its rate, and their sum bounds how far
each clip's argument can still move. If no argument can leave its piece, the pattern does hold, by induction.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.affine_forms import EPSILON, Walk
from pep_models.verification.circuits.carry import Carry
from pep_models.verification.circuits.contraction import OPEN, Rate
from pep_models.verification.circuits.ending import Ending
from pep_models.verification.circuits.longest import longest
from pep_models.verification.circuits.products import BOX_STEPS, GateProducts

# Each stop is this many times as late as the one before.
STOP_GROWTH = 1.35
# The residual is taken at the stops that would be best for these rates.
GUESSED_RATES = (0.75, 1.0)
# A pattern that fails is opened where it failed, so many times.
ATTEMPTS = 3
# A rate is nearly as good as another if it takes this share of what the other takes off a residual.
NEARLY = 0.9
# The enclosure of a residual has burst once it is this many times as long as an earlier one.
BURST = 3.0
# Nor is it worth following once it is this many times as long as a proved rate makes an earlier one.
OUTRUN = 3.0
# Before it bursts, carrying is tried only if the rest of the walk has more than so many terms.
WORTH_SKIPPING = 30_000


class Stop(NamedTuple):
    """The residual in a row of the carry. `length` is the weighted one, roughly."""

    row: int
    forms: Floats
    errors: Floats
    length: float
    lengths: dict[int, tuple[Rate, float]]  # in the norms that have been asked for, by their ids


class Carried(NamedTuple):
    """`bounds` are those of the pieces. `forms` are those of the weighted residual that gave them."""

    bounds: Floats
    forms: Floats
    factor: float


class Tail:
    """For one thread."""

    def __init__(self, function: GateProducts, carry: Carry, precision: float) -> None:
        self._carry, self._start = carry, function.circuit.start
        self._ending = Ending(function, carry.iterates[-2:], carry.residuals[-1], precision)
        self._last = len(carry.iterates) - 1
        count = 2 + int(math.log(self._last + 1, STOP_GROWTH))
        rows = np.r_[np.geomspace(1, self._last, count).round() - 1, [k - carry.first for k in carry.lengths]]
        self._rows = np.unique(rows[(rows >= 0) & (rows < self._last)].astype(int))
        self._ends = carry.gates[self._rows].max(axis=1) + 1

    def held(self) -> tuple[Ints, Ints]:
        """Gates whose forms are read, and the gate up to which each must be held."""
        gates = np.hstack([self._carry.iterates[self._rows], self._carry.residuals[self._rows]])
        return gates.ravel(), np.repeat(self._ends, gates.shape[1])

    def follow(self, walk: Walk, enough: float, pieces: slice, clock: Clock) -> tuple[Carried | None, bool]:
        """The best carried bound, and whether the walk should go on to the end.

        It should not if the bound on the `pieces` is `enough`, or if the enclosure has become useless.
        """
        stops, best = list[Stop](), None
        for row, end in zip(self._rows.tolist(), self._ends.tolist(), strict=True):
            if not walk.advance(end, clock):
                break
            stops.append(self._stop(walk, row))
            has_burst = not stops[-1].length <= BURST * min(stop.length for stop in stops)
            is_last = row == self._rows[-1]
            is_stuck = (
                is_last
                and walk.undecided > 0
                and stops[-1].length > self._forecast(stops, GUESSED_RATES[0])[1]
            )
            if not (has_burst or is_stuck or self._start[-1] - self._start[end] > WORTH_SKIPPING):
                continue
            found, may_improve = self._carry_from(walk, stops, has_burst or is_last, enough, clock)
            if found is not None and (best is None or found.bounds[pieces].max() < best.bounds[pieces].max()):
                best = found
            is_outrun = (
                found is not None and stops[-1].length > OUTRUN * self._forecast(stops, found.factor)[1]
            )
            if (best is not None and best.bounds[pieces].max() <= enough) or (
                (has_burst or is_outrun) and not may_improve
            ):
                return best, False
        return best, True

    def _stop(self, walk: Walk, row: int) -> Stop:
        carry = self._carry
        gates, known = carry.residuals[row], carry.lengths.get(carry.first + row, math.inf)
        sizes = np.maximum(-walk.lower[gates], walk.upper[gates]) * carry.contraction.weights
        length = math.sqrt(sizes @ sizes) * (1 + (len(sizes) + 4) * EPSILON)
        return Stop(row, *walk.forms(gates), min(known, length if length >= 0 else math.inf), {})

    def _forecast(self, stops: list[Stop], rate: float) -> tuple[Stop, float]:
        """The stop that promises the shortest residual at the latest one, and that length."""
        lengths = [stop.length * rate ** (stops[-1].row - stop.row) for stop in stops]
        return stops[int(np.argmin(lengths))], min(lengths)

    def _carry_from(
        self, walk: Walk, stops: list[Stop], is_final: bool, enough: float, clock: Clock
    ) -> tuple[Carried | None, bool]:
        """The best bound from here, and whether a better pattern might hold from a later stop."""
        here, may_improve, natural = stops[-1], False, self._carry.contraction.natural
        choices = []
        for stop in {
            stop.row: stop for stop, _ in (self._forecast(stops, r) for r in GUESSED_RATES)
        }.values():
            rate, is_promising = self._rate(walk, stop, here)
            may_improve |= is_promising
            if rate is not None:
                choices.append((stop, rate))
            if is_final or natural.factor < 1:
                choices.append((stop, natural))
        if not choices or clock.expired():
            return None, may_improve
        stop, rate = min(
            choices,
            key=lambda pair: self._lengths(walk, pair[0], pair[1], here)[-1] * np.linalg.norm(pair[1].image),
        )
        lengths, size = self._lengths(walk, stop, rate, here), 1 + len(walk.domain.ball)
        forms, errors = walk.forms(self._carry.iterates[here.row])
        errors = (
            errors + np.abs(forms[:, size:]).sum(axis=1) + np.linalg.norm(rate.image, axis=1) * lengths.sum()
        )
        errors *= 1 + (forms.shape[1] + len(errors) + len(lengths)) * EPSILON
        if not np.isfinite(errors).all():
            return None, may_improve
        bounds = self._ending.bounds(
            walk.domain, forms[:, :size], errors, rate.image * lengths[-1], enough, clock
        )
        return Carried(
            bounds, stop.forms * self._carry.contraction.weights[:, None], rate.factor
        ), may_improve

    def _rate(self, walk: Walk, stop: Stop, here: Stop) -> tuple[Rate | None, bool]:
        """A rate that is proved from `stop` to the end, and whether the pattern so far has a better one."""
        carry, contraction = self._carry, self._carry.contraction
        gates, limits = carry.arguments[stop.row : here.row + 1], (carry.low, carry.high)
        lower, upper = walk.lower[gates], walk.upper[gates]
        least, most = lower.min(axis=0), upper.max(axis=0)
        pattern = contraction.pattern(least, most, *limits)
        hoped = contraction.rate(pattern)
        for _ in range(ATTEMPTS):
            if hoped is None or (rate := contraction.rate(pattern)) is None:
                break
            lengths = self._lengths(walk, stop, rate, here)
            reach = rate.reach * lengths.sum() * (1 + (len(lengths) + len(rate.norm) + 4) * EPSILON)
            ends = np.nextafter(lower[-1] - reach, -np.inf), np.nextafter(upper[-1] + reach, np.inf)
            holds = (
                contraction.pattern(np.minimum(least, ends[0]), np.maximum(most, ends[1]), *limits) == pattern
            )
            if (holds | (pattern == OPEN)).all():
                return rate, 1 - rate.factor < NEARLY * (1 - hoped.factor)
            pattern = np.where(holds, pattern, OPEN)
        return None, hoped is not None

    def _lengths(self, walk: Walk, stop: Stop, rate: Rate, here: Stop) -> Floats:
        """Of the residuals from `here` to the last but one, in the rate's norm."""
        if id(rate) not in stop.lengths:
            rounding = (len(rate.norm) + 2) * EPSILON * np.abs(stop.forms).sum(axis=1)
            errors = np.abs(rate.norm) @ (stop.errors + rounding) * (1 + (len(rate.norm) + 2) * EPSILON)
            length = longest(rate.norm @ stop.forms, errors, walk.domain, BOX_STEPS)
            stop.lengths[id(rate)] = rate, float(np.fmin(length, rate.stretch * stop.length))
        steps = np.arange(here.row - stop.row, self._last - stop.row)
        decay = np.maximum(rate.factor**steps * (1 + 8 * EPSILON), np.finfo(float).tiny ** 0.25)
        return stop.lengths[id(rate)][1] * decay
