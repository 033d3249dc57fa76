"""The linear rows and their products with variables of one sign, for an objective that no envelope bounds.

From  b - a'x >= 0  and  y >= 0  follows  y (b - a'x) >= 0.  Sums of these prove weak duality: the gap between
an LP and its dual, which an equilibrium model minimises, is not negative. The products have the coefficients
of the rows, so such a proof cancels exactly. The other rows and the envelopes are left out, as they offer the
LP proofs in which decimals only nearly cancel. So this may close a problem, but never leads a search.
"""

import math
from dataclasses import replace

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.presolve.extension import linear_part
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.shapes import UNLIKELY, Offer
from bnbqcqp.search.relaxator import Goal, Node, Relaxation, Relaxator, Relaxed
from bnbqcqp.support.arrays import Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.lifting import OBJECTIVE_ROW
from bnbqcqp.tighten.propagation import Propagator

# The new rows may have so many terms.
MOST_TERMS = 30_000
# The work of any root, and what each of those terms adds.
ROOT_WORK, TERM_WORK = 5e3, 20.0
# So many proofs are tried. A multiplier below this share of the largest is no part of one.
MOST_PROOFS, UNUSED = 12, 1e-9


def offer(problem: Problem, options: Options) -> Offer | None:
    objective, is_open = problem.objective, np.isinf(problem.upper - problem.lower)
    has_open_factor = (is_open[objective.first] | is_open[objective.second]) & (objective.first != ONE)
    if not (options.uses("rlt") and (has_open_factor & (objective.first != objective.second)).any()):
        return None
    flat = linear_part(problem)
    terms = len(flat.rows.row) * len(_signed(problem))
    if not 0 < terms <= MOST_TERMS:
        return None

    relaxation = Relaxation("weak duality", lambda: _Duality(flat), node_work=math.inf, takes_over=False)
    return Offer(relaxation, ROOT_WORK + TERM_WORK * terms, UNLIKELY)


class _Duality(Relaxator):
    """Its bound is that of the problem's whole box."""

    propagates = True

    def __init__(self, problem: Problem) -> None:
        self._problem, self._bound = problem, -math.inf

    def relax(self, node: Node, goal: Goal) -> Relaxed:
        if self._bound == -math.inf:
            self._bound = _proved_bound(with_sign_products(self._problem), goal.clock)
        return Relaxed(node._replace(bound=self._bound))


def _proved_bound(problem: Problem, clock: Clock) -> float:
    """A proof that the check refuses loses its weakest row, which is mostly part of a mean of rows."""
    from bnbqcqp.backends.highs import Simplex  # most designs never load HiGHS
    from bnbqcqp.certify.linear import objective_bound
    from bnbqcqp.tighten.duals import program_of, repaired_bound

    propagator, simplex = Propagator(problem), Simplex(clock)
    lifting = propagator.lifting
    box = lifting.box(problem.lower, problem.upper)
    propagator.complete(*box)
    program = program_of(lifting, lifting.matrix[[OBJECTIVE_ROW]].toarray().ravel(), *box)
    for _ in range(MOST_PROOFS):
        simplex.load(program, simplex.basis())
        outcome, point, duals = simplex.solve()
        used = np.abs(duals) > UNUSED * np.abs(duals).max()
        if outcome != "solved":
            break
        if (bound := repaired_bound(program, duals * used, point).value) > -math.inf:
            return objective_bound(bound, lifting.offset, 1.0)
        weakest = np.argmin(np.where(used, np.abs(duals), np.inf))
        program.row_lower[weakest], program.row_upper[weakest] = -np.inf, np.inf
    return -math.inf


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
