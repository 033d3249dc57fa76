"""What the moments `y d^a` of one variable y >= 0 satisfy when d lies in the box [-1, 1]^n.

Each polynomial that is nonnegative on the box gives one linear inequality on the moments.
"""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from bnbqcqp.backends.parametric import Monomial
from bnbqcqp.relaxations.cover.layout import SQUARE_ONE, SQUARE_OWN, SQUARE_SIDE

Polynomial = dict[Monomial, float]

SIGNS = (1.0, -1.0)


class MomentCone(NamedTuple):
    """The polynomials of a group add up to their number, and hold at most one monomial outside the head.

    The head holds all monomials of degree 0 and 1. If any d_k are `curved`, it begins with the lower triangle
    of `[1 d'; d dd']` in those, which is PSD.
    """

    head: list[Monomial]
    tail: list[Monomial]
    groups: list[list[Polynomial]]
    curved: tuple[int, ...]


def affine_monomials(dimension: int) -> list[Monomial]:
    return [(), *((k,) for k in range(dimension))]


def moment_cone(monomials: frozenset[Monomial], dimension: int, curved: tuple[int, ...]) -> MomentCone:
    basis: list[Monomial] = [(), *((k,) for k in curved)]
    head = [right + left for i, left in enumerate(basis) for right in basis[: i + 1]]
    head += [(k,) for k in range(dimension) if k not in curved]
    tail = sorted(monomials.difference(head))
    groups = [_bound_factors(monomial) for monomial in head]
    # With one side a split gains more than tangents, which make a nearly empty box hard to decide.
    groups += [_tangents(m) if m == m[:1] * 2 and dimension > 1 else _bound_factors(m) for m in tail]
    return MomentCone(head, tail, groups, curved)


def free_cone(monomials: frozenset[Monomial], dimension: int) -> MomentCone:
    """The moments of a variable of either sign satisfy nothing."""
    affine = affine_monomials(dimension)
    return MomentCone(affine + sorted(monomials.difference(affine)), [], [], ())


def _bound_factors(monomial: Monomial) -> list[Polynomial]:
    if not monomial:
        return [{(): 1.0}]
    if _is_square(monomial):
        return [{monomial: 2.0}, {(): 2.0, monomial: -2.0}]
    if len(monomial) == 2:
        first, second = monomial
        return [{(): 1.0, (first,): s, (second,): t, monomial: s * t} for s, t in product(SIGNS, SIGNS)]
    return [{(): 1.0, monomial: sign} for sign in SIGNS]


def _tangents(square: Monomial) -> list[Polynomial]:
    """A d_k^2 outside the PSD block lies above its tangents at -1, 1 and 0, and below 1."""
    rows = zip(SQUARE_ONE, SQUARE_SIDE, SQUARE_OWN, strict=True)
    return [{m: c for m, c in zip(((), square[:1], square), row, strict=True) if c} for row in rows]


def _is_square(monomial: Monomial) -> bool:
    return all(power % 2 == 0 for power in Counter(monomial).values())


def interior_moment(monomial: Monomial) -> float:
    """The moment when the d_k are independent and symmetric, and 0 half of the time and 1 or -1 otherwise."""
    return 0.5 ** len(set(monomial)) if _is_square(monomial) else 0.0


def divisors(monomial: Monomial) -> Iterator[tuple[Monomial, int]]:
    """The monomials of d in `(centre + radius * d)^monomial`, with their binomial coefficients."""
    powers = Counter(monomial)
    for kept in product(*(range(power + 1) for power in powers.values())):
        divisor = tuple(k for k, count in zip(powers, kept, strict=True) for _ in range(count))
        yield divisor, math.prod(map(math.comb, powers.values(), kept))
