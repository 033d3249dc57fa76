"""The terms of many rows, collected one by one or in arrays."""

from array import array
from collections.abc import Collection, Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats, Ints

Term = tuple[int, int, float]


class TermList:
    """Terms may come in any order, and may repeat."""

    def __init__(self) -> None:
        self._row, self._first, self._second = array("q"), array("q"), array("q")
        self._coefficient = array("d")

    def add(self, row: int, terms: Iterable[Term]) -> None:
        for first, second, coefficient in terms:
            self._row.append(row)
            self._first.append(first)
            self._second.append(second)
            self._coefficient.append(coefficient)

    def add_linear(self, row: int, columns: Sequence[int], coefficients: Sequence[float]) -> None:
        self._row.extend(repeat(row, len(columns)))
        self._first.extend(repeat(ONE, len(columns)))
        self._second.extend(columns)
        self._coefficient.extend(coefficients)

    def add_arrays(self, row: ArrayLike, first: ArrayLike, second: ArrayLike, coefficient: ArrayLike) -> None:
        """The arguments broadcast."""
        stores: list[array[Any]] = [self._row, self._first, self._second, self._coefficient]
        for store, part in zip(stores, np.broadcast_arrays(row, first, second, coefficient), strict=True):
            store.frombytes(part.astype(store.typecode, copy=False).tobytes())

    def arrays(self) -> tuple[Ints, Ints, Ints, Floats]:
        return np.array(self._row), np.array(self._first), np.array(self._second), np.array(self._coefficient)

    def of_rows(self, rows: Collection[int]) -> dict[int, list[Term]]:
        found: dict[int, list[Term]] = {row: [] for row in rows}
        if found:
            parts = self.arrays()
            chosen = np.isin(parts[0], list(found))
            for row, first, second, c in zip(*(part[chosen].tolist() for part in parts), strict=True):
                found[row].append((first, second, c))
        return found
