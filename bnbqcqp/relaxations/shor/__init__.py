"""The Shor relaxation with cuts, for dense quadratic forms. See docs/internals/shor-relaxation.md."""

from collections.abc import Sequence

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.search.relaxator import Plan
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock

__all__ = ["plan"]

# Every step takes an eigendecomposition of the first size, and products of matrices of the second.
MOST_DIMENSIONS, MOST_COORDINATES = 300, 700
# The LP's envelopes do well while each variable of a function meets fewer others than this, on average.
LEAST_DEGREE = 4.0
# Among binary variables triangle cuts make the relaxation pay on sparser forms too, once they are large.
LEAST_BINARY_DEGREE, LEAST_BINARIES = 3.0, 40
# Or else the functions together hold this share of all the products of their variables.
LEAST_DENSITY = 0.6
# Fewer multiplied variables, or a smaller share of all, make a small tree or a mostly linear problem.
LEAST_VARIABLES, LEAST_SHARE = 6, 1 / 3
# Setting up a node takes time in proportion to the terms, and does not look at the clock.
MOST_TERMS = 400_000
# The relaxation works relative to the box, so it cannot resolve much within a wider one.
WIDEST = 1e7


def plan(
    problem: Problem, options: Options, clock: Clock, products: Sequence[tuple[str, str]] = ()
) -> Plan | None:
    """None unless the problem is small enough, dense enough and bounded. `products` are the first cuts."""
    if not (_fits(problem) and _pays(problem)):
        return None
    from bnbqcqp.relaxations.shor.relaxator import ShorRelaxator
    from bnbqcqp.relaxations.shor.structure import Structure
    from bnbqcqp.tighten.propagation import Propagator

    propagator = Propagator(problem) if options.uses("propagation") else None
    box = propagator.tighten(problem.lower, problem.upper) if propagator else (problem.lower, problem.upper)
    if box is None or not (box[1] - box[0] <= WIDEST).all():
        return None
    structure = Structure(problem, products if options.uses("rlt") else ())
    return Plan("Shor relaxation", lambda worker: ShorRelaxator(structure, box, propagator, options, worker))


def _fits(problem: Problem) -> bool:
    rows = problem.rows
    linear = np.bincount(rows.row[rows.first != ONE], minlength=rows.count) == 0
    equations = (linear & (problem.row_lower == problem.row_upper)).sum()
    return bool(
        not problem.psd
        and equations <= MOST_COORDINATES
        and problem.size - equations <= MOST_DIMENSIONS
        and problem.size + rows.count - equations <= MOST_COORDINATES
        and sum(len(part.row) for part in problem.parts) <= MOST_TERMS
    )


def _is_piecewise_quadratic(problem: Problem) -> bool:
    """A quadratic objective, and no other product of two variables than complementarities x y = 0."""
    rows = problem.rows
    crossing = rows.row[(rows.first != ONE) & (rows.first != rows.second)]
    is_pair = (np.bincount(rows.row, minlength=rows.count) == 1) & (problem.row_upper == 0)
    return bool(len(crossing) and is_pair[crossing].all() and (problem.objective.first != ONE).any())


def _is_trust_region(problem: Problem) -> bool:
    """Many concave squares in the objective and a row with as many squares, where no envelope is close."""
    objective, rows = problem.objective, problem.rows
    concave = (objective.first == objective.second) & (objective.first != ONE) & (objective.coefficient < 0)
    squares = np.bincount(rows.row[(rows.first == rows.second) & (rows.first != ONE)]).max(initial=0)
    return bool(min(concave.sum(), squares) >= LEAST_VARIABLES)


def _pays(problem: Problem) -> bool:
    if _is_piecewise_quadratic(problem) or _is_trust_region(problem):
        return True
    terms = Quadratics.stack(problem.parts)
    curved = terms.first != ONE
    first, second = terms.first[curved], terms.second[curved]
    members = np.union1d(first, second)
    if len(members) < max(LEAST_VARIABLES, LEAST_SHARE * problem.size):
        return False
    is_binary = problem.integer & (problem.upper - problem.lower <= 1)
    many_binaries = len(members) >= LEAST_BINARIES and is_binary[members].all()
    products = len(np.unique((first * problem.size + second)[first != second]))
    return bool(
        _degrees(terms, problem.size).max() >= (LEAST_BINARY_DEGREE if many_binaries else LEAST_DEGREE)
        or products >= LEAST_DENSITY * len(members) * (len(members) - 1) / 2
    )


def _degrees(functions: Quadratics, size: int) -> Floats:
    """For each function, how many other variables one of its multiplied variables meets, on average."""
    cross = (functions.first != ONE) & (functions.first != functions.second)
    row = functions.row[cross]
    members = np.unique(
        np.concatenate([row * size + side[cross] for side in (functions.first, functions.second)])
    )
    counts = np.bincount(members // size, minlength=functions.count)
    return 2 * np.bincount(row, minlength=functions.count) / np.maximum(counts, 1)
