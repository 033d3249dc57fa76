"""Numbers and arrays from the user, checked. Each error begins with the name of the argument."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

# Asymmetry or a negative eigenvalue this small beside the largest entry comes from rounding.
ROUNDING = 1e-9
KINDS = ("a number", "a list of numbers", "a matrix: a list of equally long lists of numbers")


def array(value: Any, name: str, dimensions: int, allow: float | None = None) -> Floats:
    """A copy as floats. `allow` is the one infinity that entries may take, for which None also stands."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    try:
        entries = np.array(value, dtype=object)
    except ValueError:
        raise InputError(f"{name} must be {KINDS[dimensions]}") from None
    if entries.ndim != dimensions:
        raise InputError(f"{name} must be {KINDS[dimensions]}")
    if not entries.size:
        raise InputError(f"{name} is empty")
    if allow is not None:
        entries[np.equal(entries, np.array(None))] = allow
    for entry in entries.flat:
        if isinstance(entry, bool) or not isinstance(entry, Real):
            raise InputError(f"{name} must be {KINDS[dimensions]}, but holds {entry!r:.40}")
    try:
        numbers = entries.astype(float)
    except OverflowError:
        raise InputError(f"{name} holds a number that is too large") from None
    bad = ~np.isfinite(numbers) & (numbers != allow)
    if bad.any():
        raise InputError(f"{name} must be finite, but holds {numbers[bad].flat[0]}")
    return numbers


def vector(value: Any, name: str, size: int | None = None, allow: float | None = None) -> Floats:
    numbers = array(value, name, 1, allow)
    if size not in (None, len(numbers)):
        raise InputError(f"{name} has {len(numbers)} entries, not {size}")
    return numbers


def matrix(value: Any, name: str, rows: int | None = None, columns: int | None = None) -> Floats:
    numbers = array(value, name, 2)
    for found, wanted, what in zip(numbers.shape, (rows, columns), ("rows", "columns"), strict=True):
        if wanted not in (None, found):
            raise InputError(f"{name} has {found} {what}, not {wanted}")
    return numbers


def semidefinite(value: Any, name: str, size: int) -> Floats:
    numbers = matrix(value, name, size, size)
    slack = ROUNDING * np.abs(numbers).max()
    if np.abs(numbers - numbers.T).max() > slack:
        raise InputError(f"{name} must be symmetric: give both triangles")
    if np.linalg.eigvalsh(numbers)[0] < -slack:
        raise InputError(f"{name} must be positive semidefinite")
    return numbers


def number(value: Any, name: str) -> float:
    return float(array(value, name, 0))


def nonnegative(value: Any, name: str) -> float:
    if number(value, name) < 0:
        raise InputError(f"{name} must not be negative, but is {value}")
    return float(value)


def positives(value: Any, name: str, size: int | None = None) -> Floats:
    """With `size`, one number stands for that many copies."""
    repeats = size is not None and isinstance(value, Real)
    numbers = vector([value] * (size or 0) if repeats else value, name, size)
    if (numbers <= 0).any():
        raise InputError(f"{name} must be positive, but holds {numbers.min()}")
    return numbers


def count(value: Any, name: str, most: int) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not 1 <= value <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r:.40}")
    return int(value)
