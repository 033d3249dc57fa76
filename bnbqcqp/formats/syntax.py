"""What the text formats share: numbers, infinite bounds and quoted words."""

import math

from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import naming_file

# A bound of this size or more means "no bound", as it does to CPLEX, Gurobi, HiGHS and SCIP.
INFINITE_BOUND = 1e20
QUOTED_LENGTH = 40


__all__ = ["naming_file"]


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


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")
