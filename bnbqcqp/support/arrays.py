"""Names for the array types, and steps for which NumPy's own function is slow on short arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

EPSILON = 2.0**-52  # twice the relative error of one operation


def distinct(keys: Ints) -> Ints:
    """`np.unique` of whole numbers. That one goes through a hash table, and takes several times as long."""
    keys = keys.flatten()
    keys.sort()
    return np.concatenate((keys[:1], keys[1:][keys[1:] != keys[:-1]]))


def nearest_zero(lower: Floats, upper: Floats) -> Floats:
    """The point of each interval that is nearest to 0."""
    return np.minimum(np.maximum(lower, 0.0), upper)


def finite_sizes(values: Floats) -> Floats:
    """Absolute values, with 0 for the infinite ones."""
    return np.where(np.isfinite(values), np.abs(values), 0.0)
