"""Convex sets in normal form: each lies in [-1, 1]^size and holds the origin.

Methods take and return one point or direction per row. Every box and every row that stands for a part of a
set is rounded outwards. A support value may be short by the rounding of a sum of the direction's entries.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from bnbqcqp.certify.exact import matrix_product
from bnbqcqp.certify.tolerances import ROUNDING, sum_error
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import EPSILON, Floats
from pep_models.verification.circuits.affine_forms import Domain

# A direction whose singular value is below this share of the largest may be left out of a ball's shadow.
# That only proposes a basis: what it loses is measured.
ROTATION_NOISE = 1e-14


class Region(ABC):
    """The points with `lower <= u <= 1` and `rows @ u <= limits`, and `|u| <= 1` if it `is_round`.

    `leeway` is the share of a row's 1-norm by which `shadow` may change the row's value.
    """

    lower, is_round, leeway = -1.0, False, 0.0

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
        points = np.minimum(np.maximum(points, self.lower), 1.0)
        if not len(self.rows):
            return points
        return points / (points @ self.rows.T / self.limits).max(axis=1, initial=1.0, keepdims=True)

    @cached_property
    def row_errors(self) -> Floats:
        """The rounding of each row's slack, anywhere in the cube."""
        return sum_error(self.size) * (np.abs(self.limits) + np.abs(self.rows).sum(axis=1))

    def constraints(self, first: int) -> tuple[Quadratics, Floats]:
        """Functions of the variables from `first` on, and the upper limits that the set gives them."""
        row, column = np.nonzero(self.rows)
        terms = row, np.full(len(row), ONE), first + column, self.rows[row, column]
        return Quadratics.from_terms(len(self.rows), *terms), self.limits

    def shadow(self, rows: Floats) -> tuple["Region", Floats]:
        """A region and an orthonormal basis B, such that `rows @ B` takes there what `rows` takes here."""
        return self, np.eye(self.size)

    def tighten(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A box that holds the set's part of this one. Its ends cross if there is none."""
        if not len(self.rows):
            return lower, upper
        least = np.minimum(self.rows * lower, self.rows * upper)
        room = self.limits - least.sum(axis=1) + self.row_errors
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = (room[:, None] + least) / self.rows
        return (
            np.maximum(lower, np.where(self.rows < 0, ends, -np.inf).max(axis=0)),
            np.minimum(upper, np.where(self.rows > 0, ends, np.inf).min(axis=0)),
        )

    def domain(self, lower: Floats, upper: Floats) -> Domain:
        """Coordinates t in which to enclose the set's part of a box."""
        center = (lower + upper) / 2
        scale = np.minimum(np.maximum(upper - center, center - lower) * (1 + EPSILON), 1.0)
        return Domain(center, scale, np.zeros(self.size, np.int64))

    def section(self, domain: Domain) -> "Region":
        """The set in those coordinates."""
        return Section(self, domain)


class Cube(Region):
    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        return np.abs(directions).sum(axis=1), np.sign(directions)

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        return random.uniform(-1, 1, (count, self.size))

    def section(self, domain: Domain) -> Region:
        return self

    def shadow(self, rows: Floats) -> tuple[Region, Floats]:
        basis = np.eye(self.size)[:, rows.any(axis=0)]
        return Cube(basis.shape[1]), basis


class UnitBall(Region):
    is_round = True

    def __init__(self, size: int) -> None:
        super().__init__(size)
        # Room for the directions that are left out, and for a basis that is orthonormal up to rounding.
        self.leeway = ROTATION_NOISE + sum_error(4 * size)

    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        lengths = np.linalg.norm(directions, axis=1)
        return lengths, directions / np.where(lengths > 0, lengths, 1.0)[:, None]

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        _, on_sphere = self.support(random.standard_normal((count, self.size)))
        return on_sphere * random.random((count, 1)) ** (1 / self.size)

    def pull_inside(self, points: Floats) -> Floats:
        return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1.0)

    def tighten(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        nearest, is_cut = np.clip(0.0, lower, upper) ** 2, upper - lower < 2
        room = 1 + ROUNDING * self.size - nearest.sum()
        if room < 0:
            return np.ones(self.size), -np.ones(self.size)
        reach = np.where(is_cut, np.sqrt(room + nearest), 1.0)
        return np.maximum(lower, -reach), np.minimum(upper, reach)

    def domain(self, lower: Floats, upper: Floats) -> Domain:
        """The coordinates that have not been cut form a smaller ball."""
        center, scale, _ = super().domain(lower, upper)
        is_round, used = upper - lower == 2, (np.clip(0.0, lower, upper) ** 2).sum()
        radius = min(1.0, np.sqrt(max(1 - used, 0.0) + ROUNDING * self.size))
        return Domain(center, np.where(is_round, radius, scale), is_round.astype(np.int64))

    def section(self, domain: Domain) -> Region:
        return self if domain.ball.all() else Section(self, domain)

    def constraints(self, first: int) -> tuple[Quadratics, Floats]:
        u = first + np.arange(self.size)
        return Quadratics.from_terms(1, 0 * u, u, u, np.ones(self.size)), np.ones(1)

    def shadow(self, rows: Floats) -> tuple[Region, Floats]:
        """A point u here becomes s = B'u / max(|B|, 1). With the rounded row q = r B,

        |r u - q s| <= |r - q B'| + |q| |B'B - I| / 2.
        """
        rows = rows[rows.any(axis=1)]
        _, weights, axes = np.linalg.svd(rows / np.linalg.norm(rows, axis=1)[:, None], full_matrices=False)
        basis = axes[weights > ROTATION_NOISE * weights[0]].T
        turned, rank = rows @ basis, basis.shape[1]
        # The two accurate products err in their last places, and in the sums of their trailing bits.
        stretch = np.linalg.norm(matrix_product(basis.T, basis) - np.eye(rank))
        stretch += EPSILON * (2 + rank**0.5 + rank * self.size**2.5 * 2.0**-22)
        misses = np.linalg.norm(rows - matrix_product(turned, basis.T), axis=1)
        misses += stretch * np.linalg.norm(turned, axis=1)
        if (misses * (1 + sum_error(self.size)) <= self.leeway * np.abs(rows).sum(axis=1)).all():
            return UnitBall(rank), basis
        return super().shadow(rows)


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


class Section(Region):
    """The t of a domain for which center + scale * t lies in the `whole` region."""

    def __init__(self, whole: Region, domain: Domain) -> None:
        super().__init__(whole.size)
        self.whole, self.coordinates = whole, domain
        self.rows = whole.rows * domain.scale
        self.limits = whole.limits - whole.rows @ domain.center + 2 * whole.row_errors

    def constraints(self, first: int) -> tuple[Quadratics, Floats]:
        if not self.whole.is_round:
            return super().constraints(first)
        (center, scale, _), t = self.coordinates, first + np.arange(self.size)
        terms = np.r_[t, np.full(len(t), ONE)], np.r_[t, t], np.r_[scale**2, 2 * center * scale]
        room = 1 - center @ center + sum_error(self.size) * (1 + ((np.abs(center) + scale) ** 2).sum())
        return Quadratics.from_terms(1, np.zeros(2 * len(t), int), *terms), np.array([room])

    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        """An upper bound on the true support, and a point near the set."""
        center, scale, _ = self.coordinates
        slopes = directions / scale
        values, points = self.whole.support(slopes)
        values = values - slopes @ center + ROUNDING * self.size * np.abs(slopes).sum(axis=1)
        boxed = self.coordinates.support(directions)
        points = np.where((values < boxed)[:, None], (points - center) / scale, np.sign(directions))
        return np.minimum(values, boxed), np.clip(points, -1.0, 1.0)

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        return self.pull_inside(
            (self.whole.sample(count, random) - self.coordinates.center) / self.coordinates.scale
        )

    def pull_inside(self, points: Floats) -> Floats:
        center, scale, _ = self.coordinates
        return np.clip((self.whole.pull_inside(center + scale * points) - center) / scale, -1.0, 1.0)


def unit_ball(size: int, norm: float) -> tuple[Floats, Region]:
    """A basis and a region such that basis @ region is the unit ball of the norm 1, 2 or inf."""
    if norm == 1:
        return np.hstack([np.eye(size), -np.eye(size)]), SplitDiamond(2 * size)
    return np.eye(size), UnitBall(size) if norm == 2 else Cube(size)


class Product:
    """Several regions side by side."""

    def __init__(self, regions: Sequence[Region]) -> None:
        ends = np.cumsum([0] + [region.size for region in regions]).tolist()
        self.parts = [(region, slice(ends[k], ends[k + 1])) for k, region in enumerate(regions)]
        self.size: int = ends[-1]
        self.lower = np.concatenate([np.full(region.size, region.lower) for region in regions])
        self.upper, self.leeway = np.ones(self.size), sum(region.leeway for region in regions)

    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        values, points = zip(*(region.support(directions[:, at]) for region, at in self.parts), strict=True)
        return np.sum(values, axis=0), np.hstack(points)

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        return np.hstack([region.sample(count, random) for region, _ in self.parts])

    def pull_inside(self, points: Floats) -> Floats:
        return np.hstack([region.pull_inside(points[:, at]) for region, at in self.parts])

    def tighten(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats] | None:
        boxes = [region.tighten(lower[at], upper[at]) for region, at in self.parts]
        lower, upper = map(np.concatenate, zip(*boxes, strict=True))
        return (lower, upper) if (lower <= upper).all() else None

    def domain(self, lower: Floats, upper: Floats) -> Domain:
        domains = [region.domain(lower[at], upper[at]) for region, at in self.parts]
        numbered = [(center, scale, ball * (k + 1)) for k, (center, scale, ball) in enumerate(domains)]
        center, scale, ball = map(np.concatenate, zip(*numbered, strict=True))
        return Domain(center, np.maximum(scale, ROUNDING), ball)

    def section(self, domain: Domain) -> "Product":
        center, scale, ball = domain
        return Product([region.section(Domain(center[at], scale[at], ball[at])) for region, at in self.parts])

    def shadow(self, rows: Floats) -> tuple["Product", Floats]:
        regions, bases = zip(
            *(
                region.shadow(rows[:, at]) if rows[:, at].any() else (Cube(0), np.zeros((region.size, 0)))
                for region, at in self.parts
            ),
            strict=True,
        )
        return Product(regions), linalg.block_diag(*bases)
