"""A bound on a box that encloses only the early iterations, and carries their residual to the end.

Enclosures of the iterates stay useful long after those of the residuals have begun to grow. So take the
residual at an early *stop*, and the pattern of the clips from there to the stop that the walk has reached.
Assume that the pattern goes on to hold. The residuals then shrink at its rate, and their sum bounds how far
each clip's argument can still move. If no argument can leave its piece, the pattern does hold, by induction.
"""

import math
import weakref
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import EPSILON, Floats, Ints
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.affine_forms import HUGE, Domain
from pep_models.verification.circuits.carry import Carry
from pep_models.verification.circuits.contraction import OPEN, Decay
from pep_models.verification.circuits.encloser import Walk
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
# After that, the walk goes on only for as long as each stop divides the bound by this.
GAIN = 2.0
# A run of more terms than this is long: to skip its end saves more than carrying costs.
LONG_RUN = 30_000
# On a short run a pattern costs several enclosures, so it is paid for: each open box earns a little, and a
# box that it closes fills the purse.
CREDIT_PER_BOX, MOST_CREDIT = 1 / 128, 8.0
# Bounds that rest on a length alone are remembered for the powers of this number.
LENGTH_GRID = 1.01
# The forms of a residual seldom give a bound that is this many times less than its ranges do.
FORMS_GAIN = 1.5


class Stop(NamedTuple):
    """The residual's forms and the iterate's in a row of the carry. `length` bounds the weighted residual."""

    row: int
    forms: Floats
    errors: Floats
    iterate: tuple[Floats, Floats]
    length: float
    lengths: dict[Decay, float]  # in the norms that have been asked for


class Envelope(NamedTuple):
    """What is proved of a box for every run that ends after one of the `iterations`, whatever its metric.

    The last two iterates lie within `errors` of the `forms`. The residual of the iteration `start` has at
    most this `length` in the norm of the `rate`, and shrinks at it. That is large, so it may be forgotten.
    """

    iterations: range
    forms: Floats
    errors: Floats
    rate: weakref.ref[Decay]
    start: int
    length: float


class Carried(NamedTuple):
    """The pieces' bounds and the rate. If known, the forms of the weighted residual, and the envelope."""

    bounds: Floats
    factor: float
    forms: Floats | None = None
    envelope: Envelope | None = None


class Tail:
    """For one thread."""

    def __init__(self, function: GateProducts, carry: Carry, precision: float) -> None:
        self._carry, self.is_long = carry, len(function.circuit.weight) > LONG_RUN
        self._ending = Ending(function, carry.iterates[-2:], carry.residuals[-1], precision)
        self._last = len(carry.iterates) - 1
        count = 2 + int(math.log(self._last + 1, STOP_GROWTH))
        rows = np.r_[np.geomspace(1, self._last, count).round() - 1, [k - carry.first for k in carry.lengths]]
        self._rows = np.unique(rows[(rows >= 0) & (rows < self._last)].astype(int))
        # A short run is walked to its end at once, and its stops are read afterwards.
        self._ends = carry.gates[self._rows].max(axis=1) + 1
        self._held = self._ends if self.is_long else np.full(len(self._rows), len(function.circuit.kind))
        self._residuals = carry.residuals[self._rows]
        self._known = np.array(
            [carry.lengths.get(carry.first + row, math.inf) for row in self._rows.tolist()]
        )
        self._decays = self._decay(carry.contraction.natural, self._last - 1 - self._rows)
        self._credit, self._by_length = MOST_CREDIT, dict[int, Floats]()

    def held(self) -> tuple[Ints, Ints]:
        """Gates whose forms are read, and the gate up to which each must be held."""
        gates = np.hstack([self._carry.iterates[self._rows], self._carry.residuals[self._rows]])
        return gates.ravel(), np.repeat(self._held, gates.shape[1])

    def look_back(self, walk: Walk, enough: float, own: float, pieces: slice, clock: Clock) -> Carried:
        """For a short run whose whole enclosure gives the bound `own`. The rate for all slopes goes first."""
        natural, lengths = self._carry.contraction.natural, self._range_lengths(walk, slice(None))
        place = int(np.argmin(lengths * self._decays))
        bounds = self._from_length(lengths[place] * self._decays[place], clock)
        if enough < bounds[pieces].max() < FORMS_GAIN * own:
            forms, errors = walk.forms(self._residuals[place])
            weights = self._carry.contraction.weights
            length = longest(forms * weights[:, None], errors * weights, walk.domain, BOX_STEPS)
            bounds = np.fmin(bounds, self._from_length(length * self._decays[place], clock))
        self._credit += CREDIT_PER_BOX
        if bounds[pieces].max() > enough and self._credit >= 1:
            found, _ = self.follow(walk, enough, pieces, clock)
            self._credit -= 1
            if found is not None and found.bounds[pieces].max() < bounds[pieces].max():
                self._credit = MOST_CREDIT if found.bounds[pieces].max() <= enough else self._credit
                return found
        return Carried(bounds, natural.factor)

    def _from_length(self, length: float, clock: Clock) -> Floats:
        """From that of the last residual but one."""
        power = math.floor(math.log(max(length, 1 / HUGE) if length < HUGE else HUGE, LENGTH_GRID) + 1.001)
        if power not in self._by_length:
            residual = self._carry.contraction.natural.image * LENGTH_GRID**power
            self._by_length[power] = self._ending.from_residual(residual, clock)
        return self._by_length[power] if length < HUGE else np.full_like(self._by_length[power], np.inf)

    def follow(self, walk: Walk, enough: float, pieces: slice, clock: Clock) -> tuple[Carried | None, bool]:
        """The best carried bound, and whether the walk should go on to the end.

        It should not if the bound on the `pieces` is `enough`, or if the enclosure has become useless.
        """
        stops, best = list[Stop](), None
        for place, end in enumerate(self._ends.tolist()):
            if not walk.advance(end, clock):
                break
            stops.append(here := self._stop(walk, place))
            has_burst = not stops[-1].length <= BURST * min(stop.length for stop in stops)
            is_final = has_burst or here.row == self._rows[-1]
            if not (is_final or self.is_long):
                continue
            found, may_improve = self._carry_from(walk, stops, is_final, enough, clock)
            if best is not None and best.factor < 1:
                may_improve &= (
                    found is not None and GAIN * found.bounds[pieces].max() < best.bounds[pieces].max()
                )
            if found is not None:
                has_burst |= stops[-1].length > OUTRUN * self._forecast(stops, found.factor)[1]
                best = min(found, best or found, key=lambda carried: carried.bounds[pieces].max())
            if (best is not None and best.bounds[pieces].max() <= enough) or (has_burst and not may_improve):
                return best, False
        return best, True

    def _stop(self, walk: Walk, place: int) -> Stop:
        row, length = int(self._rows[place]), float(self._range_lengths(walk, slice(place, place + 1))[0])
        return Stop(
            row, *walk.forms(self._residuals[place]), walk.forms(self._carry.iterates[row]), length, {}
        )

    def _range_lengths(self, walk: Walk, places: slice) -> Floats:
        """Of the weighted residuals at some stops."""
        gates = self._residuals[places]
        sizes = np.maximum(-walk.lower[gates], walk.upper[gates]) * self._carry.contraction.weights
        lengths = np.sqrt(np.einsum("ij,ij->i", sizes, sizes)) * (1 + (gates.shape[1] + 4) * EPSILON)
        return np.fmin(lengths, self._known[places])

    def _forecast(self, stops: list[Stop], rate: float) -> tuple[Stop, float]:
        """The stop that promises the shortest residual at the latest one, and that length."""
        lengths = [stop.length * np.float64(rate) ** (stops[-1].row - stop.row) for stop in stops]
        return stops[int(np.argmin(lengths))], min(lengths)

    def _carry_from(
        self, walk: Walk, stops: list[Stop], is_final: bool, enough: float, clock: Clock
    ) -> tuple[Carried | None, bool]:
        """The best bound from here, and whether a better pattern might hold from a later stop."""
        here, may_improve, natural = stops[-1], False, self._carry.contraction.natural
        guesses = [self._forecast(stops, rate)[0] for rate in GUESSED_RATES]
        choices = []
        for stop in {stop.row: stop for stop in guesses}.values():
            rate, is_promising = self._rate(walk, stop, here)
            may_improve |= is_promising
            if rate is not None:
                choices.append((stop, rate))
            if is_final or natural.factor < 1:
                choices.append((stop, natural))
        if not choices or clock.expired():
            return None, may_improve
        sizes = [
            self._lengths(walk, stop, rate, here)[-1] * np.linalg.norm(rate.image) for stop, rate in choices
        ]
        return self._ended(walk, *choices[np.argmin(sizes)], here, enough, clock), may_improve

    def _ended(
        self, walk: Walk, stop: Stop, rate: Decay, here: Stop, enough: float, clock: Clock
    ) -> Carried | None:
        """The last iterates differ from the one `here` by at most the sum of the residuals still to come."""
        lengths, size = self._lengths(walk, stop, rate, here), 1 + len(walk.domain.ball)
        forms, errors = here.iterate
        errors = (
            errors + np.abs(forms[:, size:]).sum(axis=1) + np.linalg.norm(rate.image, axis=1) * lengths.sum()
        )
        errors *= 1 + (forms.shape[1] + len(errors) + len(lengths)) * EPSILON
        if not np.isfinite(errors).all():
            return None
        first, weights = self._carry.first, self._carry.contraction.weights
        iterations = range(first + here.row + 1, first + self._last + 1)
        envelope = Envelope(
            iterations,
            forms[:, :size].copy(),
            errors,
            weakref.ref(rate),
            first + stop.row,
            stop.lengths[rate],
        )
        bounds = self.within(envelope, walk.domain, enough, clock)
        return (
            None if bounds is None else Carried(bounds, rate.factor, stop.forms * weights[:, None], envelope)
        )

    def within(self, envelope: Envelope, domain: Domain, enough: float, clock: Clock) -> Floats | None:
        """The pieces' bounds, if the envelope covers this run. It may come from a longer one."""
        rate, last = envelope.rate(), self._carry.last
        if rate is None or last not in envelope.iterations:
            return None
        residual = rate.image * (envelope.length * self._decay(rate, np.array(last - 1 - envelope.start)))
        return self._ending.bounds(domain, envelope.forms, envelope.errors, residual, enough, clock)

    def _rate(self, walk: Walk, stop: Stop, here: Stop) -> tuple[Decay | None, bool]:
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

    def _lengths(self, walk: Walk, stop: Stop, rate: Decay, here: Stop) -> Floats:
        """Of the residuals from `here` to the last but one, in the rate's norm."""
        if rate not in stop.lengths:
            rounding = (len(rate.norm) + 2) * EPSILON * np.abs(stop.forms).sum(axis=1)
            errors = np.abs(rate.norm) @ (stop.errors + rounding) * (1 + (len(rate.norm) + 2) * EPSILON)
            length = longest(rate.norm @ stop.forms, errors, walk.domain, BOX_STEPS)
            stop.lengths[rate] = float(np.fmin(length, rate.stretch * stop.length))
        return stop.lengths[rate] * self._decay(rate, np.arange(here.row, self._last) - stop.row)

    @np.errstate(over="ignore")
    def _decay(self, rate: Decay, steps: Ints) -> Floats:
        return np.maximum(rate.factor**steps * (1 + 8 * EPSILON), HUGE**-0.5)
