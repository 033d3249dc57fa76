"""What the cuts need to know about the graph of products: RLT pairs, triangles and cliques."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.linear.eigenvectors import Clique
from bnbqcqp.relaxations.linear.pool import RLT, Cuts, from_rules, join
from bnbqcqp.support.arrays import Ints
from bnbqcqp.tighten.lifting import MISSING, Lifting, is_binary

# Limits on the lists of candidates, which are scanned in every round of cuts.
MOST_RLT_ENTRIES = 300_000
MOST_EQUATION_ENTRIES = 30_000
MOST_PATHS = 600_000
MOST_CLIQUES = 60
LARGEST_CLIQUE = 40
MOST_SLACKS = 100
MOST_CHORDED_EDGES = 2000
CHORDS_PER_EDGE = 3
# A part of the graph is completed from this density on, or up to this size if it is the objective's alone.
DENSE = 0.6
SMALL_CLIQUE = 12


def product_graph(lifting: Lifting) -> sparse.csr_array:
    """The symmetric 0-1 matrix of the products that have columns, a binary variable's square included."""
    every = np.arange(lifting.size)
    loops = every[lifting.column(every, every) != MISSING]
    apart = lifting.first != lifting.second
    left = np.concatenate([lifting.first[apart], lifting.second[apart], loops])
    right = np.concatenate([lifting.second[apart], lifting.first[apart], loops])
    return sparse.csr_array((np.ones(len(left)), (left, right)), shape=(lifting.size, lifting.size))


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The concatenated ranges with these starts and lengths."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def linear_rows(lifting: Lifting) -> Ints:
    """The bounded rows with two or more entries and no product."""
    matrix = lifting.matrix
    products = (matrix != 0) @ (np.arange(lifting.columns) >= lifting.size).astype(float)
    bounded = np.isfinite(lifting.row_lower) | np.isfinite(lifting.row_upper)
    return np.flatnonzero((products == 0) & bounded & (np.diff(matrix.indptr) > 1))


def row_multipliers(lifting: Lifting) -> tuple[Ints, Ints, Ints, Ints]:
    """Each linear row and variable with a product in common; how many it has, and the row's length."""
    rows, graph = linear_rows(lifting), product_graph(lifting)
    graph = graph.multiply(
        (np.diff(graph.indptr) > graph.diagonal())[:, None] | ~lifting.problem.integer[:, None]
    )
    pattern = (lifting.matrix[rows][:, : lifting.size] != 0).astype(float)
    affordable = np.cumsum(pattern @ graph.sum(axis=1)) <= 20 * MOST_RLT_ENTRIES
    shared = (pattern[affordable] @ graph).tocoo()
    row = rows[shared.row]
    return row, shared.col.astype(np.int64), shared.data.astype(np.int64), np.diff(lifting.matrix.indptr)[row]


def with_equation_products(lifting: Lifting) -> Problem:
    """The problem with each linear equation times each variable for which that needs no new product."""
    problem, matrix = lifting.problem, lifting.matrix
    row, variable, shared, length = row_multipliers(lifting)
    chosen = np.flatnonzero((lifting.row_lower[row] == lifting.row_upper[row]) & (shared == length))
    chosen = chosen[np.cumsum(length[chosen]) <= MOST_EQUATION_ENTRIES]
    if not len(chosen):
        return problem
    row, variable, length, new = row[chosen], variable[chosen], length[chosen], np.arange(len(chosen))
    entries = spans(matrix.indptr[row], length)
    products = Quadratics.from_terms(
        len(new),
        np.append(np.repeat(new, length), new),
        np.append(matrix.indices[entries], np.full(len(new), ONE)),
        np.append(np.repeat(variable, length), variable),
        np.append(matrix.data[entries], -lifting.row_upper[row]),
    )
    return replace(
        problem,
        rows=Quadratics.stack([problem.rows, products]),
        row_lower=np.append(problem.row_lower, np.zeros(len(new))),
        row_upper=np.append(problem.row_upper, np.zeros(len(new))),
        row_names=(),
    )


def rlt_pairs(lifting: Lifting) -> tuple[Ints, Ints, Cuts]:
    """The tables `pairs` and `pair_columns`, and every rule on them."""
    row, variable, shared, length = row_multipliers(lifting)
    chosen = np.flatnonzero((shared > 1) | (length == 2))
    chosen = chosen[np.argsort((length - shared)[chosen], kind="stable")]
    chosen = chosen[np.cumsum(length[chosen]) <= MOST_RLT_ENTRIES]
    row, variable, shared, length = row[chosen], variable[chosen], shared[chosen], length[chosen]
    factors = lifting.matrix.indices[spans(lifting.matrix.indptr[row], length)]
    columns = lifting.column(factors, np.repeat(variable, length))
    starts = np.cumsum(length) - length
    present = np.add.reduceat(columns != MISSING, starts, dtype=np.int64) if len(row) else length
    rules = []
    for sides in range(4):
        items = np.flatnonzero(np.isfinite((lifting.row_upper if sides & 1 else lifting.row_lower)[row]))
        rules.append(from_rules(RLT, items, sides, 2 * present[items] + 1))
    return np.column_stack([row, variable, starts]), columns, join(rules)


def triangles(lifting: Lifting) -> Ints:
    apart = lifting.first != lifting.second
    first, second = lifting.first[apart], lifting.second[apart]
    starts = np.searchsorted(first, np.arange(lifting.size + 1))
    onward = np.diff(starts)[second]
    onward[np.cumsum(onward) > MOST_PATHS] = 0
    i, j, k = np.repeat(first, onward), np.repeat(second, onward), second[spans(starts[second], onward)]
    closing = lifting.column(i, k)
    i, j, k, closing = (part[closing != MISSING] for part in (i, j, k, closing))
    return np.column_stack([i, j, k, lifting.column(j, k), closing, lifting.column(i, j)])


def missing_products(lifting: Lifting) -> Ints:
    """The pairs that complete those connected parts of the graph that are small or nearly complete."""
    graph = product_graph(lifting)
    count, labels = connected_components(graph, directed=False)
    sizes = np.bincount(labels, minlength=count)
    present = np.bincount(labels, np.diff(graph.indptr), count)
    wanted = (sizes > 2) & (sizes <= LARGEST_CLIQUE) & (present > DENSE * sizes**2)
    if np.count_nonzero(sizes > 1) == 1 and not lifting.problem.rows.first.max(initial=ONE) > ONE:
        wanted |= (sizes > 2) & (sizes <= SMALL_CLIQUE)
    pairs = [np.zeros((0, 2), np.int64)]
    for part in np.flatnonzero(wanted)[:MOST_CLIQUES]:
        pairs.append(np.flatnonzero(labels == part)[np.column_stack(np.triu_indices(sizes[part]))])
    return np.concatenate(pairs)


def chords(lifting: Lifting) -> Ints:
    """Products of binary variables that split the graph's cycles into triangles, by least-degree elimination.

    Triangle cuts on a chordal graph imply the odd-cycle inequalities of the graph.
    """
    binary = is_binary(lifting.problem)
    edges = np.column_stack([lifting.first, lifting.second])[binary[lifting.first] & binary[lifting.second]]
    neighbours: dict[int, set[int]] = {}
    for i, j in edges.tolist() if len(edges) <= MOST_CHORDED_EDGES else []:
        neighbours.setdefault(i, set()).add(j)
        neighbours.setdefault(j, set()).add(i)
    added: list[tuple[int, int]] = []
    while neighbours and len(added) < CHORDS_PER_EDGE * len(edges):
        pivot = min(neighbours, key=lambda j: len(neighbours[j]))
        around = neighbours.pop(pivot)
        for i in sorted(around):
            added += [(i, j) for j in sorted(around - neighbours[i]) if i < j]
            neighbours[i] = (neighbours[i] | around) - {i, pivot}
    return np.array(added, np.int64).reshape(-1, 2)


def cliques(lifting: Lifting) -> list[Clique]:
    """Cliques grown greedily from each variable that is in none yet."""
    graph = product_graph(lifting)
    squared = graph.diagonal() > 0
    neighbours = np.split(graph.indices.astype(np.int64), graph.indptr[1:-1])
    rows, covered = linear_rows(lifting), ~squared
    found: list[Clique] = []
    for seed in np.flatnonzero(squared & (np.diff(graph.indptr) > 1))[: 20 * MOST_CLIQUES]:
        if covered[seed] or len(found) == MOST_CLIQUES:
            continue
        members, others = [seed], neighbours[seed][squared[neighbours[seed]] & (neighbours[seed] != seed)]
        while len(others) and len(members) < LARGEST_CLIQUE:
            members.append(others[np.argmin(covered[others])])
            others = np.intersect1d(
                others[others != members[-1]], neighbours[members[-1]], assume_unique=True
            )
        covered[members] = True
        if len(members) > 1:
            found.append(_clique(lifting, np.sort(members), rows))
    return found


def _clique(lifting: Lifting, variables: Ints, rows: Ints) -> Clique:
    part = lifting.matrix[rows][:, variables]
    inside = np.flatnonzero(np.diff(part.indptr) == np.diff(lifting.matrix.indptr)[rows])[:MOST_SLACKS]
    slopes, rows = part[inside].toarray(), rows[inside]
    slacks = np.vstack(
        [
            np.column_stack([lifting.row_upper[rows], -slopes]),
            np.column_stack([-lifting.row_lower[rows], slopes]),
        ]
    )
    products = lifting.column(*np.meshgrid(variables, variables))
    return Clique(variables, products, slacks[np.isfinite(slacks[:, 0])])
