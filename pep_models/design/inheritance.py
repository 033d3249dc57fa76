"""The inequalities that a longer method's proof inherits from a shorter one's.

A new step splits one sample of each function in two, and both halves get the inequalities that the old sample
had in the proof. These are few, so a descent on them is quick. They also keep it in the valley next to its
start, which a descent on the whole model often leaves.
"""

from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Flags, Ints
from pep_models.analysis.working_set import LAST, PLAIN, SOLUTION, WorkingSet


class UsedPairs(NamedTuple):
    """`is_used[i, j]` says whether a proof compares sample i with sample j, which have these `roles`."""

    roles: Ints
    is_used: Flags

    @staticmethod
    def of(working: WorkingSet, forms: Ints) -> "UsedPairs":
        is_used = np.eye(len(working.roles), dtype=bool)
        is_used[tuple(working.pairs[forms].T)] = True
        return UsedPairs(working.roles, is_used)

    def inherited(self, longer: WorkingSet, share: float) -> Ints | None:
        """The forms of a model with a new step at this share of the method, if its samples fit the old."""
        lasts, new_lasts = (np.flatnonzero(roles == LAST) for roles in (self.roles, longer.roles))
        if len(lasts) != len(new_lasts) or ((added := np.diff(new_lasts - lasts, prepend=0)) < 0).any():
            return None
        ends = np.append(-1, np.flatnonzero(self.roles != PLAIN))
        firsts = ends[np.searchsorted(ends, lasts) - 1] + 1
        copies = np.ones(len(self.roles), dtype=np.int64)
        copies[firsts + np.rint(share * (lasts - firsts)).astype(np.int64)] += added
        origins = np.repeat(np.arange(len(copies)), copies)
        if not np.array_equal(self.roles[origins] == SOLUTION, longer.roles == SOLUTION):
            return None
        return longer.among(self.is_used[tuple(origins[longer.pairs].T)])
