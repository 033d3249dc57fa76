"""Checking a local solution by the worst cases of its neighbours.

A descent follows estimates, and can end where the true value still falls: in a very narrow valley, or next to
methods whose worst case is infinite. Here every value comes from a solved SDP.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats
from pep_models.analysis.guarantee import Guarantee, Stop
from pep_models.design.task import Task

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


def probe(task: Task, point: Guarantee, value: Value, count: int, stop: Stop) -> Probed:
    """Try `count` moves, the most promising first, and follow the first along which the value falls."""
    start, lengths, walls = point.parameters, _lengths(task, point.parameters), np.zeros(len(task.names))
    slopes = _slopes(task, point) * lengths
    axes = np.eye(len(start))[task.moving]
    steepest = np.where(
        (start <= task.lower) & (slopes > 0) | (start >= task.upper) & (slopes < 0), 0, -slopes
    )
    directions = [*axes, *-axes]
    directions.sort(key=lambda direction: direction @ slopes)
    if len(axes) > 1 and steepest.any():
        directions.insert(0, steepest / np.abs(steepest).max())
    for move in [step * direction for direction in directions for step in STEPS][:count]:
        trial = np.clip(start + move * lengths, task.lower, task.upper)
        if stop() or np.array_equal(trial, start):
            continue
        reached, is_short = value(trial), np.abs(move).max() < STEPS[0] / 2
        if is_short and point.value + STEEP * abs(point.value) < reached < math.inf:
            reached = value(trial := start + SHORTER * (trial - start))
        if reached < point.value - FALL * abs(point.value):
            return Probed(_follow(task, start, trial, reached, value, stop), walls)
        is_short_axis = is_short and np.count_nonzero(move) == 1
        if (
            reached == math.inf
            and is_short_axis
            and value(start + WALL * np.sign(move) * lengths) == math.inf
        ):
            walls += np.sign(move)
    return Probed(None, walls)


def simplex_search(task: Task, start: Floats, held: Flags, value: Value, stop: Stop) -> Floats:
    """Nelder and Mead's method on the parameters that are not `held`. It needs no slopes."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    free = np.flatnonzero(task.moving & ~held)
    if not 0 < len(free) <= SIMPLEX_SIZE:
        return start
    lengths, unit = _lengths(task, start)[free], abs(value(start)) or 1.0

    def moved(shares: Floats) -> Floats:
        parameters = start.copy()
        parameters[free] += shares * lengths
        return np.clip(parameters, task.lower, task.upper)

    inwards = np.where(task.upper - start > start - task.lower, 1.0, -1.0)[free]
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


def _follow(task: Task, start: Floats, trial: Floats, reached: float, value: Value, stop: Stop) -> Floats:
    """Double the move while the value falls."""
    while not stop():
        further = np.clip(2 * trial - start, task.lower, task.upper)
        if not (lower := value(further)) < reached - FALL * abs(reached):
            break
        trial, reached = further, lower
    return trial


def _lengths(task: Task, parameters: Floats) -> Floats:
    """Each parameter's own size, or a share of a large change where it is near 0."""
    return np.maximum(np.abs(parameters), STEPS[0] * task.sizes(parameters))


def _slopes(task: Task, point: Guarantee) -> Floats:
    """The Lagrangian's derivative in the declared parameters: the worst case's, where that is smooth."""
    slopes = (
        point.weights
        @ task.dual.derivatives(point.parameters, np.append(point.multipliers, 1.0), point.weights)[0]
    )
    jacobian = task.constraints.jacobian(point.parameters)
    for k in range(-1, task.declared - len(slopes) - 1, -1):
        slopes -= slopes[k] * jacobian[k] / jacobian[k, k]
    return np.where(task.moving, slopes, 0.0)
