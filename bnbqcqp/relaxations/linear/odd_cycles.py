"""Odd-cycle cuts on the graph of products of binary variables (Barahona and Mahjoub; Padberg).

y_e = x_i + x_j - 2 x_i x_j  is 1 if the ends of the edge e differ. Around any closed walk that happens an
even number of times. So for any odd number F of the walk's steps,

    sum over F of (1 - y_e)  +  sum over the other steps of y_e  >=  1.

The least left side is a shortest path between the two copies of a vertex in a doubled graph, in which a
step of F changes the copy.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from bnbqcqp.relaxations.linear.pool import NO_CUTS, Cuts, from_rows
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.tighten.lifting import Lifting, is_binary

LEAST_MISS = 0.02
# Each step costs this much more, since short cycles give sparse cuts. Long ones are sought if there is none.
STEP_COSTS = (0.04, 0.002)
# The sources of one round, times the doubled graph's edges, stay below this.
SEARCH_WORK = 4e6


@dataclass(frozen=True, eq=False)
class OddCycles:
    """Edge e joins variables[left[e]] and variables[right[e]]. Its product has the column `products[e]`."""

    variables: Ints
    left: Ints
    right: Ints
    products: Ints

    @staticmethod
    def of(lifting: Lifting) -> "OddCycles | None":
        """None if the graph has no cycle. Trees that hang from it are left out."""
        binary = is_binary(lifting.problem)
        items = np.flatnonzero(binary[lifting.first] & binary[lifting.second])
        while len(items):
            ends = np.stack([lifting.first[items], lifting.second[items]])
            inner = (np.bincount(ends.ravel())[ends] > 1).all(axis=0)
            if inner.mean() > 0.9:
                variables, places = np.unique(ends, return_inverse=True)
                left, right = places.reshape(2, -1)
                return OddCycles(variables, left, right, lifting.size + items)
            items = items[inner]
        return None

    def cuts(self, z: Floats, limit: int) -> Cuts:
        count, x = len(self.variables), z[self.variables]
        # A cycle through whole variables only is implied by the McCormick rows.
        distance = np.abs(x - np.round(x))
        most = min(np.count_nonzero(distance > LEAST_MISS / 2), 1 + int(SEARCH_WORK / (8 * len(self.left))))
        sources = np.argsort(-distance, kind="stable")[:most]
        if not len(sources):
            return NO_CUTS
        y = np.clip(x[self.left] + x[self.right] - 2 * z[self.products], 0.0, 1.0)
        tails = np.concatenate([self.left, self.left + count] * 2)
        heads = np.concatenate([self.right, self.right + count, self.right + count, self.right])
        for step_cost in STEP_COSTS:
            costs = np.concatenate([y, y, 1 - y, 1 - y]) + step_cost
            graph = sparse.csr_array((costs, (tails, heads)), shape=(2 * count, 2 * count))
            lengths, previous = dijkstra(
                graph, False, sources, return_predecessors=True, limit=1 - LEAST_MISS
            )
            shortest = lengths[np.arange(len(sources)), sources + count]
            if len(found := np.flatnonzero(shortest < np.inf)):
                break
        else:
            return NO_CUTS
        rows, floor = self._inequalities(previous[found], sources[found], len(z))
        # Many sources find the same cycle. Equal rows have equal products with any fixed vector.
        distinct = np.unique(rows @ np.sin(np.arange(1.0, len(z) + 1)), return_index=True)[1]
        rows = rows[distinct]
        cuts = from_rows(np.diff(rows.indptr), rows.indices.astype(np.int64), rows.data, floor[distinct])
        return cuts.best(-shortest[found][distinct], limit)

    def _inequalities(self, previous: Ints, sources: Ints, columns: int) -> tuple[sparse.csr_array, Floats]:
        """Walk all paths back at once, from the second copy of each source to the first."""
        count, walk, at, steps = (
            len(self.variables),
            np.arange(len(sources)),
            sources + len(self.variables),
            [],
        )
        while len(walk):
            before = previous[walk, at].astype(np.int64)
            steps.append((walk, at, before))
            goes_on = before != sources[walk]
            walk, at = walk[goes_on], before[goes_on]
        walk, at, before = (np.concatenate(part) for part in zip(*steps, strict=True))
        sign = np.where((at < count) == (before < count), 1.0, -1.0)
        i, j = np.sort([at % count, before % count], axis=0)
        edge = np.searchsorted(self.left * count + self.right, i * count + j)
        column = np.concatenate([self.variables[i], self.variables[j], self.products[edge]])
        entries = np.concatenate([sign, sign, -2 * sign]), (np.tile(walk, 3), column)
        rows = sparse.csr_array(entries, shape=(len(sources), columns))
        rows.eliminate_zeros()
        return rows, 1 - np.bincount(walk[sign < 0], minlength=len(sources)).astype(float)
