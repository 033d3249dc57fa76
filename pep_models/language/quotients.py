"""Values and bounds for the reciprocals that stand in for a model's divisors.

The unknowns of a model are its parameters and then its reciprocals. A divisor holds only earlier unknowns.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.language.expression import Parameter, Polynomial, Reciprocal
from pep_models.language.parameters import read_values

# Interval arithmetic may overstate the range of a divisor. The box is then halved, at most this many times.
MOST_HALVINGS = 500

Interval = tuple[Any, Any]  # fractions, or infinities


def reciprocals_of(parameters: Sequence[Parameter]) -> list[Reciprocal]:
    return parameters[0].symbol.family[len(parameters) :] if parameters else []


def with_reciprocals(parameters: Sequence[Parameter]) -> list[Parameter]:
    return [*parameters, *reciprocals_of(parameters)]


def complete_values(
    parameters: Sequence[Parameter], values: Sequence[Any], number: Callable[..., Any]
) -> list[Any]:
    """Each unknown, from the values of the parameters, in the arithmetic that `number` converts to."""
    known = [number(value) for value in values]
    for reciprocal in reciprocals_of(parameters):
        terms = reciprocal.divisor.terms.items()
        divisor = sum(
            number(weight) * math.prod(known[leaf.index] for leaf in key[1]) for key, weight in terms
        )
        if divisor == 0:
            raise InputError(f"the model divides by {reciprocal.divisor}, which is 0 at these parameters")
        known.append(1 / divisor)
    return known


def read_unknowns(parameters: Sequence[Parameter], values: Any) -> Floats:
    """`read_values` as floats, followed by the reciprocals."""
    return np.array(complete_values(parameters, read_values(parameters, values), float))


def box_of_unknowns(parameters: Sequence[Parameter]) -> tuple[Floats, Floats]:
    """The parameters' bounds, and bounds that hold each reciprocal everywhere within those."""
    box = [parameter.bounds for parameter in parameters]
    for reciprocal in reciprocals_of(parameters):
        exact = [tuple(end if math.isinf(end) else Fraction(end) for end in side) for side in box]
        low, high = _range_without_zero(reciprocal.divisor, exact)
        box.append((_rounded(1 / high, -1), _rounded(1 / low, 1)))
    lower, upper = np.array(box, dtype=float).T
    return lower, upper


def _range_without_zero(divisor: Polynomial, box: list[Any]) -> Interval:
    used = sorted({leaf.index for _, monomial in divisor.terms for leaf in monomial})
    waiting: deque[tuple[int, list[Any]]] = deque([(0, box)])
    ranges: list[Interval] = []
    for _ in range(MOST_HALVINGS):
        if not waiting:
            low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
            if low > 0 or high < 0:
                return low, high
            break
        depth, part = waiting.popleft()
        low, high = _range(divisor, part)
        if low > 0 or high < 0:
            ranges.append((low, high))
            continue
        k = used[depth % len(used)]
        middle = _middle(*part[k])
        for side in ((part[k][0], middle), (middle, part[k][1])):
            waiting.append((depth + 1, [*part[:k], side, *part[k + 1 :]]))
    raise InputError(
        f"the model divides by {divisor}, which can be 0, or too near 0 to tell, within the bounds of the "
        "parameters: choose bounds that keep it away from 0"
    )


def _middle(low: Any, high: Any) -> Fraction:
    if low == -math.inf:
        return Fraction(0) if high == math.inf else high - abs(high) - 1
    return low + abs(low) + 1 if high == math.inf else (low + high) / 2  # type: ignore[no-any-return]


def _range(polynomial: Polynomial, box: list[Any]) -> Interval:
    lowest = highest = Fraction(0)
    for (_, monomial), weight in polynomial.terms.items():
        low, high = term_range(Fraction(weight), [leaf.index for leaf in monomial], box)
        lowest, highest = lowest + low, highest + high
    return lowest, highest


def term_range(weight: Any, factors: Sequence[int], box: Sequence[Any]) -> Interval:
    """The range of a weight times the unknowns at these places of the box, in the arithmetic of its ends."""
    ends = [weight]
    for k in sorted(set(factors)):
        low, high = box[k]
        powers = [end ** factors.count(k) for end in (low, high, min(max(low, 0), high))]
        ends = [end * power if end and power else 0 for end in ends for power in powers]
        ends = [min(ends), max(ends)]
    return min(ends), max(ends)


def _rounded(value: Any, outwards: int) -> float:
    near = float(value)
    return math.nextafter(near, outwards * math.inf) if outwards * (Fraction(near) - value) < 0 else near
