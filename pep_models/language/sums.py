"""Sums of like terms, whose numbers are floats or exact fractions.

A model's points and expressions are such sums, and so are the vectors and scalars of a compiled program.
"""

from collections.abc import Iterable
from typing import Any

# A sum of floats that is this small beside its terms is their rounding error: after one step of a user's
# arithmetic, after putting numbers for the parameters, and after a chain of substitutions.
STEP_ERROR, EVALUATION_ERROR, CHAIN_ERROR = 5e-16, 1e-14, 1e-13


def add_terms(sums: dict[Any, Any], terms: Iterable[tuple[Any, Any]], error: float) -> dict[Any, Any]:
    """Add each number to the sum of its key, in place, and drop the sums that cancel."""
    sizes: dict[Any, float] = {}
    for key, number in terms:
        if key in sums:
            before = sums[key]
            sums[key] = after = before + number
            sizes[key] = (sizes.get(key) or abs(before)) + abs(number) if isinstance(after, float) else 0
        elif number:
            sums[key] = number
    for key, size in sizes.items():
        if not sums[key] or (size and abs(sums[key]) <= error * size):
            del sums[key]
    return sums
