"""Rationing of optional work, which is counted and not timed, so that runs repeat."""


class Account:
    """Allows a step a start-up sum, a share of all work, and whatever it earns."""

    def __init__(self, allowance: float, share: float) -> None:
        self._balance, self._share = allowance, share

    def left(self, total: float) -> float:
        return self._balance + self._share * total

    def spend(self, work: float) -> None:
        self._balance -= work
