"""What the schedule knows of a heuristic."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from bnbqcqp.heuristics.context import Context

# The work of a short search of the linear model. Heuristics that cost more begin with a debt.
LINEAR_DEBT = 3e7
MOST_COUNTED_SUCCESSES = 4
# A gain below this share of the objective is polish, and no success.
NOTABLE_GAIN = 1e-5
# Even a heuristic that finds nothing to do costs this much.
LEAST_WORK = 1e5


class Heuristic(ABC):
    """The next turn is that of the lowest `debt`. Each success raises the weight."""

    name: ClassVar[str]  # its switch in `Options.disable`
    needs_point: ClassVar[bool] = False
    ends_with_point: ClassVar[bool] = False

    def __init__(self, context: Context) -> None:
        self.context, self.problem, self.random = context, context.problem, context.random
        self.work, self.successes = 0.0, 0

    @abstractmethod
    def weight(self) -> float:
        """Its share of the work on this problem, and 0 if it does not suit."""

    def first_debt(self) -> float:
        """For one that is slow to start, or to end, so that the cheap ones come first."""
        return 0.0

    @abstractmethod
    def run(self) -> None:
        """Take a turn, and offer its points to the context."""

    def take_turn(self) -> bool:
        """Run, keep count, and say whether that was a success."""
        context = self.context
        work, value = context.work, context.value
        with np.errstate(all="ignore"):
            self.run()
        context.work += LEAST_WORK + 50 * self.problem.size
        self.work += context.work - work
        self.successes += (succeeded := is_notable(context.value, value))
        return succeeded

    def debt(self) -> float:
        weight = self.weight() * (1 + min(self.successes, MOST_COUNTED_SUCCESSES))
        return self.first_debt() + self.work / weight


def is_notable(value: float, before: float) -> bool:
    return value < before - NOTABLE_GAIN * abs(value)
