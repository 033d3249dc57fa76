"""Bounds on a metric over a box of inputs: from the enclosure of the whole run, or carried from its start."""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.affine_forms import Domain
from pep_models.verification.circuits.circuit import PRODUCT
from pep_models.verification.circuits.encloser import Encloser, Enclosure
from pep_models.verification.circuits.network import Network
from pep_models.verification.circuits.products import GateProducts, by_lines, shares, tightened
from pep_models.verification.circuits.substitution import network_of
from pep_models.verification.circuits.tail import Envelope, Tail

# The noise symbols that an enclosure may keep. More are slower, and gain little.
SYMBOLS = 300
# Under a carried bound, an input's share in the residual counts this much beside that in the undecided clips.
RESIDUAL_SAY = 0.3
# A vector whose cheap bound is this many times another bound will not give a tight one below that.
HOPELESS = 1.5


class Bounded(NamedTuple):
    """A box of inputs. `bounds` has an entry for each piece, and `corner` is where the highest seems highest.

    `scores` says how much of the bound's excess each input causes. `rate` is that of a carried bound, if one
    is the least, and `envelope` is what that rests on. The enclosure `is_partial` if it stopped early.
    """

    domain: Domain
    enclosure: Enclosure
    bounds: Floats
    corner: Floats
    scores: Floats
    rate: float | None
    envelope: Envelope | None
    is_partial: bool


class BoxBounder:
    """For one thread. Errors below the share `precision` of a range are not followed."""

    def __init__(self, function: GateProducts, precision: float) -> None:
        self.function, self.precision = function, precision
        self._factors = np.r_[function.left, function.right]
        self._tail = None if function.carry is None else Tail(function, function.carry, precision)
        self._encloser = Encloser(function.circuit, self._factors, self._tail.held() if self._tail else None)

    @np.errstate(over="ignore", invalid="ignore")
    def bound(
        self,
        lower: Floats,
        upper: Floats,
        clock: Clock,
        enough: float = -math.inf,
        pieces: slice = slice(None),
    ) -> Bounded:
        """Where a cheap bound is at most `enough`, no tighter one is sought. Only the `pieces` are blamed."""
        domain, tail = self.function.inputs.domain(lower, upper), self._tail
        walk, carried, goes_on = self._encloser.begin(domain, self.precision, SYMBOLS), None, True
        if tail is not None and tail.is_long:
            carried, goes_on = tail.follow(walk, enough, pieces, clock)
        if goes_on or carried is None:
            walk.advance(len(self.function.circuit.kind), clock)
        enclosure = walk.enclosure(self._factors)
        bounds, slopes, scores = by_lines(self.function, enclosure, domain, pieces)
        own, rate, envelope = bounds[pieces].max(), None, None
        if tail is not None and not tail.is_long and own > enough:
            carried = tail.look_back(walk, enough, own, pieces, clock)
        if carried is not None:
            bounds = np.fmin(bounds, carried.bounds)
        if enough < bounds[pieces].max() and own < HOPELESS * bounds[pieces].max():
            bounds = tightened(self.function, enclosure, domain, bounds)
        if carried is not None and carried.bounds[pieces].max() <= bounds[pieces].max() < own:
            rate, envelope = carried.factor, carried.envelope
            if carried.forms is not None and tail is not None and tail.is_long:
                center, inputs = carried.forms[:, 0], carried.forms[:, 1 : 1 + len(lower)]
                slopes, lengths = center @ inputs, np.linalg.norm(inputs, axis=0)
                scores = shares(shares(enclosure.influence) + RESIDUAL_SAY * shares(lengths))
        corner = domain.center + domain.scale * domain.farthest(slopes)
        is_partial = walk.position < len(walk.lower)
        return Bounded(domain, enclosure, bounds, corner, scores, rate, envelope, is_partial)

    @np.errstate(over="ignore", invalid="ignore")
    def within(
        self, envelope: Envelope, lower: Floats, upper: Floats, clock: Clock, enough: float
    ) -> Floats | None:
        """The pieces' bounds without a walk, from what a run with more iterations has proved of this box."""
        domain = self.function.inputs.domain(lower, upper)
        return None if self._tail is None else self._tail.within(envelope, domain, enough, clock)

    def network(self, box: Bounded, piece: int, clock: Clock) -> Network | None:
        """One piece, in the box's coordinates. None if it has PRODUCT gates or too many undecided steps."""
        function = self.function
        terms = np.array([piece]) if function.is_largest else np.arange(len(function.left))
        outputs = terms, len(function.left) + terms
        circuit = function.circuit
        if (circuit.kind[circuit.needed_by(self._factors[np.r_[outputs]])] == PRODUCT).any():
            return None
        return network_of(self._encloser, function.inputs, box.domain, box.enclosure, outputs, clock)
