"""Whether a point that passes the tolerance lies next to one that meets its rows exactly.

At w = 3e-8, r = 9e8 and p = 0, the rows w = p and w r = 27 both hold to the tolerance, and so does
x y z = 3e-8 at the origin. Such points say nothing of the optimum. One test finds them, however many rows
magnify the miss: a Newton step onto all the rows must shrink the misses and hardly change the objective.
Where it does change it, the steps go on, and their end takes the place of the point.

Where no step exists, the rows disagree, as 3 x = 1 and x = 0.3333333 do. The point stands if that is small
beside their terms, and whichever one of them had to bear it would still nearly hold.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.derivatives import slopes_at
from bnbqcqp.certify.decimals import stray_sides
from bnbqcqp.certify.feasibility import (
    along,
    is_feasible,
    row_excess,
    row_figures,
    row_scales,
    snap,
    spectrum,
)
from bnbqcqp.certify.tolerances import ROUNDING, STRAY
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.search.polish import NEAR, ROUNDS, Linearised, polished, shortest_step, step_frame
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock

# Rounding excuses the miss of an inequality only up to this share of the tolerance, as a point can be inside.
EXCUSED_SHARE = 1e-3
# A row that had to bear a whole disagreement may miss by this many tolerances.
MOST_BORNE = 1e3
# An entry of a Farkas ray's combination of the rows is noise below this share of its terms.
RAY_NOISE = 1e-9
# Where rows only touch, as x^2 <= 0, each step leaves a quarter of the miss. So many steps show that.
TOUCHING_SHARES, TOUCHING_STEPS = (0.2, 0.3), 3
# The test may pass the time limit by this much, so that a start is judged under any limit.
LEAST_SECONDS = 1.0


class Stakes(NamedTuple):
    """What a change of the minimised objective means."""

    value: Callable[[Floats], float]
    ceiling: float  # a point of this value is of no use
    slight: float  # hardly a change
    touching: float  # what a point may gain where rows only touch, which no relaxation could take back


class _Misses(NamedTuple):
    """For each row: its excess on either side, the size of its terms, and the miss that is rounding."""

    below: Floats
    above: Floats
    sizes: Floats
    rounding: Floats

    @staticmethod
    def at(problem: Problem, x: Floats, tolerance: float) -> "_Misses":
        rows, (below, above) = problem.rows, row_excess(problem, x)
        side = np.abs(np.where(below > above, problem.row_lower, problem.row_upper))
        sizes = row_figures(rows, x).sizes + np.where(side < np.inf, side, 0.0)
        most = np.where(problem.row_lower == problem.row_upper, np.inf, EXCUSED_SHARE * tolerance)
        return _Misses(below, above, sizes, np.minimum(ROUNDING * sizes, most))

    @property
    def real(self) -> Floats:
        """The misses that are more than rounding, and 0 for the other rows."""
        miss = np.maximum(self.below, self.above)
        return np.where(miss > self.rounding, miss, 0.0)


def sound_point(problem: Problem, x: Floats, tolerance: float, stakes: Stakes, clock: Clock) -> Floats | None:
    """For a feasible x: itself, or a feasible point that its steps lead to, or None."""
    if not (problem.rows.count or problem.psd):
        return x
    clock = Clock(max(clock.remaining(), LEAST_SECONDS)) if clock.remaining() < LEAST_SECONDS else clock
    excused = np.zeros(problem.rows.count + len(problem.psd), dtype=bool)
    touching: list[Floats] = []
    with np.errstate(all="ignore"):
        local, feasible = _with_matrix_rows(problem, x), True
        misses = _Misses.at(local, x, tolerance)
        for _ in range(ROUNDS):
            step = _newton_step(local, x, misses, excused, tolerance, clock)
            if step is None or not step.any():
                return x if feasible and step is not None else None
            moved = snap(problem, x + step)
            if problem.psd and not is_feasible(problem, moved, tolerance):
                moved = polished(problem, moved, tolerance, clock)[0]
            # A step below the spacing of doubles still has its price.
            slope = slopes_at(problem.objective, x)(step)[0] * (-1 if problem.maximize else 1)
            value = stakes.value(x)
            loss = max(stakes.value(moved) - value, slope)
            if not value + loss < stakes.ceiling:
                return None
            after, lands = _Misses.at(local, moved, tolerance), is_feasible(problem, moved, tolerance)
            share = _share_left(local, x, misses.real * ~excused, after.real * ~excused)
            if feasible and lands and loss <= stakes.slight and (share <= 0.5 or (moved == x).all()):
                return moved if _is_coarse(local, x, misses, excused) else x
            if problem.psd:
                after = _Misses.at(renewed := _with_matrix_rows(problem, moved), moved, tolerance)
                share, local = _share_left(local, x, misses.real * ~excused, after.real * ~excused), renewed
            is_slow = feasible and TOUCHING_SHARES[0] <= share <= TOUCHING_SHARES[1]
            touching = [*touching, x][-TOUCHING_STEPS:] if is_slow else []
            is_touching = len(touching) == TOUCHING_STEPS
            if is_touching and stakes.value(moved) - stakes.value(touching[0]) <= stakes.touching:
                return touching[0]
            x, misses, feasible = moved, after, lands
    return None


def _with_matrix_rows(problem: Problem, x: Floats) -> Problem:
    """With a row v'Mv >= 0 for each PSD constraint, where v is the vector of its least eigenvalue at x."""
    if not problem.psd:
        return problem
    rows = [along(block, spectrum(block, x)[1][:, 0]) for block in problem.psd]
    return replace(
        problem,
        rows=Quadratics.stack([problem.rows, *rows]),
        row_lower=np.append(problem.row_lower, np.zeros(len(rows))),
        row_upper=np.append(problem.row_upper, np.full(len(rows), np.inf)),
        row_names=(),
    )


def _share_left(problem: Problem, x: Floats, before: Floats, after: Floats) -> float:
    """The most that a step leaves of a miss. Rows that were met are held against the worst miss."""
    scales = row_scales(problem.rows, x)
    worst = (before / scales).max()
    return float((after / np.where(before > STRAY * worst * scales, before, worst * scales)).max())


def _is_coarse(problem: Problem, x: Floats, misses: _Misses, excused: Flags) -> bool:
    """Whether some miss is a notable part of its row, as that of x >= 1e-8 at 0."""
    allowed = NEAR * misses.sizes + STRAY * np.minimum(1.0, row_scales(problem.rows, x))
    return bool((misses.real > allowed)[~excused].any())


def _newton_step(
    problem: Problem, x: Floats, misses: _Misses, excused: Flags, tolerance: float, clock: Clock
) -> Floats | None:
    """The shortest step onto the linearised rows. Rows that disagree harmlessly are added to `excused`."""
    step, missed = np.zeros(len(x)), misses.real > 0
    if not (missed & ~excused).any():
        return step
    rows, movable = problem.rows, ~problem.integer & (problem.lower < problem.upper)
    (units, box), slopes = step_frame(problem, x, movable), slopes_at(rows, x)
    slopes = slopes.with_coefficients(slopes.terms_at(units))
    allowed = tolerance * np.minimum(1.0, row_scales(rows, x))
    harmless = tolerance * misses.sizes + 2 * np.abs(stray_sides(problem, STRAY))
    stuck = missed & (np.bincount(slopes.row, minlength=rows.count) == 0)
    if (misses.real > harmless)[stuck].any():
        return None
    excused |= stuck
    room = misses.rounding / 2 * (problem.row_lower == problem.row_upper)
    for _ in range(ROUNDS):
        if not (missed & ~excused).any():
            break
        low, high, stays = misses.below - room, room - misses.above, excused | ~missed
        low, high = np.where(stays, np.minimum(low, 0.0), low), np.where(stays, np.maximum(high, 0.0), high)
        linearised = Linearised(slopes, low, high, allowed)
        move, ray = shortest_step(linearised, *box, clock, longest=np.inf)
        if move is not None:
            return move * units
        if not _is_harmless(linearised, box, ray, harmless):
            return None
        excused |= ray != 0
    return step


def _is_harmless(rows: Linearised, box: tuple[Floats, Floats], ray: Floats, harmless: Floats) -> bool:
    """Judge the disagreement that a Farkas ray shows."""
    used, slopes = ray != 0, rows.slopes
    terms = slopes.coefficient * ray[slopes.row]
    pushes, sizes = (np.bincount(slopes.second, part, len(box[0])) for part in (terms, np.abs(terms)))
    binds = np.abs(pushes) > RAY_NOISE * sizes
    disagreement = ray[used] @ np.where(ray > 0, rows.lower, rows.upper)[used]
    disagreement -= pushes[binds] @ np.where(pushes > 0, box[1], box[0])[binds]
    weakest = (np.abs(ray) * rows.allowed)[used].min(initial=np.inf)
    return bool(0 < disagreement <= min(np.abs(ray) @ harmless, MOST_BORNE * weakest))
