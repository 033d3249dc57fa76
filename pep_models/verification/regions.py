"""Convex sets in normal form: each lies in [-1, 1]^size and holds the origin.

Methods take and return one point or direction per row.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bnbqcqp.support.arrays import Floats


class Region(ABC):
    """The points with `lower <= u <= 1` and `rows @ u <= limits`, and with `|u| <= 1` in a `UnitBall`."""

    lower = -1.0

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows, self.limits = np.zeros((0, size)), np.zeros(0)

    @abstractmethod
    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        """For each direction, the largest inner product with a point of the set, and such a point."""

    @abstractmethod
    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Points that are uniform in the user's set."""

    def pull_inside(self, points: Floats) -> Floats:
        """Points of the set stay, and the others move towards the origin."""
        points = np.clip(points, self.lower, 1.0)
        return points / (points @ self.rows.T / self.limits).max(axis=1, initial=1.0, keepdims=True)


class Cube(Region):
    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        return np.abs(directions).sum(axis=1), np.sign(directions)

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        return random.uniform(-1, 1, (count, self.size))


class UnitBall(Region):
    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        lengths = np.linalg.norm(directions, axis=1)
        return lengths, directions / np.where(lengths > 0, lengths, 1.0)[:, None]

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        _, on_sphere = self.support(random.standard_normal((count, self.size)))
        return on_sphere * random.random((count, 1)) ** (1 / self.size)

    def pull_inside(self, points: Floats) -> Floats:
        return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1.0)


class SplitDiamond(Region):
    """The l1 ball as p - n, where u = (p, n) is nonnegative and sums to at most 1."""

    lower = 0.0

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.rows, self.limits = np.ones((1, size)), np.ones(1)

    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        values = directions.max(axis=1, initial=0.0)
        return values, np.eye(self.size)[directions.argmax(axis=1)] * (values > 0)[:, None]

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        lengths = random.dirichlet(np.ones(self.size // 2 + 1), count)[:, 1:]
        positive = random.random(lengths.shape) < 0.5
        return np.hstack([lengths * positive, lengths * ~positive])


class Product:
    """Several regions side by side."""

    def __init__(self, regions: Sequence[Region]) -> None:
        ends = np.cumsum([0] + [region.size for region in regions]).tolist()
        self.parts = [(region, slice(ends[k], ends[k + 1])) for k, region in enumerate(regions)]
        self.size: int = ends[-1]

    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        values, points = zip(*(region.support(directions[:, at]) for region, at in self.parts), strict=True)
        return np.sum(values, axis=0), np.hstack(points)

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        return np.hstack([region.sample(count, random) for region, _ in self.parts])

    def pull_inside(self, points: Floats) -> Floats:
        return np.hstack([region.pull_inside(points[:, at]) for region, at in self.parts])
