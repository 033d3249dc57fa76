"""How a point of a product of cones is stored.

A cone vector holds the equations, the nonnegative rows and then each PSD block as a whole square, so that
the inner product of the cone is the plain dot product.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints


class Cones(NamedTuple):
    """PSD block k has the order `size[k]` and begins at `start[k]`. The last start is the vector's length.

    `weight` is each entry's share of the barrier. The first `zeros` entries are equations.
    """

    start: Ints
    size: Ints
    weight: Floats
    zeros: int = 0


class Packing:
    """The map between cone vectors and rows that hold each block as a lower triangle.

    Row r stands at `place[r]` and `mirror[r]`. In packed rows the off-diagonal entries are multiplied by
    sqrt(2), which keeps inner products: those factors are the `roots`.
    """

    def __init__(self, zeros: int, nonnegatives: int, sizes: Sequence[int]) -> None:
        size, linear = np.array([n for n in sizes if n], dtype=np.int64), int(zeros + nonnegatives)
        start = linear + starts_of(size**2)
        self.cones = Cones(start, size, np.ones(start[-1]), int(zeros))
        # The block, row and column of each row that belongs to a block.
        counts = size * (size + 1) // 2
        self.block = block = np.repeat(np.arange(len(size)), counts)
        index = np.arange(len(block)) - starts_of(counts)[block]
        self.row = ((np.sqrt(8 * index + 1) - 1) / 2).astype(np.int64)
        self.column = index - self.row * (self.row + 1) // 2
        self.place = np.append(np.arange(linear), start[block] + self.row * size[block] + self.column)
        self.mirror = np.append(np.arange(linear), start[block] + self.column * size[block] + self.row)
        self.roots = np.where(self.place == self.mirror, 1.0, math.sqrt(2))

    def spread(self, rows: Floats) -> Floats:
        """The cone vector with these plain entries."""
        vector = np.empty(len(self.cones.weight))
        vector[self.place] = vector[self.mirror] = rows
        return vector

    def unpack(self, packed: Floats) -> Floats:
        return self.spread(packed / self.roots)

    def pack(self, vector: Floats) -> Floats:
        return vector[self.place] * self.roots

    def identity(self) -> Floats:
        return self.spread((self.place == self.mirror) & (self.place >= self.cones.zeros))

    def matrices(self, vector: Floats) -> list[Floats]:
        """The blocks of a cone vector, as views."""
        starts, sizes = self.cones.start.tolist(), self.cones.size.tolist()
        return [vector[start : start + n * n].reshape(n, n) for start, n in zip(starts, sizes, strict=False)]


def starts_of(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
