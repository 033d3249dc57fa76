"""Cuts on the moment matrix, and their separation.

Literal 2k is t_k and literal 2k + 1 is -t_k, where t_0 = 1. Any three literals satisfy 1 + ab + ac + bc >= 0.
With a = 1 that is (1 + b)(1 + c) >= 0: McCormick's inequality for two variables, and RLT where one is a row.
A tangent cut is 1 + a literal, times a plane that supports a convex row (SOC-RLT).
"""

from dataclasses import dataclass, replace

import numpy as np

from bnbqcqp.certify.shor_frame import Frame
from bnbqcqp.certify.shor_tangents import ConvexRow, tangent_planes
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.jit import kernel

# A factor with a smaller mean says nothing about where its product with x lies.
LEAST_WEIGHT = 1e-7


@dataclass(frozen=True, eq=False)
class ShorCuts:
    """`planes` are linear forms in (1, x). `multipliers` has the tangent cuts first."""

    triples: Ints
    literals: Ints
    planes: Floats
    multipliers: Floats

    @staticmethod
    def none(variables: int) -> "ShorCuts":
        triples = np.zeros((0, 3), dtype=np.int64)
        return ShorCuts(triples, triples[:, 0], np.zeros((0, 1 + variables)), np.zeros(0))

    def __len__(self) -> int:
        return len(self.multipliers)

    def take(self, kept: Flags) -> "ShorCuts":
        tangents, triples = kept[: len(self.literals)], kept[len(self.literals) :]
        return ShorCuts(
            self.triples[triples], self.literals[tangents], self.planes[tangents], self.multipliers[kept]
        )

    def strongest(self, count: int) -> "ShorCuts":
        ranks = np.argsort(np.argsort(-self.multipliers, kind="stable")) if len(self) > count else None
        return self if ranks is None else self.take(ranks < count)

    def joined(self, other: "ShorCuts") -> "ShorCuts":
        """Both sets, with each triple once."""
        ours, theirs = np.split(self.multipliers, [len(self.literals)]), len(other.literals)
        triples = np.sort(np.vstack([self.triples, other.triples]), axis=1)
        triples = np.sort(triples ^ (triples[:, :1] & 1), axis=1)
        keys = triples[:, 0] << 40 | triples[:, 1] << 20 | triples[:, 2]
        _, first, position = np.unique(keys, return_index=True, return_inverse=True)
        merged = np.bincount(position, np.concatenate([ours[1], other.multipliers[theirs:]]), len(first))
        return ShorCuts(
            triples[first],
            np.concatenate([self.literals, other.literals]),
            np.vstack([self.planes, other.planes]),
            np.concatenate([ours[0], other.multipliers[:theirs], merged]),
        )

    def with_products(self, pairs: Ints, frame: Frame) -> "ShorCuts":
        """With (x_i - lower_i)(x_j - lower_j) >= 0 for each pair of variables that are not fixed."""
        literals = 2 * _positions(frame)[pairs]
        literals = literals[literals.all(axis=1) & (literals[:, 0] != literals[:, 1])]
        triples = np.column_stack([0 * literals[:, 0], literals])
        # Where a round takes only some of them, the first count as the strongest.
        order = np.finfo(float).tiny * np.arange(len(triples), 0, -1)
        return self.joined(ShorCuts(triples, self.literals[:0], self.planes[:0], order))

    def moved(self, old: Frame, new: Frame) -> "ShorCuts":
        """The same cuts on another box. A quantity that is now fixed turns into 1 or -1, the nearer one."""
        position = _positions(new)
        fell = (position == 0) & (new.centre < old.centre)
        image = np.append(0, (2 * position + fell)[old.free])
        triples, literals = (image[part >> 1] ^ (part & 1) for part in (self.triples, self.literals))
        index = np.sort(triples >> 1, axis=1)
        kept = np.concatenate([literals > 1, (index[:, 0] < index[:, 1]) & (index[:, 1] < index[:, 2])])
        moved = replace(self, triples=triples, literals=literals).take(kept)
        return moved.joined(ShorCuts.none(self.planes.shape[1] - 1))


def _positions(frame: Frame) -> Ints:
    """Each quantity's coordinate, or 0 if it has none."""
    position = np.zeros(len(frame.centre), dtype=np.int64)
    position[frame.free] = np.arange(1, frame.size)
    return position


@kernel
def worst_triples(moments: Floats, usable: Flags, corners: int, triples: Ints, slacks: Floats) -> None:
    """For each pair of coordinates, its most violated product and its most violated triangle.

    `moments` are those of (1, t). Triangles are sought among the first `corners` coordinates.
    """
    count = 0
    for j in range(2, len(moments)):
        for i in range(1, j):
            best, a, b = np.inf, 0, 0
            for signs in range(4):
                first, second = 2 * i + signs // 2, 2 * j + signs % 2
                p, q = 1 - 2 * (first & 1), 1 - 2 * (second & 1)
                slack = 1 + p * moments[0, i] + q * moments[0, j] + p * q * moments[i, j]
                if slack < best and usable[first] and usable[second]:
                    best, a, b = slack, first, second
            triples[count, 0], triples[count, 1], triples[count, 2], slacks[count] = 0, a, b, best
            best, a, b = np.inf, 0, 0
            for k in range(1, corners if j < corners else 0):
                total, difference = moments[i, k] + moments[j, k], moments[i, k] - moments[j, k]
                same, opposite = 1 + moments[i, j] - abs(total), 1 - moments[i, j] - abs(difference)
                if (same < best or opposite < best) and k != i and k != j:
                    if same < opposite:
                        best, a, b = same, 2 * j, 2 * k + (total > 0)
                    else:
                        best, a, b = opposite, 2 * j + 1, 2 * k + (difference > 0)
            triples[count + 1, 0], triples[count + 1, 1], triples[count + 1, 2] = 2 * i, a, b
            slacks[count + 1] = best
            count += 2


def violated_triples(moments: Floats, usable: Flags, corners: int) -> tuple[Ints, Floats]:
    count = (len(moments) - 1) * (len(moments) - 2)
    triples, slacks = np.empty((count, 3), dtype=np.int64), np.empty(count)
    worst_triples(moments, usable, corners, triples, slacks)
    return triples[slacks < 0], slacks[slacks < 0]


def violated_tangents(
    rows: list[ConvexRow], frame: Frame, moments: Floats, usable: Flags, width: int
) -> tuple[Ints, Floats, Floats]:
    """Literals, planes and slacks. For a factor f, the point E[f x] / E[f] must satisfy each convex row."""
    literals, forms = np.flatnonzero(usable), frame.quantities()[:width]
    products = frame.units() @ moments @ forms.T
    products = products[0] + (1 - 2 * (literals & 1))[:, None] * products[literals >> 1]
    literals, products = literals[products[:, 0] > LEAST_WEIGHT], products[products[:, 0] > LEAST_WEIGHT]
    found = [_tangents(row, literals, products, forms, frame.largest) for row in rows]
    literals, planes, slacks = (np.concatenate(part) for part in zip(*found, strict=True))
    return literals, planes, slacks


def _tangents(
    row: ConvexRow, literals: Ints, products: Floats, forms: Floats, largest: Floats
) -> tuple[Ints, Floats, Floats]:
    """`forms` gives (1, x) in terms of v, whose entries are at most `largest` in size."""
    columns, width = np.append(0, 1 + row.variables), len(forms)
    products, forms = products[:, columns], forms[columns]
    points = products / products[:, :1]
    excess = ((points @ row.matrix) * points).sum(axis=1)
    literals, products, points, excess = (part[excess > 0] for part in (literals, products, points, excess))
    if row.centre is not None:
        centre = np.append(1.0, row.centre)
        depth = max(0.0, -centre @ row.matrix @ centre)
        points = centre + (points - centre) * np.sqrt(depth / (depth + excess))[:, None]
    tangents = tangent_planes(row, points, forms[:, 0], np.abs(forms[:, 1:]) @ largest[1:])
    lengths = np.linalg.norm(tangents @ forms[:, 1:], axis=1)
    floor = LEAST_WEIGHT * np.abs(tangents) @ np.abs(forms[:, 0]) + np.finfo(float).tiny
    tangents /= np.maximum(lengths, floor)[:, None]
    planes = np.zeros((len(literals), width))
    planes[:, columns] = tangents
    return literals, planes, (tangents * products).sum(axis=1)
