"""Numbers and arrays from the user, checked. Each error begins with the name of the argument."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

# Asymmetry or a negative eigenvalue this small beside the largest entry comes from rounding.
TYPING_ERROR = 1e-9
# A NumPy matrix, or a SciPy sparse array.
Matrix = Any
SPARSE_KEYS = ("shape", "rows", "columns", "values")
LARGEST_SIDE = 1_000_000
KINDS = ("a number", "a list of numbers", "a matrix: a list of equally long lists of numbers")


def array(value: Any, name: str, dimensions: int, allow: float | None = None) -> Floats:
    """A copy as floats. `allow` is the one infinity that entries may take, for which None also stands."""
    if isinstance(value, Mapping) and dimensions == 2:
        value = _from_entries(value, name)
    if sparse.issparse(value):
        value = value.toarray()
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "fiu"
    try:
        entries = np.array(value, dtype=float if is_numeric else object)
    except ValueError:
        raise InputError(f"{name} must be {KINDS[dimensions]}") from None
    if entries.ndim != dimensions:
        raise InputError(f"{name} must be {KINDS[dimensions]}")
    if not entries.size:
        raise InputError(f"{name} is empty")
    if allow is not None and not is_numeric:
        entries[np.equal(entries, np.array(None))] = allow
    for entry in () if is_numeric or set(map(type, entries.flat)) <= {int, float} else entries.flat:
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


def matrix(value: Any, name: str, rows: int | None = None, columns: int | None = None) -> Matrix:
    """A sparse matrix stays sparse. A mapping lists the entries of one."""
    if isinstance(value, Mapping):
        value = _from_entries(value, name)
    if sparse.issparse(value) and value.ndim == 2 and all(value.shape):
        numbers = sparse.csr_array(value, copy=True)
        numbers.data = array(numbers.data, name, 1) if numbers.nnz else np.zeros(0)
    else:
        numbers = array(value, name, 2)
    for found, wanted, what in zip(numbers.shape, (rows, columns), ("rows", "columns"), strict=True):
        if wanted not in (None, found):
            raise InputError(f"{name} has {found} {what}, not {wanted}")
    return numbers


def dense(numbers: Matrix) -> Floats:
    return numbers.toarray() if sparse.issparse(numbers) else numbers


def _from_entries(given: Mapping[str, Any], name: str) -> Matrix:
    if set(given) != set(SPARSE_KEYS):
        raise InputError(f"{name} must be {KINDS[2]}, or an object with the keys {', '.join(SPARSE_KEYS)}")
    shape = [
        count(side, f"{name}.shape", LARGEST_SIDE) for side in vector(given["shape"], f"{name}.shape", 2)
    ]
    if all(isinstance(given[key], list) and not given[key] for key in SPARSE_KEYS[1:]):
        return sparse.csr_array(tuple(shape))
    values, places = vector(given["values"], f"{name}.values"), []
    for key, side in zip(("rows", "columns"), shape, strict=True):
        indices = vector(given[key], f"{name}.{key}", len(values))
        if ((indices < 0) | (indices >= side) | (indices % 1 != 0)).any():
            raise InputError(f"{name}.{key} must hold whole numbers from 0 to {side - 1}")
        places.append(indices.astype(int))
    if len(np.unique(places[0] * shape[1] + places[1])) < len(values):
        raise InputError(f"{name} lists an entry twice")
    return sparse.csr_array((values, tuple(places)), shape=tuple(shape))


def semidefinite(value: Any, name: str, size: int) -> Matrix:
    numbers = matrix(value, name, size, size)
    slack = TYPING_ERROR * abs(numbers).max()
    if abs(numbers - numbers.T).max() > slack:
        raise InputError(f"{name} must be symmetric: give both triangles")
    if slack and not _is_definite(sparse.csc_array(numbers) + slack * sparse.eye_array(size, format="csc")):
        raise InputError(f"{name} must be positive semidefinite")
    return numbers


def _is_definite(numbers: Matrix) -> bool:
    """Whether elimination along the diagonal meets only positive pivots."""
    try:
        factors = splu(numbers, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())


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


def parameter_maps(**given: tuple[Any, int]) -> tuple[int, dict[str, Matrix]]:
    """The number of parameters, and each named matrix with its number of rows. Missing ones are zero."""
    size, maps = None, {}
    for name, (value, rows) in given.items():
        if value is not None:
            maps[name] = matrix(value, name, rows, size)
            size = maps[name].shape[1]
    assert size is not None
    return size, {name: maps.get(name, sparse.csr_array((rows, size))) for name, (_, rows) in given.items()}
