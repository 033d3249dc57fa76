"""From a model's floats to the fractions of its theorem.

The floats 1 - a and a need not sum to 1. Taken exactly, the method would then depend on the origin,
and far enough from it no guarantee would hold. So each combination is moved, within its rounding, until the
directions that the model is meant to ignore move it by exactly as much as they move its like.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from pep_models.language.combination import Leaf, Terms
from pep_models.proofs.checker.formulas import Form, add
from pep_models.proofs.elimination import solve_exactly

# A float is taken for a fraction with a denominator up to SIMPLE, or for a decimal with DIGITS digits, if it
# is within NEAR of it, relatively.
SIMPLE, DIGITS, NEAR = 10**5, 11, 1e-14
DRIFT = 1e-13  # what rounding can add to a sum of coefficients over many steps, as a share of their sizes

Direction = dict[Leaf, Fraction]


def rational(value: Any) -> Fraction:
    """The fraction that a float stands for: 1/3 for 1 / 3, and else the decimal that Python prints."""
    if not isinstance(value, float):
        return Fraction(value)
    for simple in (Fraction(value).limit_denominator(SIMPLE), Fraction(f"{value:.{DIGITS}g}")):
        if abs(simple - value) <= NEAR * abs(value):
            return simple
    return Fraction(repr(float(value)))


class Snapper:
    """For each direction it remembers by how much that moves the leaves, and the combinations so far."""

    def __init__(self, directions: Sequence[Direction]) -> None:
        self._directions = [(own, list(dict.fromkeys([Fraction(0), *own.values()]))) for own in directions]
        self.has_directions, self.has_rounded = bool(directions), False

    def exact(self, terms: Terms) -> Terms:
        exact = {key: rational(weight) for key, weight in terms.items()}
        self.has_rounded |= any(weight.denominator > SIMPLE for weight in exact.values())
        equations = [
            equation
            for monomial in dict.fromkeys(monomial for _, monomial in exact)
            for direction, moves in self._directions
            if (equation := _keeping(exact, monomial, direction, moves))
        ]
        if not any(() in equation for equation in equations):
            return exact
        changes = solve_exactly(equations, lambda key: abs(float(exact[key])) * isinstance(terms[key], float))
        is_rounding = all(abs(change) <= 100 * DRIFT * abs(exact[key]) for key, change in changes.items())
        return add(exact, changes) if is_rounding else exact


def _keeping(terms: Terms, monomial: Any, direction: Direction, moves: list[Fraction]) -> Form:
    """The equation on changes of the coefficients that makes the direction's move one of the `moves`."""
    shares = {key: direction[key[0]] for key in terms if key[1] == monomial and key[0] in direction}
    parts = [terms[key] * share for key, share in shares.items()]
    move, slack = sum(parts, Fraction(0)), DRIFT * float(sum(map(abs, parts)))
    known = next((known for known in moves if abs(known - move) <= slack), None)
    if known is None:
        moves.append(known := move)
    return add(shares, {(): move - known})
