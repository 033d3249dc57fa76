"""A chordal extension of the graph of products, and its maximal cliques.

Eliminating a vertex joins all its remaining neighbours, so the pattern of a Cholesky factor is chordal. A
matrix that is known on a chordal pattern has a PSD completion as soon as its block on each maximal clique is
PSD (Grone, Johnson, Sa and Wolkowicz). So small blocks on the cliques are as strong as one large block.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bnbqcqp.backends import ldl
from bnbqcqp.support.arrays import Ints

# No extension with more edges for each vertex could be solved, so the search for one stops there.
MOST_EDGES_PER_VERTEX = 40


@dataclass(frozen=True, eq=False)
class ChordalGraph:
    """Vertex `order[k]` is eliminated k-th, and its neighbours then are `later[starts[k] : starts[k + 1]]`.

    The places in `later` number the edges.
    """

    order: Ints
    starts: Ints
    later: Ints

    @staticmethod
    def extending(size: int, first: Ints, second: Ints) -> "ChordalGraph | None":
        """None if minimum-degree elimination adds too many edges."""
        analysed = ldl.analyse(size, first, second, MOST_EDGES_PER_VERTEX * size, tiny=0)
        if analysed is None:
            return None
        pattern = analysed[0]
        return ChordalGraph(
            pattern.order, pattern.column_starts.astype(np.int64), pattern.order[pattern.rows]
        )

    @staticmethod
    def without_edges(size: int) -> "ChordalGraph":
        return ChordalGraph(np.arange(size), np.zeros(size + 1, dtype=np.int64), np.zeros(0, dtype=np.int64))

    @property
    def edges(self) -> tuple[Ints, Ints]:
        return np.repeat(self.order, np.diff(self.starts)), self.later

    @cached_property
    def cliques(self) -> list[Ints]:
        """The maximal cliques: one array for each size, with a clique in each row."""
        degree, position = np.diff(self.starts), np.argsort(self.order)
        # A vertex with its later neighbours is a clique. Only that of one of its children can contain it.
        children = np.flatnonzero(degree > 0)
        parents = position[self.later[self.starts[children]]]
        is_maximal = np.ones(len(degree), dtype=bool)
        is_maximal[parents[degree[children] > degree[parents]]] = False
        groups = (np.flatnonzero(is_maximal & (degree == d)) for d in np.unique(degree[is_maximal]))
        return [
            np.column_stack([self.order[k], self.later[self.starts[k, None] + np.arange(degree[k[0]])]])
            for k in groups
        ]
