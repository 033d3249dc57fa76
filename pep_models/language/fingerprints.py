"""Telling equal points from unequal ones without multiplying them out.

Each leaf stands for a random residue modulo a prime near 2^61, and a combination for the residue that its
terms then add up to. Two unequal polynomials of degree d agree with a chance of at most d / 2^61.
"""

import math
import sys

from pep_models.language.combination import Terms

# Python's hash of a positive int, float or fraction is its exact residue modulo this prime.
MODULUS = sys.hash_info.modulus


def fingerprint_of(terms: Terms) -> int:
    total = 0
    for (atom, monomial), weight in terms.items():
        residue = hash(weight) if weight > 0 else -hash(-weight)
        if monomial:
            residue *= math.prod(symbol.residue for symbol in monomial)
        total += residue if atom is None else residue * atom.residue
    return total % MODULUS
