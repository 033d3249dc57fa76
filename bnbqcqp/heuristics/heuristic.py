"""What the schedule knows of a heuristic."""

from abc import ABC, abstractmethod
from typing import ClassVar

from bnbqcqp.heuristics.context import Context

# The work of a short search of the linear model. Heuristics that cost more begin with a debt.
LINEAR_DEBT = 3e7
MOST_COUNTED_SUCCESSES = 4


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

    def debt(self) -> float:
        weight = self.weight() * (1 + min(self.successes, MOST_COUNTED_SUCCESSES))
        return self.first_debt() + self.work / weight
