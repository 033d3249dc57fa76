"""The order in which atoms are computed from the user's variables, many at a time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bnbqcqp.auxiliaries import Definitions, Operation
from bnbqcqp.certify import exact
from bnbqcqp.certify.lifted import completed
from bnbqcqp.lifting.graph import FIRST_ATOM, Atom, Graph
from bnbqcqp.lifting.polynomials import Polynomial, to_quadratics, variables_of
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.errors import InputError


class Call(NamedTuple):
    atom: Atom
    results: Sequence[int]


class Columns:
    """The problem's numbering: the user's `size` variables, and then these atoms, in rising order."""

    def __init__(self, size: int, atoms: Sequence[int]) -> None:
        self._size, self._atoms = size, np.array(atoms, dtype=np.int64)

    def of(self, indices: Ints) -> Ints:
        if ((indices >= self._size) & (indices < FIRST_ATOM)).any():
            raise InputError("the expression has a variable that the solved problem does not have")
        return np.where(indices < FIRST_ATOM, indices, self._size + np.searchsorted(self._atoms, indices))

    def renumbered(self, functions: Quadratics) -> Quadratics:
        first, second = self.of(functions.first), self.of(functions.second)
        return Quadratics.from_terms(functions.count, functions.row, first, second, functions.coefficient)


def in_batches(calls: Iterable[Call], columns: Columns) -> tuple[Definitions, ...]:
    """Calls, each after those that it depends on, grouped by their depth and their operation."""
    depths: dict[int, int] = {}
    groups: dict[tuple[int, Operation], list[Call]] = defaultdict(list)
    for call in calls:
        used = (index for argument in call.atom.arguments for index in variables_of(argument))
        depth = 1 + max((depths.get(index, 0) for index in used), default=0)
        depths |= dict.fromkeys(call.results, depth)
        groups[depth, call.atom.operation].append(call)
    return tuple(
        Definitions(
            operation,
            columns.renumbered(to_quadratics(item for call in group for item in call.atom.arguments)),
            np.cumsum([0] + [len(call.atom.arguments) for call in group[:-1]]),
            columns.of(np.array([index for call in group for index in call.results])),
        )
        for (_, operation), group in sorted(groups.items())
    )


def values_at(graph: Graph, polynomials: Iterable[Polynomial], x: Floats) -> Floats:
    """At a point of the user's variables. A polynomial is NaN where one of its atoms has no value."""
    functions = to_quadratics(polynomials)
    used = graph.used_by(np.union1d(functions.first, functions.second).tolist())
    columns = Columns(len(x), used)
    definitions = in_batches((Call(graph.atoms[index], [index]) for index in used), columns)
    point = completed(np.r_[x, np.zeros(len(used))], definitions)
    return exact.values(columns.renumbered(functions), point)
