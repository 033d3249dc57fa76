"""Moving a nearly feasible point into the tolerance.

Relaxations and local solvers are accurate beside the size of a row's terms, and the tolerance is absolute.
So each round evaluates the misses exactly, and takes the shortest step (in the 1-norm) that mends the
linearised constraints. The step's LP is magnified until the worst miss is 1: this is iterative refinement.
A PSD constraint asks that its matrix, in the basis of its small eigenvectors, be diagonally dominant.

Nothing is claimed here. The caller checks the result.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.derivatives import jacobian, slopes_at
from bnbqcqp.certify.feasibility import (
    block_scale,
    is_feasible,
    row_excess,
    row_figures,
    row_scales,
    snap,
    spectrum,
)
from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock

# A point that misses by more than this share of a row's terms is no near miss.
NEAR = 1e-4
ROUNDS = 8
# Shares of the tolerance: a smaller miss may stay as it is, and an equation may be given a smaller one.
SETTLED, DISAGREEMENT = 0.5, 0.05
# No variable moves further than this many times the worst miss, each for its size.
LONGEST_STEP = 1e6
# Eigenvalues up to this many times the miss could turn negative in a step.
ENDANGERED = 1e3
# The LP has a dense row for each pair of these, so a PSD constraint gets at most so many entries in it.
MOST_PSD_ENTRIES = 2e6
# How many neighbouring doubles are tried to meet an equation that no single variable can, and in how many.
MOST_NEIGHBOURS, MOST_COARSE_EQUATIONS = 2**16, 50
# With up to this many columns, our own simplex method is done before HiGHS is set up.
OWN_COLUMNS = 200


class Linearised(NamedTuple):
    """`lower <= slopes(step, helpers) <= upper` for some helpers >= 0, each to within `allowed`.

    The helpers are the variables of `slopes` beyond those of the step.
    """

    slopes: Quadratics
    lower: Floats
    upper: Floats
    allowed: Floats


def relative_miss(problem: Problem, x: Floats) -> float:
    """The worst miss of a constraint beside its largest term, at a point in the box: quick, not exact."""
    with np.errstate(over="ignore", invalid="ignore"):
        values, _, scales = row_figures(problem.rows, x)
        misses = [np.maximum(problem.row_lower - values, values - problem.row_upper) / scales]
        misses += [-spectrum(block, x)[0][:1] / block_scale(block, x) for block in problem.psd]
    worst = float(np.concatenate(misses).max(initial=0.0))
    return np.inf if np.isnan(worst) else worst


def polished(problem: Problem, x: Floats, tolerance: float, clock: Clock) -> tuple[Floats, bool]:
    """A point near x with the same integers, and whether it is feasible."""
    movable = ~problem.integer & (problem.lower < problem.upper)
    with np.errstate(all="ignore"):
        for _ in range(ROUNDS):
            step = _step(problem, x, movable, tolerance, clock) if movable.any() else None
            if step is None:
                break
            x = snap(problem, x + step)
            if is_feasible(problem, x, tolerance):
                return x, True
            # These have come as near as doubles allow, and leave the rest to finer variables.
            movable &= (step == 0) | (np.abs(step) > np.spacing(np.abs(x)))
        x = _through_neighbours(problem, x, tolerance)
    return x, is_feasible(problem, x, tolerance)


def lacks_digits(problem: Problem, x: Floats, tolerance: float) -> bool:
    """Whether the point misses only equations, each by less than its last digits change them."""
    miss = np.maximum(*row_excess(problem, x))
    blur = abs(jacobian(problem.rows, x)) @ (np.spacing(np.abs(x)) * ~problem.integer)
    missed = miss > tolerance
    return bool(
        missed.any() and ((problem.row_lower == problem.row_upper) & (miss <= 2 * blur))[missed].all()
    )


def _step(problem: Problem, x: Floats, movable: Flags, tolerance: float, clock: Clock) -> Floats | None:
    below, above = row_excess(problem, x)
    allowed = tolerance * np.minimum(1.0, row_scales(problem.rows, x))
    parts = [Linearised(slopes_at(problem.rows, x), below, -above, allowed)]
    for block in problem.psd:
        taken = max(len(x), *(part.slopes.second.max(initial=0) + 1 for part in parts))
        parts.append(_dominance(block, x, tolerance, int(taken)))
    slopes = Quadratics.stack([part.slopes for part in parts])
    lower, upper, allowed = (np.concatenate([part[k] for part in parts]) for k in (1, 2, 3))
    helpers = np.zeros(max(0, slopes.second.max(initial=0) + 1 - len(x)))
    # Where rounding the point would undo the step, an inequality aims that far inside.
    blur = slopes.sum_by_row(np.abs(slopes.terms_at(np.append(np.spacing(np.abs(x)) * movable, helpers))))
    margin = np.minimum(np.where(blur > SETTLED * allowed, blur, 0.0), (upper - lower) / 2)
    units, box = step_frame(problem, x, movable)
    slopes = slopes.with_coefficients(slopes.terms_at(np.append(units, helpers + 1)))
    # Equations that repeat each other may disagree in their last digits.
    for inside in (margin, np.where(lower == upper, -DISAGREEMENT * allowed, 0.0)):
        low, high = lower + inside, upper - inside
        settled = (lower <= SETTLED * allowed) & (-upper <= SETTLED * allowed)
        low, high = (
            np.where(settled, np.minimum(low, 0.0), low),
            np.where(settled, np.maximum(high, 0.0), high),
        )
        move = shortest_step(Linearised(slopes, low, high, allowed), *box, clock)[0]
        if move is not None:
            return move * units
    return None


def step_units(problem: Problem, x: Floats) -> Floats:
    """The size by which each variable's step is measured."""
    return np.minimum(problem.upper - problem.lower, np.maximum(1.0, np.abs(x)))


def step_frame(problem: Problem, x: Floats, movable: Flags) -> tuple[Floats, tuple[Floats, Floats]]:
    """Those units, with 0 for the variables that stay, and the box of the step in them."""
    units = np.where(movable, step_units(problem, x), 0.0)
    lower, upper = (np.where(movable, (side - x) / units, 0.0) for side in (problem.lower, problem.upper))
    return units, (lower, upper)


def shortest_step(
    rows: Linearised, lower: Floats, upper: Floats, clock: Clock, longest: float = LONGEST_STEP
) -> tuple[Floats | None, Floats]:
    """The step of least 1-norm between `lower` and `upper`, or None and a Farkas ray, which may be 0."""
    from bnbqcqp.backends.highs import LinearProgram, Simplex
    from bnbqcqp.backends.simplex import OwnSimplex  # most designs never load these

    slopes, size = rows.slopes, len(lower)
    moves = slopes.second < size
    norms = slopes.max_by_row(slopes.coefficient * moves)
    norms = np.where(norms > 0, norms, rows.allowed)
    worst = (np.maximum(rows.lower, -rows.upper) / norms).max(initial=0.0)
    if not 0 < worst < np.inf:
        return None, np.zeros(len(norms))
    # The columns are the rises of the variables that occur, their falls, and the helpers.
    is_used = np.bincount(slopes.second[moves], minlength=size) > 0
    count, value = np.count_nonzero(is_used), slopes.coefficient / norms[slopes.row]
    helper = slopes.second[~moves] - size
    largest = np.zeros(helper.max(initial=-1) + 1)
    np.maximum.at(largest, helper, np.abs(value[~moves]))
    rise, row = (is_used.cumsum() - 1)[slopes.second[moves]], slopes.row[moves]
    matrix = Quadratics.linear(
        slopes.count,
        np.concatenate((row, row, slopes.row[~moves])),
        np.concatenate((rise, rise + count, helper + 2 * count)),
        np.concatenate((value[moves], -value[moves], value[~moves] / largest[helper])),
    )
    room = np.minimum(np.concatenate((upper[is_used], -lower[is_used])) / worst, longest)
    room, cost = np.concatenate((room, largest + np.inf)), np.concatenate((np.ones(2 * count), 0 * largest))
    start = matrix.row.searchsorted(np.arange(matrix.count + 1)).astype(np.int32)
    pattern = start, matrix.second.astype(np.int32), matrix.coefficient.copy()
    sides = rows.lower / norms / worst, rows.upper / norms / worst
    is_small = 0 < len(cost) <= OWN_COLUMNS and not len(helper) and np.isfinite(value).all()
    simplex = OwnSimplex(clock, len(cost)) if is_small else Simplex(clock)
    simplex.load(LinearProgram(cost, np.zeros(len(cost)), room, *pattern, *sides))
    solution = simplex.solve(afresh=not is_small)
    if is_small and solution.outcome != "solved":
        solution = simplex.solve(afresh=True)
    if solution.outcome != "solved":
        return None, solution.duals / norms * (solution.outcome == "infeasible")
    step = np.zeros(size)
    step[is_used] = worst * (solution.point[:count] - solution.point[count : 2 * count])
    return step, np.zeros(len(norms))


def _dominance(block: PsdConstraint, x: Floats, tolerance: float, first_helper: int) -> Linearised:
    """B = V'MV has B_ab = p_ab - q_ab off the diagonal, and B_aa >= the sum of p_ab + q_ab."""
    eigenvalues, vectors = spectrum(block, x)
    allowed = tolerance * min(1.0, block_scale(block, x))
    endangered = int((eigenvalues < ENDANGERED * max(-eigenvalues[0], allowed)).sum())
    count = min(endangered, int(np.sqrt(2 * MOST_PSD_ENTRIES / max(block.entries.count, len(x)))))
    (a, b), (i, j) = np.tril_indices(count), np.tril_indices(block.size)
    weights = vectors[i][:, a] * vectors[j][:, b] + (i != j)[:, None] * vectors[j][:, a] * vectors[i][:, b]
    dense = (jacobian(block.entries, x).T @ weights).T
    row, variable = np.nonzero(dense)
    off, diagonal = np.flatnonzero(a != b), np.flatnonzero(a == b)
    helped = np.concatenate([off, diagonal[a[off]], diagonal[b[off]]])
    p, signs = first_helper + np.tile(np.arange(len(off)), 3), np.repeat([1.0, -1.0, -1.0], len(off))
    slopes = Quadratics.linear(
        len(a),
        np.concatenate([row, helped, helped]),
        np.concatenate([variable, p, p + len(off)]),
        np.concatenate([dense[row, variable], signs, -np.abs(signs)]),
    )
    lower, upper = np.where(a == b, -eigenvalues[a], 0.0), np.where(a == b, np.inf, 0.0)
    return Linearised(slopes, lower, upper, np.full(len(a), allowed))


def _through_neighbours(problem: Problem, x: Floats, tolerance: float) -> Floats:
    """Meet equations that each variable's last digit overshoots, by moving two against each other."""
    slopes, x = jacobian(problem.rows, x), x.copy()
    is_equation = problem.row_lower == problem.row_upper
    residual = row_excess(problem, x)[1]
    missed = np.flatnonzero(is_equation & (np.abs(residual) > tolerance))
    crowding = (slopes[np.flatnonzero(is_equation)] != 0).sum(axis=0)
    digit, movable = np.spacing(np.abs(x)), ~problem.integer & (problem.lower < x) & (x < problem.upper)
    for row in missed if len(missed) <= MOST_COARSE_EQUATIONS else ():
        effect = slopes[[row]].toarray().ravel() * digit
        usable = np.flatnonzero(movable & (effect != 0))
        if len(usable) < 2 or abs(residual[row]) > MOST_NEIGHBOURS * np.abs(effect[usable]).max():
            break
        pair = usable[np.argsort(crowding[usable], kind="stable")[:2]]
        fine, coarse = pair[np.argsort(np.abs(effect[pair]))]
        counts = np.outer(np.arange(MOST_NEIGHBOURS // 2), [1, -1]).ravel()
        answers = -(residual[row] + counts * effect[coarse]) / effect[fine]
        best = np.argmax(np.abs((answers - np.round(answers)) * effect[fine]) < SETTLED * tolerance)
        moves = np.array([np.round(answers[best]), counts[best]]) * digit[[fine, coarse]]
        x[[fine, coarse]] += moves
        residual = residual + slopes[:, [fine, coarse]] @ moves
        movable[pair] = False
    return snap(problem, x)
