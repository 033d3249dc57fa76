"""Checking a local solution by the worst cases of its neighbours.

A descent follows estimates, and can end where the true value still falls: in a very narrow valley, or next to
methods whose worst case is infinite. Here every value is a checked guarantee.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats
from pep_models.analysis.checked import Checked
from pep_models.analysis.guarantee import Stop
from pep_models.design.family import Family

# The lengths of probes, as shares of each parameter.
STEPS = (1e-1, 1e-3)
# Where the shorter probe raises the value by STEEP, the valley is narrow and gets a probe this much shorter.
STEEP, SHORTER = 0.1, 1e-2
# A value that is lower by this share has fallen.
FALL = 1e-5
# A parameter stands at a wall if a change by this share makes the worst case infinite.
WALL = 1e-4
# The simplex search serves up to this many parameters, with this many evaluations for each.
SIMPLEX_SIZE, SIMPLEX_EVALUATIONS = 6, 80
SIMPLEX_RESOLUTION = 1e-7

Value = Callable[[Floats], float]


class Probed(NamedTuple):
    """`lower` is a better method, if one was found. `walls` is 1 or -1 on the side of a parameter's wall."""

    lower: Floats | None
    walls: Floats


def probe(family: Family, point: Checked, value: Value, stop: Stop) -> Probed:
    """Try moves along the axes, and follow the first along which the value falls."""
    start, lengths, walls = point.parameters, _lengths(family, point.parameters), np.zeros(len(family.names))
    axes = np.eye(len(start))[family.moving]
    for move in [step * direction for direction in (*axes, *-axes) for step in STEPS]:
        trial = np.clip(start + move * lengths, family.lower, family.upper)
        if stop() or np.array_equal(trial, start):
            continue
        reached, is_short = value(trial), np.abs(move).max() < STEPS[0] / 2
        if is_short and point.value + STEEP * abs(point.value) < reached < math.inf:
            reached = value(trial := start + SHORTER * (trial - start))
        if reached < point.value - FALL * abs(point.value):
            return Probed(_follow(family, start, trial, reached, value, stop), walls)
        if reached == math.inf and is_short and value(start + WALL * np.sign(move) * lengths) == math.inf:
            walls += np.sign(move)
    return Probed(None, walls)


def simplex_search(family: Family, start: Floats, held: Flags, value: Value, stop: Stop) -> Floats:
    """Nelder and Mead's method on the parameters that are not `held`. It needs no slopes."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    free = np.flatnonzero(family.moving & ~held)
    if not 0 < len(free) <= SIMPLEX_SIZE:
        return start
    lengths, unit = _lengths(family, start)[free], abs(value(start)) or 1.0

    def moved(shares: Floats) -> Floats:
        parameters = start.copy()
        parameters[free] += shares * lengths
        return np.clip(parameters, family.lower, family.upper)

    inwards = np.where(family.upper - start > start - family.lower, 1.0, -1.0)[free]
    options = {
        "initial_simplex": np.vstack([np.zeros(len(free)), np.diag(STEPS[0] / 2 * inwards)]),
        "maxfev": SIMPLEX_EVALUATIONS * len(free),
        "xatol": SIMPLEX_RESOLUTION,
        "fatol": math.inf,
    }
    with np.errstate(invalid="ignore"):
        found = minimize(
            lambda shares: math.inf if stop() else value(moved(shares)) / unit,
            np.zeros(len(free)),
            method="Nelder-Mead",
            options=options,
        )
    return moved(found.x)


def _follow(family: Family, start: Floats, trial: Floats, reached: float, value: Value, stop: Stop) -> Floats:
    """Double the move while the value falls."""
    while not stop():
        further = np.clip(2 * trial - start, family.lower, family.upper)
        if not (lower := value(further)) < reached - FALL * abs(reached):
            break
        trial, reached = further, lower
    return trial


def _lengths(family: Family, parameters: Floats) -> Floats:
    """Each parameter's own size, or a share of a large change where it is near 0."""
    return np.maximum(np.abs(parameters), STEPS[0] * family.sizes(parameters))
