"""Guesses at a ray along which the problem is unbounded. The search checks each."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from bnbqcqp.certify.feasibility import Ray, snap
from bnbqcqp.problem import Problem
from bnbqcqp.support.arrays import Floats

# Entries below this share of a direction's largest are taken for noise.
NOISE = 1e-9
LARGEST_DENOMINATOR = 1000
MOST_AXES = 6


def guess_rays(
    problem: Problem, lp_ray: Floats | None, far: Floats | None, known: Floats | None
) -> Iterator[Ray]:
    """`far` is a distant point of the relaxation, and `known` a feasible point."""
    points = [snap(problem, point) for point in (known, far) if point is not None]
    trends = [] if lp_ray is None else [lp_ray]
    if far is not None:
        trends += [far] if known is None else [far - known, far]
    for trend in trends:
        for direction in _directions(problem, trend):
            yield from (Ray(point, direction) for point in points)


def _directions(problem: Problem, trend: Floats) -> Iterator[Floats]:
    trend = trend * np.isinf(np.where(trend > 0, problem.upper, problem.lower))
    if not trend.any() or not np.isfinite(trend).all():
        return
    trend = trend / np.abs(trend).max()
    trend[np.abs(trend) < NOISE] = 0.0
    yield trend
    yield _whole(trend, LARGEST_DENOMINATOR)
    yield _whole(trend, 10)
    for j in np.argsort(-np.abs(trend))[: min(MOST_AXES, np.count_nonzero(trend))]:
        yield np.sign(trend) * (np.arange(len(trend)) == j)


def _whole(trend: Floats, denominator: int) -> Floats:
    """A nearby direction in whole numbers."""
    values, places = np.unique(trend, return_inverse=True)
    fractions = [Fraction(value).limit_denominator(denominator) for value in values.tolist()]
    multiple = min(math.lcm(*(fraction.denominator for fraction in fractions)), 10**12)
    return np.array([float(round(fraction * multiple)) for fraction in fractions])[places]
