"""Upper bounds on a sum of products of a circuit's gates, or on the largest of some gates, over a box.

All start from the gates' affine forms, and the least counts: the products of the ranges, a line above the sum
of products, the length of a vector that is squared, and the length of an earlier vector that is carried.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.affine_forms import EPSILON, Domain, Encloser, Enclosure
from pep_models.verification.circuits.circuit import PRODUCT, Circuit
from pep_models.verification.circuits.contraction import Carry
from pep_models.verification.circuits.longest import longest
from pep_models.verification.circuits.network import Network
from pep_models.verification.circuits.regions import Product
from pep_models.verification.circuits.substitution import network_of

# The noise symbols that an enclosure may keep. More are slower, and gain little.
SYMBOLS = 300
# The forms of a carry's vectors are kept to the end, up to about this many entries.
KEPT_ENTRIES = 200
# The power steps for the length of a vector: more of them make it exact on a ball where all is decided.
BOX_STEPS, BALL_STEPS = 3, 30
# A vector whose cheap bound is this many times another's will not give the lesser tight one.
HOPELESS = 1.5


@dataclass(frozen=True, eq=False)
class GateProducts:
    """The sum of the products of the `left` and `right` gates, or else the largest of the `left` ones.

    In the second case each gate is a piece, and the `right` gates are all the number 1.
    """

    circuit: Circuit
    inputs: Product
    left: Ints
    right: Ints
    is_largest: bool = False
    carry: Carry | None = None

    @property
    def pieces(self) -> int:
        return len(self.left) if self.is_largest else 1


class Bounded(NamedTuple):
    """A box of inputs. `bounds` has an entry for each piece, and `corner` is where the highest seems highest.

    `scores` says how much of the bound's excess each input causes.
    """

    domain: Domain
    enclosure: Enclosure
    bounds: Floats
    corner: Floats
    scores: Floats


class BoxBounder:
    """For one thread. Errors below the share `precision` of a range are not followed."""

    def __init__(self, function: GateProducts, precision: float) -> None:
        self.function, self.precision = function, precision
        self._factors = np.r_[function.left, function.right]
        self._is_square = not function.is_largest and np.array_equal(function.left, function.right)
        outputs, self._kept = self._factors, np.zeros(0, np.int64)
        if function.carry is not None:
            useful = np.flatnonzero(np.isfinite(function.carry.factors[:-1]))
            places = np.geomspace(1, len(useful), max(2, KEPT_ENTRIES // len(function.carry.weights)))
            self._kept = (
                useful if len(places) >= len(useful) else useful[np.unique(places.round().astype(int)) - 1]
            )
            outputs = np.r_[outputs, function.carry.chain[self._kept].ravel()]
        self._encloser = Encloser(function.circuit, outputs)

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
        function, count = self.function, len(self.function.left)
        domain = function.inputs.domain(lower, upper)
        enclosure = self._encloser.enclose(domain, self.precision, SYMBOLS, clock)
        bounds, slopes, scores = self._by_lines(enclosure, domain, pieces)
        own, steps = bounds.max(), BALL_STEPS if domain.ball.any() and not enclosure.undecided else BOX_STEPS
        if function.carry is not None and own > enough:
            bounds = np.fmin(bounds, self._carried(function.carry, enclosure, domain, steps, enough, own))
        if self._is_square and bounds[0] > enough and own < HOPELESS * bounds[0]:
            length = longest(enclosure.forms[:count], enclosure.errors[:count], domain, steps)
            bounds = np.fmin(bounds, length * length * (1 + EPSILON))
        return Bounded(
            domain, enclosure, bounds, domain.center + domain.scale * domain.farthest(slopes), scores
        )

    def network(self, box: Bounded, piece: int, clock: Clock) -> Network | None:
        """One piece, in the box's coordinates. None if it has PRODUCT gates or too many undecided steps."""
        function = self.function
        terms = np.array([piece]) if function.is_largest else np.arange(len(function.left))
        outputs = terms, len(function.left) + terms
        circuit = function.circuit
        if (circuit.kind[circuit.needed_by(self._factors[np.r_[outputs]])] == PRODUCT).any():
            return None
        return network_of(self._encloser, function.inputs, box.domain, box.enclosure, outputs, clock)

    def _by_lines(self, enclosure: Enclosure, domain: Domain, pieces: slice) -> tuple[Floats, Floats, Floats]:
        """Each piece's bound, the slopes of the highest, and the inputs' scores.

        With centers l0 and r0, a product l r is at most l0 r + r0 l - l0 r0 plus the product of the radii.
        """
        size, count, gates = len(domain.ball), len(self.function.left), self._factors
        forms, errors = enclosure.forms[: 2 * count], enclosure.errors[: 2 * count]
        noise = np.abs(forms[:, 1 + size :]).sum(axis=1) + errors
        if self.function.is_largest:
            bounds = enclosure.upper[self.function.left]
            top = range(count)[pieces][np.argmax(bounds[pieces])]
            line, curvature, unexplained = forms[top], np.zeros(size), noise[top]
        else:
            ends = np.array([enclosure.lower[gates], enclosure.upper[gates]])
            by_ranges = (ends[:, None, :count] * ends[None, :, count:]).max(axis=(0, 1))
            centers, radii = forms[:, 0], domain.support(forms[:, 1 : 1 + size]) + noise
            others, other_radii = (np.concatenate([x[count:], x[:count]]) for x in (centers, radii))
            line, sizes, share = (
                others @ forms,
                np.abs(centers) + radii,
                (forms.shape[1] + 2 * count + 8) * EPSILON,
            )
            unexplained = np.abs(line[1 + size :]).sum() + np.abs(others) @ errors
            by_line = line[0] / 2 + domain.support(line[1 : 1 + size]) + unexplained + radii @ other_radii / 2
            by_line += share * sizes[:count] @ sizes[count:]
            bounds = np.fmin([by_line], by_ranges.sum() + share * np.abs(by_ranges).sum())
            curvature = other_radii @ np.abs(forms[:, 1 : 1 + size]) / 2
            unexplained += other_radii @ noise / 2
        slopes, influence = line[1 : 1 + size], _shares(enclosure.influence)
        scores = influence * unexplained + curvature + EPSILON * np.abs(slopes)
        if not math.isfinite(scores.sum()):
            return np.fmin(bounds, math.inf), np.zeros(size), influence
        return bounds, slopes, _shares(scores)

    def _carried(
        self, carry: Carry, enclosure: Enclosure, domain: Domain, steps: int, enough: float, own: float
    ) -> float:
        """The least bound from an earlier vector: from all their ranges, and from the forms of the best."""
        lengths = carry.lengths(enclosure.lower, enclosure.upper)
        promises = np.fmin(carry.factors * lengths, math.inf)
        best = int(promises.argmin())
        bound = carry.from_length(best, lengths[best])
        if not enough < bound < HOPELESS * own:
            return bound
        place, size = int(promises[self._kept].argmin()), len(carry.weights)
        rows = slice(len(self._factors) + place * size, len(self._factors) + (place + 1) * size)
        forms, errors = enclosure.forms[rows] * carry.weights[:, None], enclosure.errors[rows] * carry.weights
        return min(bound, carry.from_length(self._kept[place], longest(forms, errors, domain, steps)))


def _shares(weights: Floats) -> Floats:
    return weights / (weights.sum() or 1.0)
