"""The inequalities that a solve works with.

N samples have N^2 inequalities, and a proof needs a few for each sample. Multipliers on any subset are a
guarantee for the whole model, and an instance that violates none of the others shows that it is the best.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.analysis.compiler import Compiled
from pep_models.analysis.factored import FREE, SIGNED, Factored
from pep_models.language.constraint import Constraint
from pep_models.language.function import Function, Sample

# A first set with this share of all forms saves less time than growing it takes.
DENSE = 0.4
PLAIN, LAST, SOLUTION = range(3)


@dataclass(frozen=True, eq=False)
class WorkingSet:
    """The `chosen` forms of the `whole` program.

    `pairs` numbers the two samples of each form, and is -1 for the forms that are always chosen. The samples
    of a function have consecutive numbers, and `roles` marks its last one and its solutions.
    """

    whole: Factored
    pairs: Ints
    roles: Ints
    chosen: Ints

    @staticmethod
    def of(compiled: Compiled) -> "WorkingSet":
        """Each sample with its neighbours in the model's order, with the last one, and with each solution."""
        whole = compiled.factoring.program
        numbers: dict[int, int] = {}
        samples: dict[Constraint, tuple[Sample, Sample]] = {}
        roles: list[int] = []
        for function in (holder for holder in compiled.holders if isinstance(holder, Function)):
            own = set(map(id, function.list_of_points))
            samples |= {c: pair for c, pair in function.pairs.items() if own.issuperset(map(id, pair))}
            ordered = sorted(function.list_of_points, key=_is_solution)
            count = len(ordered) - sum(map(_is_solution, ordered))
            numbers |= {id(sample): len(roles) + k for k, sample in enumerate(ordered)}
            roles += [
                SOLUTION if k >= count else LAST if k == count - 1 else PLAIN for k in range(len(ordered))
            ]
        pairs = np.full((len(whole.cone), 2), -1)
        listed = [numbers.get(id(s), -1) for c in compiled.constraints for s in samples.get(c, (None, None))]
        pairs[1 : 1 + len(compiled.constraints)] = np.reshape(listed, (-1, 2))
        pairs[(pairs < 0).any(axis=1)] = -1
        first = WorkingSet(whole, pairs, np.array([*roles, SOLUTION]), np.arange(len(pairs)))
        is_chosen = (np.abs(pairs[:, 0] - pairs[:, 1]) <= 1) | (first.roles[pairs] != PLAIN).any(axis=1)
        is_chosen |= whole.cone == FREE  # an equation cannot join a path later
        return first.choosing(first.among(is_chosen | (is_chosen.mean() > DENSE)))

    def stepwise(self) -> Ints:
        """Fewer forms still: each sample with the next and with the solutions, and the last with all."""
        (first, second), roles = self.pairs.T, self.roles
        return self.among((second == first + 1) | (roles[first] != PLAIN) | (roles[second] == SOLUTION))

    def among(self, wanted: Flags | bool) -> Ints:
        """These forms, without the inequalities 0 <= 0, which would leave no instance any room."""
        whole = self.whole
        has_terms = np.bincount(np.append(whole.owner, whole.linear.row), minlength=len(whole.cone)) > 0
        return np.flatnonzero(wanted & (has_terms | (whole.cone != SIGNED)))

    @cached_property
    def program(self) -> Factored:
        return self.whole.select(self.chosen)

    @cached_property
    def is_whole(self) -> bool:
        return len(self.chosen) == len(self.among(True))

    def within(self, whole: Factored) -> "WorkingSet":
        """The same choice in a changed program, and all the forms that this has gained at its end."""
        added = np.arange(len(self.pairs), len(whole.cone))
        pairs = np.vstack([self.pairs, np.full((len(added), 2), -1)])
        return WorkingSet(whole, pairs, self.roles, np.append(self.chosen, added))

    def most_violated(self, violations: Floats) -> Ints:
        """Of the forms that are left out and have a positive violation, the worst of each row and column."""
        is_open: Flags = violations > 0
        is_open[self.chosen] = False
        forms = np.flatnonzero(is_open)
        forms = forms[np.argsort(-violations[forms], kind="stable")]
        return np.union1d(*(forms[np.unique(side, return_index=True)[1]] for side in self.pairs[forms].T))

    def choosing(self, forms: Ints) -> "WorkingSet":
        return replace(self, chosen=forms)


def _is_solution(sample: Sample) -> bool:
    return sample.g.is_zero or bool(sample.x.leaf and sample.x.leaf.anchors)
