"""Upper bounds on a sum of products of a circuit's gates, or on the largest of some gates, from their forms.

The least of three counts: the products of the ranges, a line above the sum of products, and the length of a
vector that is squared.
"""

import math
from dataclasses import dataclass

import numpy as np

from bnbqcqp.support.arrays import EPSILON, Floats, Ints
from pep_models.verification.circuits.affine_forms import Domain
from pep_models.verification.circuits.carry import Carry
from pep_models.verification.circuits.circuit import Circuit
from pep_models.verification.circuits.encloser import Enclosure
from pep_models.verification.circuits.longest import longest
from pep_models.verification.circuits.regions import Product

# The power steps for the length of a vector: more of them make it exact on a ball where all is decided.
BOX_STEPS, BALL_STEPS = 3, 30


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


def tightened(function: GateProducts, enclosure: Enclosure, domain: Domain, bounds: Floats) -> Floats:
    """By the length of the vector, if the function is its square. That costs more than `by_lines`."""
    if function.is_largest or not np.array_equal(function.left, function.right):
        return bounds
    count = len(function.left)
    steps = BALL_STEPS if domain.ball.any() and not enclosure.undecided else BOX_STEPS
    length = longest(enclosure.forms[:count], enclosure.errors[:count], domain, steps)
    return np.fmin(bounds, length * length * (1 + EPSILON))


def by_lines(
    function: GateProducts, enclosure: Enclosure, domain: Domain, pieces: slice
) -> tuple[Floats, Floats, Floats]:
    """Each piece's bound, the slopes of the highest of the `pieces`, and the inputs' shares in its excess.

    The enclosure's outputs are the left and then the right gates. With centers l0 and r0, a product l r is at
    most l0 r + r0 l - l0 r0 plus the product of the radii.
    """
    size, count, gates = len(domain.ball), len(function.left), np.r_[function.left, function.right]
    forms, errors = enclosure.forms, enclosure.errors
    noise = np.abs(forms[:, 1 + size :]).sum(axis=1) + errors
    if function.is_largest:
        bounds = enclosure.upper[function.left]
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
    slopes, influence = line[1 : 1 + size], shares(enclosure.influence)
    scores = influence * unexplained + curvature + EPSILON * np.abs(slopes)
    if not math.isfinite(scores.sum()):
        return np.fmin(bounds, math.inf), np.zeros(size), influence
    return bounds, slopes, shares(scores)


def shares(weights: Floats) -> Floats:
    return weights / (weights.sum() or 1.0)
