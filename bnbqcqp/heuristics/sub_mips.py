"""Searches of the linear model, for problems with integers and rows."""

import numpy as np

from bnbqcqp.heuristics.heuristic import LINEAR_DEBT, Heuristic
from bnbqcqp.heuristics.linear_model import COLUMN_WORK, POLLS, search_box
from bnbqcqp.heuristics.undercover import with_cover_at
from bnbqcqp.quadratics import ONE

FIRST_POLLS = 300


class MipRelaxation(Heuristic):
    """Look for a first point in the whole box, in turn without the objective and with it."""

    name, ends_with_point = "mip-relaxation", True
    _tries = 0

    def weight(self) -> float:
        return 8.0 * self.context.has_integer_rows

    def first_debt(self) -> float:
        """A search of the whole model cannot be paused."""
        return float(LINEAR_DEBT * self.context.largeness**0.6)

    def run(self) -> None:
        context, seen = self.context, self.context.visited
        self._tries += 1
        search_box(context, context.box, FIRST_POLLS * self._tries, aimless=self._tries % 2 == 1)
        if context.best is None and context.visited is not seen:
            search_box(context, with_cover_at(context, context.box, context.visited[-1]), FIRST_POLLS)


class Rins(Heuristic):
    """After Danna, Rothberg and Le Pape: free some integers of the best point, often those in dispute."""

    name, needs_point = "rins", True
    _free_share = 0.3  # it grows while the searches end, and shrinks while they do not

    def weight(self) -> float:
        return 3.0 * self.context.has_integer_rows

    def first_debt(self) -> float:
        """The products of a dense objective stay free, and one search may then take seconds."""
        products = int(np.count_nonzero(self.problem.objective.first != ONE))
        return max(LINEAR_DEBT, COLUMN_WORK * products / self.weight())

    def run(self) -> None:
        context, best, random = self.context, self.context.best, self.random
        integers = context.open_integers(context.box)
        if best is None or not len(integers):
            return
        score = context.neighbourhood(int(random.choice(integers)), random.choice([0.5, 2.0]))
        if random.random() < 0.5:
            score += np.abs(context.hint - best) > 0.1
        box = context.box_around(best, score, self._free_share)
        if random.random() < 0.3:
            box = with_cover_at(context, box, best)
        finished = search_box(context, box, POLLS)
        self._free_share = min(1.0, self._free_share * (1.25 if finished else 0.7))
