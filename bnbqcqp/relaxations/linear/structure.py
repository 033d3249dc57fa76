"""What the cuts need to know about the graph of products: RLT pairs, triangles and cliques."""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.semidefinite import components
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.linear.eigenvectors import Cliques, RowClique
from bnbqcqp.relaxations.linear.pool import RLT, Cuts, from_rules
from bnbqcqp.support.arrays import Ints, distinct
from bnbqcqp.tighten.lifting import MISSING, Lifting, is_binary

# Limits on the lists of candidates, which are scanned in every round of cuts.
MOST_RLT_ENTRIES = 300_000
MOST_SHARED_ENTRIES = 3_000_000
MOST_EQUATION_ENTRIES = 30_000
MOST_PATHS = 600_000
MOST_CLIQUES = 60
MOST_CLIQUE_ENTRIES = 30_000
LARGEST_CLIQUE = 40
MOST_SLACKS = 100
# A part of the graph is completed from this density on, or up to this size if it is the objective's alone.
DENSE = 0.6
SMALL_CLIQUE = 12
# All products of the multiplied variables without bounds get columns if there are at most so many.
FEW_UNBOUNDED = 4


class Multipliers(NamedTuple):
    """Each linear row and variable with a product in common; how many it has, and the row's length."""

    row: Ints
    variable: Ints
    shared: Ints
    length: Ints


def _neighbours(lifting: Lifting) -> tuple[Ints, Ints]:
    """The graph of the products that have columns, by rows. A binary variable's square counts."""
    size, first, second = lifting.size, lifting.first, lifting.second
    loops = np.flatnonzero(is_binary(lifting.problem)) * (size + 1)
    keys = np.sort(np.concatenate([first * size + second, (second * size + first)[first != second], loops]))
    return np.searchsorted(keys, size * np.arange(size + 1)), keys % max(size, 1)


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The concatenated ranges with these starts and lengths."""
    offsets = (starts - lengths.cumsum() + lengths).repeat(lengths)
    return offsets + np.arange(len(offsets))


def linear_rows(lifting: Lifting) -> Ints:
    """The bounded rows with two or more entries and no product."""
    start, row, column, _ = lifting.entries
    products = np.bincount(row[column >= lifting.size], minlength=len(lifting.row_lower))
    bounded = np.isfinite(lifting.row_lower) | np.isfinite(lifting.row_upper)
    return ((products == 0) & bounded & (start[1:] - start[:-1] > 1)).nonzero()[0]


def row_multipliers(lifting: Lifting) -> Multipliers | None:
    """None without products or without linear rows."""
    if not len(lifting.first) and not np.count_nonzero(lifting.problem.integer):
        return None
    if not len(rows := linear_rows(lifting)):
        return None
    (start, _, column, _), (starts, neighbours), size = lifting.entries, _neighbours(lifting), lifting.size
    lengths, degrees = start[1:] - start[:-1], starts[1:] - starts[:-1]
    # An integer that is only squared gains nothing from these products.
    single = (lifting.problem.integer & (degrees == 1)).nonzero()[0]
    degrees[single[neighbours[starts[single]] == single]] = 0
    row, factor = rows.repeat(lengths[rows]), column[spans(start[rows], lengths[rows])]
    affordable = np.bincount(row, degrees[factor], len(lengths)).cumsum()[row] <= MOST_SHARED_ENTRIES
    row, factor = row[affordable], factor[affordable]
    pairs = (row * size).repeat(degrees[factor]) + neighbours[spans(starts[factor], degrees[factor])]
    keys = distinct(pairs)
    row, variable = np.divmod(keys, size)
    return Multipliers(row, variable, np.bincount(keys.searchsorted(pairs)), lengths[row])


def with_equation_products(lifting: Lifting, multipliers: Multipliers) -> Problem | None:
    """The problem with each linear equation times each variable for which that needs no new product."""
    problem, (start, _, column, value) = lifting.problem, lifting.entries
    row, variable, shared, length = multipliers
    chosen = np.flatnonzero((lifting.row_lower[row] == lifting.row_upper[row]) & (shared == length))
    chosen = chosen[np.cumsum(length[chosen]) <= MOST_EQUATION_ENTRIES]
    if not len(chosen):
        return None
    row, variable, length, new = row[chosen], variable[chosen], length[chosen], np.arange(len(chosen))
    entries = spans(start[row], length)
    products = Quadratics.from_terms(
        len(new),
        np.append(np.repeat(new, length), new),
        np.append(column[entries], np.full(len(new), ONE)),
        np.append(np.repeat(variable, length), variable),
        np.append(value[entries], -lifting.row_upper[row]),
    )
    return replace(
        problem,
        rows=Quadratics.stack([problem.rows, products]),
        row_lower=np.append(problem.row_lower, np.zeros(len(new))),
        row_upper=np.append(problem.row_upper, np.zeros(len(new))),
        row_names=(),
    )


def rlt_pairs(lifting: Lifting, multipliers: Multipliers) -> tuple[Ints, Ints, Cuts]:
    """The tables `pairs` and `pair_columns`, and every rule on them."""
    row, variable, shared, length = multipliers
    chosen = np.flatnonzero((shared > 1) | (length == 2))
    chosen = chosen[np.argsort((length - shared)[chosen], kind="stable")]
    chosen = chosen[np.cumsum(length[chosen]) <= MOST_RLT_ENTRIES]
    row, variable, shared, length = row[chosen], variable[chosen], shared[chosen], length[chosen]
    factors = lifting.entries.column[spans(lifting.entries.start[row], length)]
    columns = lifting.column(factors, np.repeat(variable, length))
    starts = np.cumsum(length) - length
    present = np.add.reduceat(columns != MISSING, starts, dtype=np.int64) if len(row) else length
    sides, items = np.isfinite(np.array([lifting.row_lower[row], lifting.row_upper[row]] * 2)).nonzero()
    return (
        np.array([row, variable, starts]).T.copy(),
        columns,
        from_rules(RLT, items, sides, 2 * present[items] + 1),
    )


def triangles(lifting: Lifting) -> Ints:
    apart = lifting.first != lifting.second
    first, second = lifting.first[apart], lifting.second[apart]
    if len(first) < 3:
        return np.zeros((0, 6), np.int64)
    starts = np.searchsorted(first, np.arange(lifting.size + 1))
    onward = np.diff(starts)[second]
    onward[np.cumsum(onward) > MOST_PATHS] = 0
    i, j, k = np.repeat(first, onward), np.repeat(second, onward), second[spans(starts[second], onward)]
    closing = lifting.column(i, k)
    i, j, k, closing = (part[closing != MISSING] for part in (i, j, k, closing))
    return np.column_stack([i, j, k, lifting.column(j, k), closing, lifting.column(i, j)])


def missing_products(lifting: Lifting) -> Ints:
    """The pairs that complete those connected parts of the graph that are small or nearly complete."""
    degrees, labels = (
        np.diff(_neighbours(lifting)[0]),
        components(lifting.size, lifting.first, lifting.second),
    )
    sizes, present = np.bincount(labels), np.bincount(labels, degrees)
    wanted = (sizes > 2) & (sizes <= LARGEST_CLIQUE) & (present > DENSE * sizes**2)
    if np.count_nonzero(sizes > 1) == 1 and not lifting.problem.rows.first.max(initial=ONE) > ONE:
        wanted |= (sizes > 2) & (sizes <= SMALL_CLIQUE)
    pairs = [np.zeros((0, 2), np.int64)]
    for part in np.flatnonzero(wanted)[:MOST_CLIQUES]:
        pairs.append(np.flatnonzero(labels == part)[np.column_stack(np.triu_indices(sizes[part]))])
    # Products of rows with bounds can bound what intervals cannot, such as x^2 - y^2 from x - y >= 1.
    problem = lifting.problem
    unbounded = np.flatnonzero(np.isinf(problem.upper - problem.lower) & (degrees > 0))
    if 1 < len(unbounded) <= FEW_UNBOUNDED and not problem.psd:
        pairs.append(unbounded[np.column_stack(np.triu_indices(len(unbounded)))])
    return np.concatenate(pairs)


def cliques(lifting: Lifting) -> list[Ints]:
    """Cliques of squared variables, each grown greedily from a product that is in none yet.

    They overlap, as the cliques of a band do, and each cut on them is sparse.
    """
    first, second = lifting.first, lifting.second
    squared = is_binary(lifting.problem)
    squared[first[first == second]] = True
    edges = np.array([first, second])[:, squared[first] & squared[second] & (first != second)]
    members, room = distinct(edges)[:MOST_CLIQUE_ENTRIES], MOST_CLIQUE_ENTRIES
    neighbours: list[set[int]] = [set() for _ in members]
    for i, j in members.searchsorted(edges).T.tolist():
        if j < len(members):
            neighbours[i].add(j)
            neighbours[j].add(i)
    uncovered, found = [row.copy() for row in neighbours], []
    for seed in range(len(members)):
        while uncovered[seed] and room > 0:
            clique, others = [seed], neighbours[seed]
            while others and len(clique) < LARGEST_CLIQUE:
                clique.append(min(others & uncovered[seed] or others))
                others = others & neighbours[clique[-1]]
            for j in clique:
                uncovered[j].difference_update(clique)
            found.append(members[sorted(clique)])
            room -= len(clique) ** 2
    return found


def batches(lifting: Lifting, found: list[Ints]) -> list[Cliques]:
    """The cliques, grouped by size."""
    groups = [np.array(list(group)) for _, group in groupby(sorted(found, key=len), key=len)]
    return [Cliques(group, lifting.column(group[:, :, None], group[:, None, :])) for group in groups]


def row_cliques(lifting: Lifting, found: list[Ints]) -> list[RowClique]:
    """The largest cliques, where they hold all the variables of some linear rows."""
    if not (found and len(rows := linear_rows(lifting))):
        return []
    chosen = []
    start, row, column, value = lifting.entries
    for variables in sorted(found, key=len, reverse=True)[:MOST_CLIQUES]:
        place = np.full(lifting.columns, -1)
        place[variables] = np.arange(len(variables))
        is_left = np.bincount(row[place[column] < 0], minlength=len(lifting.row_lower)) > 0
        if not len(inside := rows[~is_left[rows]][:MOST_SLACKS]):
            continue
        lengths = np.diff(start)[inside]
        entries, slopes = (
            spans(start[inside], lengths),
            np.zeros((len(inside), len(variables))),
        )
        slopes[np.arange(len(inside)).repeat(lengths), place[column[entries]]] = value[entries]
        low, high = lifting.row_lower[inside], lifting.row_upper[inside]
        slacks = np.vstack([np.column_stack([high, -slopes]), np.column_stack([-low, slopes])])
        chosen.append(RowClique(batches(lifting, [variables])[0], slacks[np.isfinite(slacks[:, 0])]))
    return chosen
