"""The short fraction that a number stands for, when it is not known how accurate the number is."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

FINEST_ERROR = 1e-11  # no solver's number is taken to be more accurate than this share of its unit
COARSEST_ERROR = 3e-3  # nor less
SHORT_CHANCE = 1e-2  # a bound is tried as a fraction if the chance of its guess is below this


class Guess(NamedTuple):
    """`chance` is about the probability that a random number lies as near to so short a fraction."""

    chance: float
    fraction: Fraction


def recognise(value: float, unit: float) -> Guess:
    """A fraction p/q lies within e of a random number with a probability near e q^2. This is the least likely
    one, also among those times the power of ten of `unit`, the size that such values have."""
    guesses = [Guess(1.0, Fraction(f"{value:.6g}"))]
    for scale in dict.fromkeys([Fraction(1), Fraction(10) ** round(math.log10(unit))]):
        for short in _convergents(Fraction(value) / scale):
            error = max(abs(float(short * scale) - value), FINEST_ERROR * unit)
            if error <= COARSEST_ERROR * max(unit, abs(value)):
                spacing = float(scale) if short else unit
                guesses.append(Guess(error / spacing * short.denominator**2, short * scale))
            if error == FINEST_ERROR * unit:
                break
    return min(guesses)


def _convergents(value: Fraction) -> Iterator[Fraction]:
    """Of the continued fraction, after 0."""
    yield Fraction(0)
    earlier, latest = (0, 1), (1, 0)
    top, bottom = value.as_integer_ratio()
    while bottom:
        whole, top, bottom = top // bottom, bottom, top % bottom
        earlier, latest = latest, (whole * latest[0] + earlier[0], whole * latest[1] + earlier[1])
        yield Fraction(*latest)
