"""Starts that grow from the best methods of a smaller model: good long methods resemble good short ones."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.design.family import Family
from pep_models.design.inheritance import UsedPairs
from pep_models.design.local import BETTER, distinct_solutions
from pep_models.design.starts import is_one_list, work
from pep_models.design.valley import INSERTED, SHAPED, Found, Start
from pep_models.language.model import PepModel

# The methods of one model from which the next one's starts grow.
PARENTS = 3
# Of the positions for a new parameter, at least so many promising ones are tried, and so many stale ones.
PROMISING, STALE = 5, 3
# At effort 1, there are further starts until all together have this much `work`.
GROWN_WORK = 20.0

Method = dict[str, float]  # the declared parameters by name, in the model's own units
Extend = Callable[[Floats, Floats], Sequence[Floats]]


class Growth(NamedTuple):
    """Ever larger `models` that lead up to the one to design. `sweep` does the same, and reports on each.

    `extend(solution, start)` turns a solution of one into starts for the next, whose own start is given.
    """

    models: Iterable[PepModel]
    extend: Extend | None = None


class Parent(NamedTuple):
    method: Method
    proof: UsedPairs | None

    @staticmethod
    def of(family: Family, found: Found) -> "Parent":
        method = dict(zip(family.names, family.stated(found.parameters).tolist(), strict=False))
        return Parent(method, None if found.used is None else UsedPairs.of(family.working, found.used))

    def with_insertion(self, family: Family, position: int) -> Start:
        old, new = list(self.method.values()), family.stated(family.start)[position]
        forms = self.proof and self.proof.inherited(family.working, position / len(old))
        parameters = family.measured(np.insert(old, position, new))
        return Start(parameters, INSERTED, few=forms is not None, forms=forms)


class Lineage:
    """The best methods of the last model, and what a new parameter gained in each position of the first.

    Often only one position leads to the best method. But a position's gain changes little when a parameter
    is added elsewhere, so old gains tell which positions to try.
    """

    def __init__(self) -> None:
        self._parents: list[Parent] = []
        self._value, self._gains, self._ages = math.inf, np.zeros(0), np.zeros(0)

    def starts(self, family: Family, extend: Extend | None, effort: float) -> list[Start]:
        """From the best method, and from the others as far as the budget goes."""
        own, left = family.stated(family.start), effort * GROWN_WORK / work(family)
        starts: list[Start] = []
        for parent in self._parents[: max(1, int(PARENTS * effort))]:
            count = int(left if starts else max(left, 2, PROMISING * effort))
            if extend or len(parent.method) + 1 != len(own):
                solution = np.array(list(parent.method.values()))
                longer = extend(solution, own) if extend else _continuations(parent.method, family.names, own)
                methods = (np.asarray(longer[k], dtype=float) for k in _spread(len(longer), count))
                children = [Start(family.measured(method), SHAPED) for method in methods]
            elif starts:
                children = [parent.with_insertion(family, k) for k in _spread(len(own), count)]
            else:
                positions = self._positions(effort, left)
                children = [parent.with_insertion(family, k)._replace(position=k) for k in positions]
            starts, left = starts + children, left - len(children)
        return starts

    def _positions(self, effort: float, allowed: float) -> list[int]:
        """Those that were never tried, the most promising, and those that were tried longest ago."""
        order, unknown = np.argsort(-self._gains, kind="stable"), int(np.sum(self._gains == math.inf))
        count = max(int(allowed), unknown + math.ceil(PROMISING * effort))
        stale = sorted(order[count:], key=lambda k: -self._ages[k])[: math.ceil(STALE * effort)]
        return sorted(map(int, [*order[:count], *stale]))

    def learn(self, family: Family, field: list[Found], effort: float) -> None:
        """From the descents on the next model, the best first."""
        if not (best := distinct_solutions(field)[: math.ceil(PARENTS * max(1.0, effort))]):
            return
        unit, count = family.units.objective, family.declared
        tracked = [found for found in field if found.position is not None]
        gains, ages = self._gains, self._ages + 1
        for found in tracked:
            value = found.value * unit
            gain = count * (self._value - value) / abs(value) if 0 < abs(value) < math.inf else -math.inf
            gains[found.position], ages[found.position] = gain, 0
        # Among equally good methods, the one whose positions are known goes first.
        if tracked and tracked[0].value <= best[0].value + BETTER * abs(best[0].value):
            best, place = distinct_solutions([tracked[0], *best])[: len(best)], tracked[0].position or 0
            self._gains, self._ages = np.insert(gains, place, math.inf), np.insert(ages, place, 0)
            self._gains[place + 1] = math.inf
        else:
            self._gains, self._ages = np.full(count + 1, math.inf), np.zeros(count + 1)
        self._value, self._parents = best[0].value * unit, [Parent.of(family, found) for found in best]


def _spread(length: int, count: int) -> list[int]:
    """At most `count` places in a list, evenly apart."""
    count = min(length, count)
    return [int((k + 0.5) * length / count) for k in range(count)]


def _continuations(parent: Method, names: Sequence[str], start: Floats) -> list[Floats]:
    """Each parameter keeps the value of its name, or its start. A single list may also repeat itself."""
    kept = np.array([parent.get(name, own) for name, own in zip(names, start, strict=False)])
    is_longer = is_one_list(names[: len(start)]) and len(parent) < len(start)
    return [kept, np.resize(list(parent.values()), len(start))] if is_longer else [kept]
