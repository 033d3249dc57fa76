"""Rational powers, as geometric means.

For 0 < p < q <= 2^m, y = x^(p/q) is the geometric mean of x, 1 and y itself, with the weights p, q - p and
2^m - q. Two of three such weights are odd. Replacing those two factors, as far as the smaller weight goes, by
their own geometric mean makes every weight even, and so halves the total. After m steps one mean is left: y.
For p > q, x is such a power of y.
"""

from fractions import Fraction

from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.support.errors import InputError

# Beyond this a power of any number but those near 1 leaves the range of doubles.
LARGEST_EXPONENT = 1024
# Each doubling of the denominator takes a row.
LARGEST_DENOMINATOR = 10**6


def as_fraction(exponent: float) -> Fraction:
    """The fraction that a double stands for, such as 3/5 for 0.6."""
    if abs(exponent) <= LARGEST_EXPONENT:
        fraction = Fraction(exponent).limit_denominator(LARGEST_DENOMINATOR)
        if abs(fraction - exponent) <= ROUNDING * abs(exponent):
            return fraction
    raise InputError(
        f"the exponent {exponent!r} is not supported: it must be of size at most {LARGEST_EXPONENT}, and "
        "have at most six decimals or be a fraction such as 1/3"
    )


def means(exponent: Fraction) -> list[tuple[Fraction, Fraction]]:
    """Pairs of 0, 1, `exponent` and the means of earlier pairs. The last mean is `min(exponent, 1)`."""
    if exponent > 1:
        return [(a * exponent, b * exponent) for a, b in means(1 / exponent)]
    p, q = exponent.as_integer_ratio()
    steps = (q - 1).bit_length()
    factors = [(p, Fraction(1)), (q - p, Fraction(0)), (2**steps - q, exponent)]
    pairs = []
    for _ in range(steps):
        (small, a), (large, b), (even, c) = sorted(factors, key=lambda item: (item[0] % 2 == 0, item[0]))
        pairs.append((a, b))
        factors = [(small, (a + b) / 2), ((large - small) // 2, b), (even // 2, c)]
    return pairs
