"""A polyhedron {v : A v <= b} in normal form, within its own affine hull."""

import highspy
import numpy as np
from scipy import linalg

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification.regions import Cube, Region

# A row whose slack never passes this share of its terms is an equation written as two inequalities.
FLAT = 1e-13
LP_TOLERANCE = 1e-10
# The bounding box comes from inexact LPs, so it is widened by this share.
BOX_MARGIN = 1e-6
WALK_STEPS_PER_DIMENSION = 20


class LinearPrograms:
    """Maximises one direction after another over {v : rows @ v <= limits}, from the last basis."""

    def __init__(self, rows: Floats, limits: Floats) -> None:
        count, size = rows.shape
        self._columns = np.arange(size, dtype=np.int32)
        self._highs = highspy.Highs()
        for option, value in (
            ("output_flag", False),
            ("presolve", "off"),
            ("primal_feasibility_tolerance", LP_TOLERANCE),
            ("dual_feasibility_tolerance", LP_TOLERANCE),
            ("small_matrix_value", 1e-12),
        ):
            self._highs.setOptionValue(option, value)
        self._highs.addVars(size, np.full(size, -np.inf), np.full(size, np.inf))
        starts, indices = size * np.arange(count, dtype=np.int32), np.tile(self._columns, count)
        self._highs.addRows(count, np.full(count, -np.inf), limits, rows.size, starts, indices, rows.ravel())

    def maximise(self, direction: Floats) -> tuple[Floats, Floats] | None:
        """A maximiser and the rows' multipliers, or None if there is none."""
        length = np.abs(direction).max() or 1.0
        self._highs.changeColsCost(len(direction), self._columns, -direction / length)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.maximum(-length * np.array(solution.row_dual), 0.0)


class Polytope(Region):
    def __init__(self, rows: Floats, limits: Floats) -> None:
        super().__init__(rows.shape[1])
        self.rows, self.limits = rows, limits
        self._programs = LinearPrograms(rows, limits)

    def __reduce__(self) -> tuple[type, tuple[Floats, Floats]]:
        """A copy, for another thread or machine, gets an LP solver of its own."""
        return Polytope, (self.rows, self.limits)

    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        points, multipliers = np.zeros_like(directions), np.zeros((len(directions), len(self.limits)))
        for k, direction in enumerate(directions):
            points[k], multipliers[k] = self._programs.maximise(direction) or (points[k], multipliers[k])
        # True for any nonnegative multipliers: what they leave of the direction is charged to the cube.
        values = multipliers @ self.limits + np.abs(directions - multipliers @ self.rows).sum(axis=1)
        return values, self.pull_inside(points)

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Hit-and-run walks from the origin, which end nearly uniform."""
        points = np.zeros((count, self.size))
        for _ in range(WALK_STEPS_PER_DIMENSION * self.size):
            directions = random.standard_normal(points.shape)
            slacks = np.maximum(self.limits - points @ self.rows.T, FLAT)
            rates = directions @ self.rows.T / slacks
            points += random.uniform(1 / rates.min(axis=1), 1 / rates.max(axis=1))[:, None] * directions
        return self.pull_inside(points)


def normal_form(rows: Floats, limits: Floats) -> tuple[Floats, Floats, Region]:
    """A center, a basis and a region such that the polyhedron is center + basis @ region."""
    rows, limits = _unit_rows(rows, limits)
    unit = np.abs(limits).max(initial=0.0) or 1.0
    corners = unit * _maximisers(rows, limits / unit, np.vstack([_axes(rows.shape[1]), -rows]))
    center = corners.mean(axis=0)
    # Each row's slack is largest at one of the corners, so it is positive at their mean or nowhere.
    slacks = limits - rows @ center
    is_flat = slacks <= FLAT * (np.abs(rows) @ np.abs(corners).max(axis=0))
    hull = linalg.null_space(rows[is_flat]) if is_flat.any() else np.eye(len(center))
    if not hull.size:
        return center, hull, Cube(0)
    rows, slacks = rows[~is_flat] @ hull, slacks[~is_flat]
    unit = np.abs(corners - center).max()
    extremes = unit * _maximisers(rows, slacks / unit, _axes(hull.shape[1]))
    reach = (1 + BOX_MARGIN) * np.abs(extremes).max(axis=0)
    return center, hull * reach, Polytope(*_unit_rows(rows * reach, slacks))


def _axes(size: int) -> Floats:
    return np.vstack([np.eye(size), -np.eye(size)])


def _unit_rows(rows: Floats, limits: Floats) -> tuple[Floats, Floats]:
    lengths = np.linalg.norm(rows, axis=1)
    if (limits[lengths == 0] < 0).any():
        raise InputError("A and b describe an empty set")
    return rows[lengths > 0] / lengths[lengths > 0, None], limits[lengths > 0] / lengths[lengths > 0]


def _maximisers(rows: Floats, limits: Floats, directions: Floats) -> Floats:
    programs = LinearPrograms(rows, limits)
    if programs.maximise(np.zeros(rows.shape[1])) is None:
        raise InputError("A and b describe an empty set")
    points = []
    for direction in directions:
        solution = programs.maximise(direction)
        if solution is None:
            raise InputError(
                f"A and b describe a set that is unbounded in entry {np.abs(direction).argmax() + 1}"
            )
        points.append(solution[0])
    return np.array(points)
