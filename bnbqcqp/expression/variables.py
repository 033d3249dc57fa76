"""The variables of one model."""

import math
from array import array
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.lifting import Graph
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.errors import InputError


class Variables(Graph):
    """Their names and domains, and the atoms that are built from them."""

    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []
        self.lower, self.upper, self.integer = array("d"), array("d"), bytearray()
        self._taken: set[str] = set()

    def add(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike | None,
        upper: ArrayLike | None,
        integer: ArrayLike,
        name: str | None,
    ) -> Ints:
        """The columns of new variables, in an array of this shape."""
        try:
            low, high = _bounds(lower, -np.inf, shape), _bounds(upper, np.inf, shape)
            whole = np.broadcast_to(np.asarray(integer, dtype=bool), shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"shape, lower, upper and integer do not fit together: {error}") from None
        first, names = len(self.names), self._new_names(name, whole.shape)
        for k in np.flatnonzero(_leave_no_value(low, high))[:1]:
            _check_bounds(names[k], low[k], high[k])
        self.names += names
        self._taken.update(names)
        self.lower.frombytes(low.tobytes())
        self.upper.frombytes(high.tobytes())
        self.integer += whole.tobytes()
        return np.arange(first, len(self.names)).reshape(whole.shape)

    def add_one(self, lower: float, upper: float, integer: bool, name: str | None) -> int:
        """As `add`, without the time that NumPy takes for a call."""
        (label,) = self._new_names(name, ())
        _check_bounds(label, lower, upper)
        self.names.append(label)
        self._taken.add(label)
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.names) - 1

    def set_bounds(self, columns: Ints, is_lower: bool, values: ArrayLike | None) -> None:
        """All of them, or on bad input none."""
        try:
            new = _bounds(values, -np.inf if is_lower else np.inf, columns.shape).tolist()
        except (TypeError, ValueError) as error:
            raise InputError(f"the bounds do not fit the variables: {error}") from None
        changes = list(zip(columns.ravel().tolist(), new, strict=True))
        for column, value in changes:
            ends = (value, self.upper[column]) if is_lower else (self.lower[column], value)
            _check_bounds(self.names[column], *ends)
        for column, value in changes:
            (self.lower if is_lower else self.upper)[column] = value

    def _new_names(self, name: str | None, shape: tuple[int, ...]) -> list[str]:
        if name is None:
            first = len(self.names) + 1
            names = [f"x{k}" for k in range(first, first + math.prod(shape))]
        elif not shape:
            names = [str(name)]
        else:
            indices = product(*(map(str, range(length)) for length in shape))
            names = [f"{name}[{index}]" for index in map(",".join, indices)]
        if not self._taken.isdisjoint(names):
            for k in range(len(names)):
                while names[k] in self._taken:
                    if name is not None:
                        raise InputError(f"two variables are named {names[k]!r}")
                    names[k] += "_"
        return names


def _bounds(values: ArrayLike | None, default: float, shape: int | tuple[int, ...]) -> Floats:
    return np.broadcast_to(np.asarray(default if values is None else values, dtype=float), shape).ravel()


def _leave_no_value(lower: Floats, upper: Floats) -> ArrayLike:
    return ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)


def _check_bounds(label: str, lower: float, upper: float) -> None:
    if not lower <= upper:
        raise InputError(f"the bounds of {label!r} are reversed or NaN: {lower}, {upper}")
    if lower == math.inf or upper == -math.inf:
        raise InputError(f"the bounds of {label!r} leave no finite value: {lower}, {upper}")
