"""The order in which atoms are computed from the user's variables, many at a time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bnbqcqp.auxiliaries import Definitions, Operation
from bnbqcqp.certify.lifted import completed, factored_values
from bnbqcqp.lifting.atoms import Atom
from bnbqcqp.lifting.columns import Columns
from bnbqcqp.lifting.graph import Graph
from bnbqcqp.lifting.polynomials import variables_of
from bnbqcqp.lifting.products import Products
from bnbqcqp.lifting.terms import Terms
from bnbqcqp.support.arrays import Floats


class Call(NamedTuple):
    atom: Atom
    results: Sequence[int]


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
            columns.renumbered(Terms.of(item for call in group for item in call.atom.arguments)),
            np.cumsum([0] + [len(call.atom.arguments) for call in group[:-1]]),
            columns.of(np.array([index for call in group for index in call.results])),
        )
        for (_, operation), group in sorted(groups.items())
    )


def values_at(graph: Graph, terms: Terms, x: Floats) -> Floats:
    """At a point of the user's variables. A function is NaN where one of its atoms has no value."""
    products = Products.of(graph, graph.merged(terms))
    plain = products.plain
    used = graph.used_by([plain, products.left, products.right])
    columns = Columns(len(x), used)
    definitions = in_batches((Call(graph.atoms[index], [index]) for index in used), columns)
    point = completed(np.r_[x, np.zeros(len(used))], definitions)
    mentions = graph.domains_of(plain)
    undefined = mentions.sum_by_row(np.isnan(point[columns.of(mentions.second)])) > 0
    return np.where(undefined, np.nan, factored_values(products.factored(columns), point))
