"""Telling equal points from unequal ones without multiplying them out.

Each leaf stands for a random residue modulo a large prime, and a combination for the residue that its terms
then add up to. Two unequal polynomials of degree d agree with a chance of about d / 10^37.
"""

import math
from functools import lru_cache

from pep_models.language.combination import Terms

# The first digits of pi. Modulo 2^61 - 1, as in Python's hash, a step of 2^-61 would equal one of 1.
MODULUS = 31415926535897932384626433832795028841


def fingerprint_of(terms: Terms) -> int:
    total = 0
    for (atom, monomial), weight in terms.items():
        has_overflowed = isinstance(weight, float) and not math.isfinite(weight)  # the compiler refuses that
        residue, denominator = (1, 1) if has_overflowed else weight.as_integer_ratio()
        for symbol in monomial:
            residue = residue * symbol.residue % MODULUS
        total += residue * _inverse(denominator) * (1 if atom is None else atom.residue)
    return total % MODULUS


@lru_cache(2048)
def _inverse(denominator: int) -> int:
    return pow(denominator, -1, MODULUS)
