"""Planes that are nonnegative wherever a convex row g(x) = (1, x)' M (1, x) <= 0 holds in a box.

For any point p,  g(p) + g'(p) (x - p) = g(x) - (x - p)' Q (x - p),  where Q is the quadratic part of M.
The last term is at least -deficit * sum_j Q_jj (x_j - p_j)^2, so the tangent at p holds once that and its
rounding error are added to it. Both are bounded over the box: the row need not be exactly convex.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.tolerances import sum_error
from bnbqcqp.support.arrays import Floats, Ints

# With a unit diagonal, a row with a lower eigenvalue is not worth treating as convex.
MOST_DEFICIT = 1e-10
# With a lower least eigenvalue the row is too close to a cylinder to have a useful centre.
LEAST_DEFINITE = 1e-7


class ConvexRow(NamedTuple):
    """(1, x)' matrix (1, x) <= 0 over `variables`. `centre` is its deepest point, if it is an ellipsoid."""

    variables: Ints
    matrix: Floats
    deficit: float
    centre: Floats | None


def as_convex_row(variables: Ints, matrix: Floats) -> ConvexRow | None:
    """None unless the row is convex, judged with a unit diagonal so that units do not matter."""
    diagonal = np.diag(matrix)[1:]
    curved = diagonal > 0
    if not curved.any() or matrix[1:, 1:][~curved].any():
        return None
    roots = np.sqrt(diagonal[curved])
    scaled = matrix[1:, 1:][np.ix_(curved, curved)] / roots / roots[:, None]
    if not np.abs(scaled).max() < 2:
        return None
    spectrum = np.linalg.eigvalsh(scaled)
    if spectrum[0] < -MOST_DEFICIT:
        return None
    deficit = max(0.0, sum_error(4 * len(roots)) * spectrum[-1] - spectrum[0])
    if not (curved.all() and spectrum[0] > LEAST_DEFINITE):
        return ConvexRow(variables, matrix, deficit, None)
    return ConvexRow(variables, matrix, deficit, np.linalg.solve(scaled, -matrix[0, 1:] / roots) / roots)


def tangent_planes(row: ConvexRow, points: Floats, centre: Floats, radius: Floats) -> Floats:
    """One linear form in (1, x) for each of the points (1, p). The box is of (1, x) too."""
    planes = -2 * points @ row.matrix
    planes[:, 0] += ((points @ row.matrix) * points).sum(axis=1)
    sizes = np.abs(points) + 2 * (np.abs(centre) + radius)
    # This also covers the caller, who scales each plane and writes it in a frame.
    rounding = sum_error(4 * len(centre)) * ((np.abs(points) @ np.abs(row.matrix)) * sizes).sum(axis=1)
    distances = (np.abs(points - centre) + radius)[:, 1:]
    planes[:, 0] += rounding + row.deficit * distances**2 @ np.diag(row.matrix)[1:]
    return planes
