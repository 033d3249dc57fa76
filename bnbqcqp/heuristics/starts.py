"""Starts for a local solver, on problems without integers."""

from bnbqcqp.backends.ipopt import has_ipopt, solve_with_ipopt
from bnbqcqp.heuristics import barrier
from bnbqcqp.heuristics.context import HEAVY_ITERATION
from bnbqcqp.heuristics.heuristic import LINEAR_DEBT, Heuristic
from bnbqcqp.heuristics.local import LocalPoint
from bnbqcqp.support.arrays import Floats

# The barrier's weight and the rows' softness.
FIRM_START = 0.1, 1e-8
# Once there is a point, this share of the turns has a weak barrier. A strong one leads back to known minima.
NEARBY_TURNS = 0.7


class LocalSolve(Heuristic):
    """A local solve from the relaxation's point."""

    name = "local-solve"

    def weight(self) -> float:
        return float(self.context.solver is not None and not self.problem.integer.any())

    def first_debt(self) -> float:
        return LINEAR_DEBT * self.context.iteration_work / HEAVY_ITERATION * self.context.is_heavy

    def run(self) -> None:
        context = self.context
        if context.best is not None and self.random.random() < NEARBY_TURNS:
            mu = 10 ** self.random.uniform(-5, -3)
            context.complete(context.hint, mu, mu * 10 ** self.random.uniform(-1, 1))
        else:
            self._solve_from(context.hint)

    def _solve_from(self, start: Floats) -> None:
        """Until there is a point, every other start keeps close to the rows and far from the bounds."""
        context = self.context
        context.starts += 1
        if context.best is None and context.starts % 2 == 0:
            context.complete(start, *FIRM_START)
        else:
            mu = 10 ** self.random.uniform(-3, -1.7)
            context.complete(start, mu, mu * 10 ** self.random.uniform(-2, 0.5))


class Multistart(LocalSolve):
    """A local solve from a random point."""

    name = "multistart"

    def run(self) -> None:
        self._solve_from(self.context.random_point(self.context.hint))


class Ipopt(Heuristic):
    """The local solver for problems that are too large for ours."""

    name = "ipopt"

    def weight(self) -> float:
        return 10.0 * (not self.problem.integer.all() and self.context.solver is None and has_ipopt())

    def run(self) -> None:
        context, hint = self.context, self.context.hint
        lower, upper = context.with_integers_at(hint)
        start = hint + 0.1 * self.random.random() * (context.random_point(hint) - hint)
        result = solve_with_ipopt(
            self.problem, start, context.clock, lower=lower, upper=upper, max_iterations=200
        )
        context.work += (5 + result.iterations) * (1e6 + 500 * context.terms)
        if result.converged:
            context.offer_solution(LocalPoint(result.x, barrier.CONVERGED, 0.0))
