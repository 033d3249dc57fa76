"""The Shor relaxation with cuts, for dense quadratic forms. See docs/internals/shor-relaxation.md."""

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from bnbqcqp.branching.pairs import pair_terms
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.shapes import LIKELY, UNLIKELY, Offer, Shape
from bnbqcqp.search.relaxator import Relaxation, Relaxator
from bnbqcqp.support.arrays import Floats
from bnbqcqp.tighten.propagation import Propagator

if TYPE_CHECKING:
    from bnbqcqp.relaxations.shor.structure import ShorStructure

__all__ = ["offer"]

# The usual rounds of a node and of the root.
NODE_ROUNDS, ROOT_ROUNDS = 4, 6
# Beyond this many inequalities, the shortest get no coordinate, and so no products with other rows.
MULTIPLIED_ROWS = 400
# The LP's envelopes do well while each variable of a function meets fewer others than this, on average.
LEAST_DEGREE = 4.0
# Among binary variables triangle cuts make the relaxation pay on sparser forms too, once they are large.
LEAST_BINARY_DEGREE, LEAST_BINARIES = 3.0, 40
# Or else the functions together hold this share of all the products of their variables.
LEAST_DENSITY = 0.6
# Fewer multiplied variables make a small tree, and so do fewer complementary pairs.
LEAST_VARIABLES, LEAST_PAIRS = 6, 10
# The doubt where the LP may do as well, as long as that gives the LP no more than this work.
PLAUSIBLE, HEAD_START = 0.5, 4e4


def offer(
    problem: Problem, shape: Shape, options: Options, products: Sequence[tuple[str, str]] = ()
) -> Offer | None:
    """`products` are the first cuts."""
    if not options.uses("shor"):
        return None
    work = _round_work(problem, shape)

    @cache
    def structure() -> "ShorStructure":
        from bnbqcqp.relaxations.shor.structure import ShorStructure

        return ShorStructure(problem, products if options.uses("rlt") else (), MULTIPLIED_ROWS)

    def make() -> Relaxator:
        from bnbqcqp.relaxations.shor.relaxator import ShorRelaxator

        return ShorRelaxator(structure(), options, work)

    doubt = _doubt(problem, shape, ROOT_ROUNDS * work, len(products) > 0)
    relaxation = Relaxation("Shor relaxation", make, NODE_ROUNDS * work, takes_over=False)
    return Offer(relaxation, ROOT_ROUNDS * work, doubt)


def _doubt(problem: Problem, shape: Shape, root_work: float, has_first_cuts: bool) -> float:
    is_piecewise = _is_piecewise_quadratic(problem)
    if not (is_piecewise or _is_trust_region(problem) or _is_dense(problem, shape)):
        return UNLIKELY
    if not _is_bounded(problem, shape):
        return 1.0
    # The matrix binds through its squares. Without any, the envelopes come close.
    is_close = (
        pair_terms(problem).sum() < LEAST_PAIRS if is_piecewise else (shape.first != shape.second).all()
    )
    return max(LIKELY, min(PLAUSIBLE, HEAD_START / root_work) * (is_close and not has_first_cuts))


def _round_work(problem: Problem, shape: Shape) -> float:
    """Each step of a round takes an eigendecomposition, and products with a basis of the coordinates."""
    rows, inside = problem.rows, int(shape.with_switches(problem).sum())
    is_flat = np.bincount(rows.row[rows.first != ONE], minlength=rows.count) == 0
    inequalities = int((is_flat & (problem.row_lower < problem.row_upper)).sum())
    coordinates = inside + min(inequalities, MULTIPLIED_ROWS)
    work = 3e3 + 3 * inside**2 + coordinates**2 * (0.3 + 0.009 * inside) + 3 * len(shape.terms.row)
    # Complementarities need the interior-point method, which factors a matrix with a row for each constraint.
    constraints = rows.count * bool(pair_terms(problem).any())
    return work + 0.01 * problem.size * coordinates + 5e-4 * constraints**3


def _is_bounded(problem: Problem, shape: Shape) -> bool:
    """Whether the multiplied variables are. If not, the LP's root may yet find bounds for them."""
    box: tuple[Floats, Floats] | None = problem.lower, problem.upper
    if np.isinf(problem.upper - problem.lower)[shape.multiplied].any():
        box = Propagator(problem).tighten(problem.lower, problem.upper)
    return box is not None and bool(((box[1] - box[0])[shape.multiplied] < math.inf).all())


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


def _is_dense(problem: Problem, shape: Shape) -> bool:
    members = np.flatnonzero(shape.multiplied)
    if len(members) < LEAST_VARIABLES:
        return False
    is_binary = problem.integer & (problem.upper - problem.lower <= 1)
    many_binaries = len(members) >= LEAST_BINARIES and is_binary[members].all()
    products = np.count_nonzero(shape.first != shape.second)
    return bool(
        _degrees(shape.terms, problem.size).max() >= (LEAST_BINARY_DEGREE if many_binaries else LEAST_DEGREE)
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
