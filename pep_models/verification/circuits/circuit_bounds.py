"""Bounds on a metric over a box of inputs: from the enclosure of the whole run, or carried from its start."""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.affine_forms import Domain, Encloser, Enclosure
from pep_models.verification.circuits.circuit import PRODUCT
from pep_models.verification.circuits.network import Network
from pep_models.verification.circuits.products import GateProducts, product_bounds, shares
from pep_models.verification.circuits.substitution import network_of
from pep_models.verification.circuits.tail import Tail

# The noise symbols that an enclosure may keep. More are slower, and gain little.
SYMBOLS = 300
# Under a carried bound, an input's share in the residual counts this much beside that in the undecided clips.
RESIDUAL_SAY = 0.3


class Bounded(NamedTuple):
    """A box of inputs. `bounds` has an entry for each piece, and `corner` is where the highest seems highest.

    `scores` says how much of the bound's excess each input causes. `rate` is that of a carried bound, if one
    is the least. The enclosure may then have stopped early.
    """

    domain: Domain
    enclosure: Enclosure
    bounds: Floats
    corner: Floats
    scores: Floats
    rate: float | None = None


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
        domain = self.function.inputs.domain(lower, upper)
        walk, carried, goes_on = self._encloser.begin(domain, self.precision, SYMBOLS), None, True
        if self._tail is not None:
            carried, goes_on = self._tail.follow(walk, enough, pieces, clock)
        if goes_on or carried is None:
            walk.advance(len(self.function.circuit.kind), clock)
        enclosure, rate = walk.enclosure(self._factors), None
        bounds, slopes, scores = product_bounds(self.function, enclosure, domain, enough, pieces)
        if carried is not None:
            if carried.bounds[pieces].max() < bounds[pieces].max():
                center, inputs = carried.forms[:, 0], carried.forms[:, 1 : 1 + len(lower)]
                slopes, rate = center @ inputs, carried.factor
                scores = shares(
                    shares(enclosure.influence) + RESIDUAL_SAY * shares(np.linalg.norm(inputs, axis=0))
                )
            bounds = np.fmin(bounds, carried.bounds)
        corner = domain.center + domain.scale * domain.farthest(slopes)
        return Bounded(domain, enclosure, bounds, corner, scores, rate)

    def network(self, box: Bounded, piece: int, clock: Clock) -> Network | None:
        """One piece, in the box's coordinates. None if it has PRODUCT gates or too many undecided steps."""
        function = self.function
        terms = np.array([piece]) if function.is_largest else np.arange(len(function.left))
        outputs = terms, len(function.left) + terms
        circuit = function.circuit
        if (circuit.kind[circuit.needed_by(self._factors[np.r_[outputs]])] == PRODUCT).any():
            return None
        return network_of(self._encloser, function.inputs, box.domain, box.enclosure, outputs, clock)
