"""Ways to find feasible points."""

from bnbqcqp.heuristics.schedule import Heuristics, before_root

__all__ = ["Heuristics", "before_root"]
