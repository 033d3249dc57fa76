"""A polyhedron {v : A v <= b} in normal form.

Each row is first loosened by the rounding of its terms, so the set has an interior even if it has equations.
LPs propose a frame, in which a row that is thin has an axis of its own. For any multipliers y >= 0, the
points of the cube with rows @ u <= limits have

    d . u <= y . limits + |d - y rows|_1.

That is the support function. Where it stays below 1 along every axis, the polyhedron cannot leave the cube.
An axis that is no longer than the rounding is no input: it is charged as the thickness of the set.
"""

import numpy as np
from scipy import linalg

from bnbqcqp.certify.tolerances import ROUNDING, sum_error
from bnbqcqp.support.arrays import EPSILON, Flags, Floats
from bnbqcqp.support.errors import InputError
from pep_models.verification.circuits.directions import LinearPrograms
from pep_models.verification.circuits.regions import Cube, Region

# A row whose slack never passes this share of its range in the bounding box is thin: LPs can hardly see it.
THIN = 1e-5
# So is one whose slack is at most this many times its rounding.
THIN_ROUNDINGS = 20
# An axis that grows by this factor when the rows are loosened twice as much owes its length to that.
FLAT_GROWTH = 1.2
# Of rows with unit length, one that lies this near the span of others is a combination of them.
DEPENDENT = 1e-10
# The bounding box comes from inexact LPs, so it is widened by the first of these shares that proves enough.
BOX_MARGINS = (1e-6, 1e-3, 1.0)
# The rounding is that of entries this many times as far out as the frame, which leaves room for a margin.
FRAME_ROOM = 5.0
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
            slacks = np.maximum(self.limits - points @ self.rows.T, ROUNDING)
            rates = directions @ self.rows.T / slacks
            points += random.uniform(1 / rates.min(axis=1), 1 / rates.max(axis=1))[:, None] * directions
        return self.pull_inside(points)


def normal_form(rows: Floats, limits: Floats) -> tuple[Floats, Floats, Region, Floats]:
    """A center, a basis, a region and a thickness: the polyhedron lies that near center + basis @ region."""
    center, scale = _frame(rows, limits)
    slacks = _slacks(rows, limits, center)
    steps = scale * _maximisers(rows * scale, slacks, np.vstack([_axes(len(center)), -rows * scale]))
    # Each row's slack is largest at one of the corners, so it is positive at their mean or nowhere.
    room, center = (slacks - steps @ rows.T).max(axis=0), center + steps.mean(axis=0)
    sizes = np.abs(center) + scale
    rounding = _rounding(rows, limits, sizes)
    room = np.maximum(room, rounding)
    basis = scale[:, None] * _turned(rows * scale, room, room < THIN_ROUNDINGS * rounding)
    local, axes = rows @ basis, _axes(len(center))
    # The first look finds how large the entries get in this frame, and the second loosens the rows for that.
    slacks = np.maximum(limits - rows @ center + rounding / 2, room / len(steps))
    narrow = _maximisers(local, slacks, axes)
    sizes = np.maximum(sizes, np.abs(center) + FRAME_ROOM * np.abs(basis) @ np.abs(narrow).max(axis=0))
    slacks += _rounding(rows, limits, sizes) - rounding / 2
    corners = _maximisers(local, slacks, axes)
    extent, is_flat = (
        np.abs(corners).max(axis=0),
        np.ptp(corners, axis=0) > FLAT_GROWTH * np.ptp(narrow, axis=0),
    )
    for margin in BOX_MARGINS:
        reach = (1 + np.maximum(margin, is_flat)) * extent
        is_covered = (np.abs(center) + np.abs(basis) @ reach <= sizes).all()
        if is_covered and _in_cube(local * reach, slacks).support(axes)[0].max() < 1 - ROUNDING:
            spare, thickness = (np.abs(x) @ (reach * is_flat) for x in (local, basis))
            region = Cube(0) if is_flat.all() else _in_cube((local * reach)[:, ~is_flat], slacks + spare)
            return center, (basis * reach)[:, ~is_flat], region, thickness
    raise InputError("A and b describe a set that is too thin or too long to be enclosed")


def _in_cube(rows: Floats, limits: Floats) -> Polytope:
    """Without the rows that hold in the whole cube."""
    matters = np.abs(rows).sum(axis=1) >= limits
    return Polytope(*_unit_rows(rows[matters], limits[matters]))


def _turned(rows: Floats, room: Floats, is_rounding: Flags) -> Floats:
    """A basis whose first axes each belong to a thin row, and span its room."""
    lengths, own_rows = np.linalg.norm(rows, axis=1), list[int]()
    thin = np.flatnonzero((room < THIN * lengths) | (is_rounding & (lengths > 0)))
    across = np.eye(rows.shape[1])
    for row in thin[np.argsort(room[thin] / lengths[thin], kind="stable")].tolist():
        if np.linalg.norm(rows[row] @ across) > DEPENDENT * lengths[row]:
            own_rows.append(row)
            across = across @ linalg.null_space(rows[[row]] @ across)
    normals = np.linalg.pinv(rows[own_rows] / lengths[own_rows, None]) * (room[own_rows] / lengths[own_rows])
    return np.hstack([normals, across])


def _frame(rows: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Roughly the center and half-widths of the bounding box. An LP's tolerances suit only this frame."""
    center, scale, sizes = np.zeros(rows.shape[1]), _column_units(rows), np.abs(rows)
    scale *= np.abs(_unit_rows(rows * scale, limits)[1]).max(initial=0.0) or 1.0
    for _ in range(MOST_ZOOMS):
        steps = scale * _maximisers(rows * scale, _slacks(rows, limits, center), _axes(len(center)))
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


def _rounding(rows: Floats, limits: Floats, sizes: Floats) -> Floats:
    """Of each row's data and of its slack, at points whose entries have these sizes."""
    return ((rows != 0).sum(axis=1) + 3) * EPSILON / 2 * (np.abs(limits) + np.abs(rows) @ sizes)


def _slacks(rows: Floats, limits: Floats, point: Floats) -> Floats:
    return limits - rows @ point + _rounding(rows, limits, np.abs(point))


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
