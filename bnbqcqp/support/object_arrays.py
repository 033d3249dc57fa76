"""NumPy arrays of Python objects."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


def along(function: Callable[[Any], Any], array: Any, axis: Any = None, keepdims: bool = False) -> Any:
    """Reduce an array over some axes, by a function of all entries of a slice."""
    array = np.asarray(array, dtype=object)
    axes = np.lib.array_utils.normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    slices = np.moveaxis(array, axes, range(-len(axes), 0))
    reduced = np.empty(slices.shape[: array.ndim - len(axes)], dtype=object)
    for index in np.ndindex(reduced.shape):
        reduced[index] = function(slices[index])
    return (np.expand_dims(reduced, axes) if keepdims else reduced)[()]


def leaves(values: Any, whole: tuple[type, ...] = ()) -> list[Any]:
    """The entries of arrays, lists and generators, however they are nested. `whole` types are not opened."""
    if isinstance(values, np.ndarray):
        values = values.flat
    if isinstance(values, Iterable) and not isinstance(values, (str, bytes, *whole)):
        return [entry for item in values for entry in leaves(item, whole)]
    return [values]


def plain_objects(value: Any) -> np.ndarray:
    """An object array without NumPy scalars, whose operators would call a ufunc again."""
    array = np.array(value, dtype=object)
    for index, item in enumerate(array.flat):
        if isinstance(item, np.generic):
            array.flat[index] = item.item()
    return array
