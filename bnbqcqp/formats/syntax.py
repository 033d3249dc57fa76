"""What the text formats share: numbers, infinite bounds and quoted words."""

import math
from collections.abc import Sequence
from decimal import Context, Decimal

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

# A bound of this size or more means "no bound", as it does to CPLEX, Gurobi, HiGHS and SCIP.
INFINITE_BOUND = 1e20
QUOTED_LENGTH = 40
# Enough digits for a sum of two doubles, rounded once more, to be their exact sum rounded.
_DECIMALS = Context(prec=60, traps=[])


def quote(word: str) -> str:
    """A word of the input, fit for a one-line message."""
    if not word:
        return "the end of the file"
    return repr(word if len(word) <= QUOTED_LENGTH else word[:QUOTED_LENGTH] + "...")


def parse_number(word: str) -> float:
    """A number or an infinity, also with Fortran's exponent `D`."""
    try:
        value = float(word)
    except ValueError:
        try:
            value = float(word.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
    if math.isnan(value) or "_" in word:
        raise InputError(f"expected a number, not {quote(word)}")
    return value


def parse_coefficient(word: str) -> float:
    value = parse_number(word)
    if math.isinf(value):
        raise InputError(f"the coefficient {quote(word)} is infinite")
    return value


def plain_numbers(words: Sequence[str]) -> Floats | None:
    """`parse_number` of many words, unless one of them needs a closer look."""
    try:
        numbers = np.fromiter(map(float, words), float, len(words))
    except ValueError:
        return None
    joined = "".join(words)
    return numbers if joined.isascii() and "_" not in joined and not np.isnan(numbers).any() else None


def parse_whole(word: str, low: int, high: int, what: str) -> int:
    try:
        value = int(word)
    except ValueError:
        raise InputError(f"expected {what}, not {quote(word)}") from None
    if not low <= value <= high:
        raise InputError(f"{what} must lie between {low} and {high}, not {quote(word)}")
    return value


def as_bound(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= INFINITE_BOUND else value


def as_bounds(values: Floats) -> Floats:
    return np.where(abs(values) >= INFINITE_BOUND, np.copysign(np.inf, values), values)


def sides_of(sense: str, side: float) -> tuple[float, float]:
    """The lower and the upper side of a row whose sense is `<`, `>` or `=`."""
    side = as_bound(side)
    return (-math.inf if sense == "<" else side), (math.inf if sense == ">" else side)


def decimal_sum(left: float, right: float) -> float:
    """The sum of two numbers as they are written: 5411234.57 - 5411234.56 is 0.01, and not 0.0100000007."""
    return float(_DECIMALS.add(Decimal(format_number(left)), Decimal(format_number(right))))


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")
