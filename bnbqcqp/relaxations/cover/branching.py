"""Where to split a box of the cover.

Widths are measured in `asinh(h / size)`, which is linear near zero and logarithmic far from it. So a generous
box costs only a few more levels of the tree.
"""

import math
from collections.abc import Sequence

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.jit import kernel

# The child nearer to zero gets this share of a side's width, as a problem's data vary fastest there.
SPLIT_SHARE = 0.42
# A cut keeps this share of the width clear of the incumbent. Near it, both halves would be hard to close.
CLEARANCE = 0.17
# A side this narrow, beside the root's and beside its own values, is not split.
NARROWEST_SIDE = 1e-9
# A cut is moved to a binary fraction by up to a width over this number, which keeps exact proofs short.
CUT_GRID = 32
# Boxes whose values differ by less than this factor share one scaling.
SIZE_CLASS = 8.0
# The smallest class, as a share of the sizes up to which sides are split evenly.
TYPICAL_SHARE = 0.25


class Splitter:
    def __init__(
        self, lower: Floats, upper: Floats, integer: Flags, sizes: Floats, cuts: Sequence[Sequence[float]]
    ) -> None:
        self.integer, self._sizes, self._cuts = integer, sizes, cuts
        self._root_width = np.minimum(np.arcsinh(upper / sizes) - np.arcsinh(lower / sizes), 1.0)
        self._least_width = np.where(integer, 0.0, NARROWEST_SIDE * self._root_width)

    def size_class(self, lower: Floats, upper: Floats) -> Floats:
        """The sizes for which a box's program is scaled."""
        return _size_class(lower, upper, self._sizes)

    def widths(self, lower: Floats, upper: Floats) -> Floats:
        """Of the sides that can be split, and 0 for the others."""
        return _widths(lower, upper, self._sizes, self._least_width, self._root_width)

    def halves(
        self, lower: Floats, upper: Floats, shares: Floats, guess: Floats, best: Floats | None = None
    ) -> list[tuple[Floats, Floats]]:
        """The two parts of a box, first the one that holds the guess. `best` is the incumbent."""
        side, cut = self._choose(lower, upper, shares, best)
        below, above = upper.copy(), lower.copy()
        below[side] = math.floor(cut) if self.integer[side] else cut
        above[side] = below[side] + self.integer[side]
        return [(lower, below), (above, upper)][:: 1 if guess[side] <= cut else -1]

    def _choose(self, lower: Floats, upper: Floats, shares: Floats, best: Floats | None) -> tuple[int, float]:
        """The side whose width times its share of the error is largest, and the cut."""
        side = int((shares * self.widths(lower, upper)).argmax())
        low, high, size = float(lower[side]), float(upper[side]), float(self._sizes[side])
        if inside := [cut for cut in self._cuts[side] if low < cut < high]:
            return side, min(inside, key=lambda cut: abs(2 * cut - low - high))
        near, far = (math.asinh(end / size) for end in sorted((low, high), key=abs))
        share = SPLIT_SHARE
        if best is not None and ((lower <= best) & (best <= upper)).all():
            place = (math.asinh(best[side] / size) - near) / (far - near)
            if abs(place - share) < CLEARANCE:
                share = place + math.copysign(CLEARANCE, (SPLIT_SHARE + 0.5) / 2 - place)
        cut = size * math.sinh(near + share * (far - near))
        grid = 2.0 ** math.floor(math.log2(min(cut - low, high - cut) / (CUT_GRID / 4)))
        return side, round(cut / grid) * grid


@kernel
def _size_class(lower: Floats, upper: Floats, sizes: Floats) -> Floats:
    classes = np.empty(len(sizes))
    for k in range(len(sizes)):
        typical = TYPICAL_SHARE * sizes[k]
        ratio = max(-lower[k] / typical, upper[k] / typical, 1.0)
        classes[k] = typical * SIZE_CLASS ** np.floor(np.log(ratio) / np.log(SIZE_CLASS))
    return classes


@kernel
def _widths(lower: Floats, upper: Floats, sizes: Floats, least: Floats, of_root: Floats) -> Floats:
    widths = np.zeros(len(sizes))
    for k in range(len(sizes)):
        width = np.arcsinh(upper[k] / sizes[k]) - np.arcsinh(lower[k] / sizes[k])
        if width > least[k] and upper[k] - lower[k] > CUT_GRID * np.spacing(abs(upper[k])):
            widths[k] = width / of_root[k]
    return widths
