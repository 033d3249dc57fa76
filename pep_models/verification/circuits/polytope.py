"""A polyhedron {v : A v <= b} in normal form, within its own affine hull.

LPs propose the frame. For any multipliers y >= 0, the points of the cube with rows @ u <= limits have

    d . u <= y . limits + |d - y rows|_1.

That is the support function. Where it stays below 1 along every axis, the polyhedron cannot leave the cube.
"""

from copy import copy

import numpy as np
from scipy import linalg

from bnbqcqp.certify.tolerances import ROUNDING, sum_error
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification.circuits.affine_forms import EPSILON
from pep_models.verification.circuits.directions import LinearPrograms
from pep_models.verification.circuits.regions import Cube, Region

# A row whose slack never passes this share of its terms is an equation written as two inequalities.
FLAT = 1e-13
# The bounding box comes from inexact LPs, so it is widened by the first of these shares that proves enough.
BOX_MARGINS = (1e-6, 1e-3, 1.0)
# Each look at the bounding box may shrink the frame by this factor.
ZOOM, MOST_ZOOMS = 1e-4, 12
WALK_STEPS_PER_DIMENSION = 20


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
        values = multipliers @ self.limits + np.abs(directions - multipliers @ self.rows).sum(axis=1)
        sizes = np.abs(self.limits) + np.abs(self.rows).sum(axis=1)
        terms = (multipliers != 0).sum(axis=1) + self.size
        return values + sum_error(terms) * (multipliers @ sizes), self.pull_inside(points)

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
    center, scale = _frame(rows, limits)
    slacks, rounding = _slacks(rows, limits, center)
    steps = scale * _maximisers(rows * scale, slacks, np.vstack([_axes(len(center)), -rows * scale]))
    # Each row's slack is largest at one of the corners, so it is positive at their mean or nowhere.
    room = (slacks - steps @ rows.T).max(axis=0)
    is_flat = room <= 4 * rounding + FLAT * (np.abs(rows) @ np.abs(steps).max(axis=0))
    center, (equations, _) = center + steps.mean(axis=0), _unit_rows(rows[is_flat] * scale, 0 * room[is_flat])
    hull = scale[:, None] * (linalg.null_space(equations) if len(equations) else np.eye(len(center)))
    if not hull.size:
        return center, hull, Cube(0)
    slacks = np.maximum(_slacks(rows, limits, center)[0], room / len(steps))[~is_flat]
    rows = rows[~is_flat] @ hull
    axes = _axes(hull.shape[1])
    extent = np.abs(_maximisers(rows, slacks, axes)).max(axis=0)
    for margin in BOX_MARGINS:
        reach = (1 + margin) * extent
        matters = np.abs(rows) @ reach >= slacks
        region = Polytope(*_unit_rows(rows[matters] * reach, slacks[matters]))
        # A copy does the test, so that the region's own LPs start from no basis wherever it is used.
        if copy(region).support(axes)[0].max() < 1 - ROUNDING:
            return center, hull * reach, region
    raise InputError("A and b describe a set that is too thin or too long to be enclosed")


def _frame(rows: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Roughly the center and half-widths of the bounding box. An LP's tolerances suit only this frame."""
    center, scale, sizes = np.zeros(rows.shape[1]), _column_units(rows), np.abs(rows)
    scale *= np.abs(_unit_rows(rows * scale, limits)[1]).max(initial=0.0) or 1.0
    for _ in range(MOST_ZOOMS):
        steps = scale * _maximisers(rows * scale, _slacks(rows, limits, center)[0], _axes(len(center)))
        center, widths = center + steps.mean(axis=0), np.ptp(steps, axis=0) / 2
        # An entry that the rows fix must not vanish beside the others in those rows.
        visible = ((sizes @ widths)[:, None] / np.where(sizes > 0, sizes, np.inf)).max(axis=0)
        previous, scale = scale, np.maximum(widths, ZOOM * np.maximum(scale, visible))
        if (scale > previous / 10).all():
            break
    return center, scale


def _column_units(rows: Floats) -> Floats:
    """Units for the entries that, with a factor for each row, bring the coefficients nearest to 1."""
    is_entry = rows != 0
    logs = np.log(np.abs(np.where(is_entry, rows, 1.0)))
    shares = is_entry / np.maximum(is_entry.sum(axis=1, keepdims=True), 1)
    laplacian = np.diag(is_entry.sum(axis=0)) - shares.T @ is_entry
    return np.exp(np.linalg.lstsq(laplacian, shares.T @ logs.sum(axis=1) - logs.sum(axis=0), 1e-10)[0])


def _slacks(rows: Floats, limits: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Upper bounds on the slacks, and the rounding error that they include."""
    rounding = ((rows != 0).sum(axis=1) + 1) * EPSILON / 2 * (np.abs(limits) + np.abs(rows) @ np.abs(point))
    return limits - rows @ point + rounding, rounding


def _axes(size: int) -> Floats:
    return np.vstack([np.eye(size), -np.eye(size)])


def _unit_rows(rows: Floats, limits: Floats) -> tuple[Floats, Floats]:
    lengths = np.linalg.norm(rows, axis=1)
    if (limits[lengths == 0] < 0).any():
        raise InputError("A and b describe an empty set")
    return rows[lengths > 0] / lengths[lengths > 0, None], limits[lengths > 0] / lengths[lengths > 0]


def _maximisers(rows: Floats, limits: Floats, directions: Floats) -> Floats:
    programs = LinearPrograms(*_unit_rows(rows, limits))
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
