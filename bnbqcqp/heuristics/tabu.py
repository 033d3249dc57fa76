"""Sets up and restarts the tabu search of `moves`."""

from functools import cached_property

import numpy as np

from bnbqcqp.backends.derivatives import slope_terms
from bnbqcqp.backends.ldl import unsigned
from bnbqcqp.certify.feasibility import snap
from bnbqcqp.heuristics import moves
from bnbqcqp.heuristics.heuristic import Heuristic
from bnbqcqp.heuristics.local import WORK_PER_SLICE
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock

# The work of one search on a small problem grows with the work done so far, between these limits.
SHORTEST_WALK, LONGEST_WALK = 5e5, 6e7


class TabuSearch(Heuristic):
    """Walk from the relaxation's point, or from the best one with a part redrawn."""

    name = "tabu-search"

    def weight(self) -> float:
        integer = self.problem.integer
        if integer.all() or self.context.solver is None:
            return 4.0
        return 2.0 * bool(integer.any() or not self.problem.rows.count)

    def first_debt(self) -> float:
        """With continuous variables, a rounding and one local solve are the quicker way to a first point."""
        return SHORTEST_WALK * bool(self.problem.integer.any() and not self.problem.integer.all())

    def run(self) -> None:
        context, random, start = self.context, self.random, self.context.hint
        if context.best is not None and random.random() < 0.6:
            redrawn = random.random(len(start)) < 0.3 * random.random() ** 2
            start = np.where(redrawn, context.random_point(start), context.best)
        least = SHORTEST_WALK + 1000 * context.terms + 5000 * len(start)
        budget = max(least, min(0.1 * context.work, LONGEST_WALK))
        x, feasible = self._walks.search(snap(self.problem, start), budget, context.clock)
        context.work += budget + 2e5
        if feasible:
            context.offer(x)
        if not self.problem.integer.all():
            context.complete(x, mu=1e-3 if self.problem.rows.count else 1e-6)

    @cached_property
    def _walks(self) -> "Walks":
        self.context.work += 5e5 + 500 * self.context.terms
        return Walks(self.problem, self.random)


class Walks:
    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self._random, size = random, problem.size
        functions = Quadratics.stack([problem.objective, problem.rows])
        factors = 1 / _typical_changes(problem, functions)
        self._functions = functions = functions.scaled(factors)
        function, variable, self._other, self._coefficient = slope_terms(functions)
        keys = variable * functions.count + function
        entries = np.union1d(keys, np.arange(size) * functions.count)
        self._entry = np.searchsorted(entries, keys)
        column, row = np.divmod(entries, functions.count)
        links, members = np.argsort(self._other, kind="stable"), np.argsort(row, kind="stable")
        self._tables = moves.MoveTables(
            np.searchsorted(column, np.arange(size + 1)),
            unsigned(row),
            unsigned(column),
            np.bincount(self._entry, self._coefficient * (variable == self._other), len(entries)) / 2,
            np.searchsorted(self._other[links], np.arange(size + 1)),
            unsigned(self._entry[links]),
            self._coefficient[links],
            np.searchsorted(row[members], np.arange(functions.count + 1)),
            unsigned(members),
            np.append(-np.inf, problem.row_lower) * factors,
            np.append(np.inf, problem.row_upper) * factors,
            problem.lower.copy(),
            problem.upper.copy(),
            problem.integer.copy(),
        )

    def search(self, start: Floats, budget: float, clock: Clock) -> tuple[Floats, bool]:
        """The best feasible point met and True, or else the last point and False."""
        random, tables, size = self._random, self._tables, len(start)
        x, best, weights = (
            start.copy(),
            start.copy(),
            np.full(self._functions.count, 10 ** random.uniform(0, 1.5)),
        )
        weights[0] = 1.0
        free_from, counters = (
            np.zeros(size, dtype=np.int64),
            np.array([0, random.integers(1, 2**31 - 1), 0, 0]),
        )
        tenure = int(np.exp(random.uniform(0, np.log(min(2 + size / 5, 100)))))
        calm = int(np.exp(random.uniform(np.log(8), np.log(500))))
        record = np.inf
        while budget > 0 and not clock.expired():
            terms = self._coefficient * np.append(x, 1.0)[self._other]
            slopes = np.bincount(self._entry, terms, len(tables.function)).astype(float)
            values = self._functions(x)
            is_broken = np.maximum(tables.low - values, values - tables.high) > moves.BROKEN
            broken, place = (
                np.argsort(~is_broken, kind="stable"),
                np.where(is_broken, np.cumsum(is_broken) - 1, -1),
            )
            counters[moves.COUNT] = is_broken.sum()
            walker = moves.Walker(x, values, slopes, weights, free_from, broken, place, best, counters)
            record = moves.walk(tables, walker, float(min(budget, WORK_PER_SLICE)), record, tenure, calm)
            budget -= WORK_PER_SLICE
        return (best, True) if record < np.inf else (x, False)


def _typical_changes(problem: Problem, functions: Quadratics) -> Floats:
    """How much one move changes each function: the geometric mean over its terms."""
    reach = np.where(problem.integer, 1.0, np.clip(problem.upper - problem.lower, 1e-3, 10.0))
    reach = np.append(reach, 1.0)
    varies = functions.second != ONE
    logs = np.log(np.abs(functions.coefficient) * reach[functions.first] * reach[functions.second])
    return np.exp(functions.sum_by_row(logs * varies) / np.maximum(1.0, functions.sum_by_row(varies * 1.0)))
