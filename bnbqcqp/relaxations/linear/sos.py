"""Special ordered sets, found among the rows x_i x_j = 0, and handled as sets instead of pair by pair.

Two variables conflict if they cannot both be nonzero. An SOS1 set is a clique of the conflict graph, and an
SOS2 set is a clique less a path. Such rows leave the LP. After Fischer and Pfetsch, they give way to:

branching   If every member of A conflicts with every member of B, then all of A is zero or all of B is.
cuts        In a clique at most one variable is nonzero, so  sum_j x_j / bound_j <= 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from bnbqcqp.branching.pairs import pair_terms
from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.relaxations.linear.assembly import LARGEST_CORNER
from bnbqcqp.relaxations.linear.pool import NO_CUTS, Cuts, from_rows
from bnbqcqp.relaxations.linear.products import LEAST_SHARE
from bnbqcqp.support.arrays import Flags, Floats, Ints

# A pair keeps its row unless one of its variables has this many conflicts, and the other at least two.
SET_DEGREE = 3
# A value below this share of its column's scale is zero to the simplex method.
ZERO = 1e-10
MOST_CUTS = 50


@dataclass(frozen=True, eq=False)
class Conflicts:
    """`graph` is symmetric, over the variables `members`. These are listed so that each set is in order."""

    members: Ints
    graph: sparse.csr_array

    def split(self, x: Floats, scale: Floats) -> tuple[Ints, Ints] | None:
        """Sets A and B that each hold a nonzero of x, the lighter one first. None if x has no conflict."""
        mass = np.abs(x[self.members]) / scale[self.members]
        support = np.flatnonzero(mass > ZERO)
        pairs = self.graph[support][:, support].tocoo()
        if not pairs.nnz:
            return None
        left, right = support[pairs.row], support[pairs.col]
        worst = np.argmax(mass[left] * mass[right])
        i, j = sorted((int(left[worst]), int(right[worst])))
        near = np.union1d(self._neighbours(i), self._neighbours(j))
        middle = np.clip(np.round(near @ mass[near] / mass[near].sum()), i + 1, max(j - 1, i + 1))
        # `fits[side]` marks who conflicts with all of the other side. The set is filled from both ends.
        sides, fits = ([i], [j]), [self._marks(j), self._marks(i)]
        for k in near[np.argsort(-np.abs(near - middle), kind="stable")].tolist():
            for side in (0, 1) if k < middle else (1, 0):
                if fits[side][k] and k not in (i, j):
                    sides[side].append(k)
                    fits[1 - side] &= self._marks(k)
                    break
        lighter, heavier = sorted(sides, key=lambda side: mass[side].sum())
        return self.members[lighter], self.members[heavier]

    def without_noise(self, x: Floats, scale: Floats) -> Floats:
        """The point with the members that `split` takes for zero at zero."""
        x = x.copy()
        x[self.members] *= np.abs(x[self.members]) / scale[self.members] > ZERO
        return x

    def cuts(self, z: Floats, lower: Floats, upper: Floats) -> Cuts:
        """Violated inequalities of cliques, each grown greedily from a variable that is in none yet."""
        x, low, high = z[self.members], lower[self.members], upper[self.members]
        bound = np.where((x < 0) | (high <= 0), low, high)
        usable = (bound != 0) & (np.abs(bound) < LARGEST_CORNER)
        slope = np.divide(1.0, bound, out=np.zeros(len(x)), where=usable)
        share, covered = x * slope, ~usable
        cliques: list[list[int]] = []
        for seed in np.argsort(-share, kind="stable")[: np.count_nonzero(share > LEAST_SHARE)].tolist():
            if covered[seed] or len(cliques) == MOST_CUTS:
                continue
            clique, others = [seed], self._neighbours(seed)
            others = others[usable[others]]
            others = others[np.argsort(-share[others], kind="stable")]
            while len(others) and share[clique].sum() + share[others].sum() > 1 + LEAST_SHARE:
                clique.append(int(others[0]))
                others = others[self._marks(clique[-1])[others]]
            if share[clique].sum() > 1 + LEAST_SHARE:
                covered[clique] = True
                cliques.append(clique)
        if not cliques:
            return NO_CUTS
        entries, floor = np.concatenate(cliques), np.full(len(cliques), -1 - ROUNDING)
        return from_rows(np.array([len(c) for c in cliques]), self.members[entries], -slope[entries], floor)

    def _neighbours(self, k: int) -> Ints:
        return self.graph.indices[self.graph.indptr[k] : self.graph.indptr[k + 1]]

    def _marks(self, k: int) -> Flags:
        marks = np.zeros(len(self.members), dtype=bool)
        marks[self._neighbours(k)] = True
        return marks


def without_sets(problem: Problem) -> tuple[Problem, Conflicts | None]:
    """The problem less the rows of sets, and their conflicts. A product used elsewhere keeps its row."""
    rows, size = problem.rows, problem.size
    pair = pair_terms(problem)
    if np.count_nonzero(pair) < SET_DEGREE:
        return problem, None
    others = Quadratics.stack([problem.objective, *problem.parts[2:]])
    keys = rows.first * size + rows.second
    used = np.isin(keys, np.append(keys[~pair], others.first * size + others.second))
    degree = np.bincount(np.append(rows.first[pair], rows.second[pair]), minlength=size)
    degrees = np.sort([degree[rows.first], degree[rows.second]], axis=0)
    leaves = pair & ~used & (degrees[0] >= 2) & (degrees[1] >= SET_DEGREE)
    if not leaves.any():
        return problem, None
    kept = np.setdiff1d(np.arange(rows.count), rows.row[leaves])
    floor, ceiling = problem.row_lower[kept], problem.row_upper[kept]
    rest = replace(problem, rows=rows.take(kept), row_lower=floor, row_upper=ceiling, row_names=())
    return rest, _in_order(rows.first[pair], rows.second[pair])


def _in_order(first: Ints, second: Ints) -> Conflicts:
    """Within a dense part of the graph, the pairs that do not conflict are the neighbours of an SOS2 set."""
    members, ends = np.unique(np.append(first, second), return_inverse=True)
    edges = np.ones(len(ends), dtype=bool), (ends, np.roll(ends, len(first)))
    graph = sparse.csr_array(edges, shape=(len(members), len(members)))
    labels = connected_components(graph, directed=False)[1]
    parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    degree = np.diff(graph.indptr)
    for part in parts:
        if len(part) ** 2 <= 3 * degree[part].sum() < 3 * len(part) * (len(part) - 1):
            allowed = sparse.csr_array(~graph[part][:, part].toarray())
            part[:] = part[reverse_cuthill_mckee(allowed, symmetric_mode=True)]
    order = np.concatenate(parts)
    return Conflicts(members[order], sparse.csr_array(graph[order][:, order]))
