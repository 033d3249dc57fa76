"""A variable for the concentration of a stream that a model splits by fractions.

Such a model multiplies a flow f and the mass m in it by the same fractions s_j, in rows  w_j = f s_j.
Where the linear rows bound the ratio c = m / f, each product  m s_j  is  c w_j,  given a new row  m = c f.
Branching on c then tightens all the outlets at once, where before each fraction had to be narrowed.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from bnbqcqp.presolve.extension import linear_part, with_variables
from bnbqcqp.presolve.reduction import Presolved
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.lifting import Lifting
from bnbqcqp.tighten.propagation import Propagator

# So many variables are tried as flows, each by a propagation.
MOST_FLOWS = 200

# For each factor p and q of a row  w = p q:  the variable w, and the place of the product's term.
Outlets = dict[int, dict[int, tuple[int, int]]]


def with_ratios(problem: Problem, clock: Clock) -> Presolved | None:
    """The problem with the ratios as its last variables, or None if it has none."""
    rows, size, outlets = problem.rows, problem.size, _outlets(problem)
    ratios = _bounded_ratios(problem, _streams(problem, outlets), clock) if outlets else []
    if not ratios:
        return None
    # No flow is a mass, so no row comes to rest on itself.
    first, second = rows.first.copy(), rows.second.copy()
    mass, flow, most = (np.array(part) for part in zip(*ratios, strict=True))
    for k in range(len(ratios)):
        for fraction, (_, term) in outlets[mass[k]].items():
            first[term], second[term] = outlets[flow[k]][fraction][0], size + k
    new, ones = np.arange(len(ratios)), np.ones(len(ratios))
    rewritten = Quadratics.from_terms(
        rows.count + len(new),
        np.append(rows.row, np.tile(rows.count + new, 2)),
        np.concatenate([first, ONE * ones, flow]),
        np.concatenate([second, mass, size + new]),
        np.concatenate([rows.coefficient, -ones, ones]),
    )

    def values(x: Floats) -> Floats:
        return np.clip(np.divide(x[mass], x[flow], out=0 * ones, where=x[flow] > 0), 0.0, most)

    return with_variables(problem, "ratio", (0 * ones, most), rewritten, 0.0, values)


def _outlets(problem: Problem) -> Outlets:
    rows = problem.rows
    is_pair = (np.bincount(rows.row, minlength=rows.count) == 2) & (problem.row_lower == 0)
    heads = np.searchsorted(rows.row, np.flatnonzero(is_pair & (problem.row_upper == 0)))
    w, p, q = rows.second[heads], rows.first[heads + 1], rows.second[heads + 1]
    chosen = (rows.first[heads] == ONE) & (w != ONE) & (p != ONE) & (p != q)
    chosen &= rows.coefficient[heads] == -rows.coefficient[heads + 1]
    outlets: Outlets = defaultdict(dict)
    for product, left, right, term in np.column_stack([w, p, q, heads + 1])[chosen].tolist():
        outlets[left][right] = outlets[right][left] = product, term
    return outlets


def _streams(problem: Problem, outlets: Outlets) -> list[list[int]]:
    """Groups of nonnegative variables with the same fractions, and more fractions than members."""
    groups = defaultdict(list)
    for variable, fractions in outlets.items():
        if problem.lower[variable] >= 0 and not problem.integer[variable]:
            groups[frozenset(fractions)].append(variable)
    return [group for fractions, group in groups.items() if 1 < len(group) < len(fractions)]


def _bounded_ratios(problem: Problem, streams: list[list[int]], clock: Clock) -> list[tuple[int, int, float]]:
    """Each mass with its flow and their largest ratio.

    The feasible points lie in a cone. So a bound on m where f <= 1 in that cone shows  m <= bound * f.
    """
    if not 0 < sum(map(len, streams)) <= MOST_FLOWS:
        return []
    cone, ratios = _cone(problem), []
    propagator = Propagator(cone)
    for group in streams:
        for flow in group:
            upper = cone.upper.copy()
            upper[flow] = 1.0
            box = propagator.tighten(cone.lower, upper)
            masses = [mass for mass in group if mass != flow and box is not None and box[1][mass] < np.inf]
            if box is not None and masses:
                ratios += [(mass, flow, _largest(propagator.lifting, box, mass, clock)) for mass in masses]
                break
    return ratios


def _cone(problem: Problem) -> Problem:
    """The linear rows and the bounds, with each side moved outwards to 0 or to infinity."""
    cone = replace(
        problem,
        lower=np.where(problem.lower >= 0, 0.0, -np.inf),
        upper=np.where(problem.upper <= 0, 0.0, np.inf),
        integer=np.zeros(problem.size, dtype=bool),
        objective=Quadratics.zeros(1),
        row_lower=np.where(problem.row_lower >= 0, 0.0, -np.inf),
        row_upper=np.where(problem.row_upper <= 0, 0.0, np.inf),
    )
    return linear_part(cone)


def _largest(cone: Lifting, box: tuple[Floats, Floats], variable: int, clock: Clock) -> float:
    """A checked bound on the variable over the rows in the box."""
    from bnbqcqp.backends.highs import Simplex  # most designs never load HiGHS
    from bnbqcqp.tighten.duals import program_of, repaired_bound

    cost, simplex = np.zeros(cone.columns), Simplex(clock)
    cost[variable] = -1.0
    program = program_of(cone, cost, *box)
    simplex.load(program)
    _, point, duals = simplex.solve(afresh=True)
    return min(-repaired_bound(program, duals, point).value, box[1][variable])
