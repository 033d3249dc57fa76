"""The sets that parameters and starts range over. Each is `center + basis @ u` for u in a region.

Where a polyhedron is flat up to the rounding of its data, its points may lie `thickness` away from that.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bnbqcqp.certify.tolerances import sum_error
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification import arguments
from pep_models.verification.circuits.polytope import normal_form
from pep_models.verification.circuits.regions import Region, unit_ball


class ConvexSet:
    def __init__(
        self, center: Floats, basis: Floats, region: Region, thickness: Floats | None = None
    ) -> None:
        self.center, self.basis, self.region = center, basis, region
        self.thickness = np.zeros(len(center)) if thickness is None else thickness

    @property
    def size(self) -> int:
        """The number of entries of a vector."""
        return len(self.center)

    @property
    def radius(self) -> float:
        """No point is farther than this from the center, in the 2-norm."""
        reach = np.abs(self.basis).sum(axis=1) + self.thickness
        return float(np.linalg.norm(reach)) * (1 + sum_error(self.size + self.region.size))

    def at(self, u: Floats) -> Floats:
        """The vector at a point u of the region, whose entries lie in [-1, 1]."""
        return self.center + self.basis @ u

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.size} dimensions>"


class Point(ConvexSet):
    """One vector."""

    def __init__(self, point: ArrayLike) -> None:
        center = arguments.vector(point, "point")
        super().__init__(*_ball(center, np.zeros(len(center)), math.inf))


class Box(ConvexSet):
    """{v : lower <= v <= upper}. An entry with equal bounds is fixed."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower = arguments.vector(lower, "lower")
        self._upper = arguments.vector(upper, "upper", len(self._lower))
        radii = self._upper / 2 - self._lower / 2
        if (radii < 0).any():
            raise InputError(f"lower exceeds upper in entry {np.argmax(radii < 0) + 1}, so the box is empty")
        super().__init__(*_ball(self._lower + radii, radii, math.inf))

    def at(self, u: Floats) -> Floats:
        return np.clip(super().at(u), self._lower, self._upper)


class Ball(ConvexSet):
    """{v : |v - center| <= radius} in the norm 1, 2 or "inf"."""

    def __init__(self, center: ArrayLike, radius: float, norm: float | Literal["inf"] = 2) -> None:
        middle = arguments.vector(center, "center")
        radii = np.full(len(middle), arguments.nonnegative(radius, "radius"))
        if isinstance(norm, bool) or norm not in (1, 2, "inf", math.inf):
            raise InputError(f'norm must be 1, 2 or "inf", not {norm!r:.40}')
        super().__init__(*_ball(middle, radii, float(norm) if radius else math.inf))
        self._radius = math.inf if float(norm) == math.inf else float(radius)

    @property
    def radius(self) -> float:
        return min(self._radius, super().radius)


class Polyhedron(ConvexSet):
    """{v : A v <= b}, which must be bounded. An equation is written as two inequalities."""

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        rows = arguments.array(A, "A", 2)
        super().__init__(*normal_form(rows, arguments.vector(b, "b", len(rows))))


def _ball(center: Floats, radii: Floats, norm: float) -> tuple[Floats, Floats, Region]:
    """An entry whose radius is 0 is no input."""
    unit, region = unit_ball(int((radii > 0).sum()), norm)
    basis = np.zeros((len(center), region.size))
    basis[radii > 0] = radii[radii > 0, None] * unit
    return center, basis, region
