"""The linear rows and their products with variables of one sign, for an objective that no envelope bounds.

From  b - a'x >= 0  and  y >= 0  follows  y (b - a'x) >= 0.  Sums of these prove weak duality: the gap between
an LP and its dual, which an equilibrium model minimises, is not negative. The products have the coefficients
of the rows, so such a proof cancels exactly. The other rows are left out, as they offer the LP proofs in
which decimals only nearly cancel. So this relaxation may close a problem, but never leads a search.
"""

import math
from dataclasses import replace

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.presolve.extension import linear_part
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations import linear
from bnbqcqp.relaxations.shapes import UNLIKELY, Offer, Shape
from bnbqcqp.search.relaxator import Relaxation, Relaxator
from bnbqcqp.support.arrays import Ints
from bnbqcqp.support.clock import Clock

# The new rows may have so many terms.
MOST_TERMS = 30_000
# The work of any root, and what each of those terms adds.
ROOT_WORK, TERM_WORK = 5e3, 20.0


def offer(problem: Problem, options: Options, clock: Clock) -> Offer | None:
    objective, is_open = problem.objective, np.isinf(problem.upper - problem.lower)
    has_open_factor = (is_open[objective.first] | is_open[objective.second]) & (objective.first != ONE)
    if not (options.uses("rlt") and (has_open_factor & (objective.first != objective.second)).any()):
        return None
    flat = linear_part(problem)
    terms = len(flat.rows.row) * len(_signed(problem))
    if not 0 < terms <= MOST_TERMS:
        return None

    def make() -> Relaxator:
        products = with_sign_products(flat)
        return linear.offer(products, Shape.of(products), options, clock).relaxation.make()

    relaxation = Relaxation("weak duality", make, node_work=math.inf, takes_over=False)
    return Offer(relaxation, ROOT_WORK + TERM_WORK * terms, UNLIKELY)


def with_sign_products(problem: Problem) -> Problem:
    """A problem whose rows are linear, with the products as further rows."""
    low, high, signed = problem.row_lower, problem.row_upper, _signed(problem)
    sign = np.where(problem.lower[signed] >= 0, 1.0, -1.0)
    parts, ceilings = [problem.rows], [high]
    for side, way, wanted in ((low, 1.0, True), (high, -1.0, low < high)):
        chosen = np.flatnonzero(wanted & np.isfinite(side))
        slacks = problem.rows.take(chosen)
        row, variable, coefficient = (
            np.append(slacks.row, np.arange(len(chosen))),
            np.append(slacks.second, np.full(len(chosen), ONE)),
            way * np.append(slacks.coefficient, -side[chosen]),
        )
        parts.append(
            Quadratics.from_terms(
                len(chosen) * len(signed),
                np.add.outer(row * len(signed), np.arange(len(signed))).ravel(),
                np.repeat(variable, len(signed)),
                np.tile(signed, len(row)),
                np.outer(coefficient, sign).ravel(),
            )
        )
        ceilings.append(np.repeat(np.where((low == high)[chosen], 0.0, np.inf), len(signed)))
    rows = Quadratics.stack(parts)
    floors = np.append(low, np.zeros(rows.count - len(low)))
    return replace(problem, rows=rows, row_lower=floors, row_upper=np.concatenate(ceilings), row_names=())


def _signed(problem: Problem) -> Ints:
    return np.flatnonzero((problem.lower >= 0) | (problem.upper <= 0))
