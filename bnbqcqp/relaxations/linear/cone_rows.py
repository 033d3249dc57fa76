"""Rows that are cones leave the LP, and long cones are split (Vielma, Dunning, Huchette and Lubin, 2017).

A cone's tangent planes need no columns for its products. But a cone in many variables needs very many planes.
So  sum_k r_k^2 <= b s t  becomes  sum_k w_k <= s  and the small cones  r_k^2 <= b w_k t,  with new variables
w_k. A few planes on each of those stand for all their combinations.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnbqcqp.presolve.reduction import keep_rows
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.linear.cones import Cones, find_cone_rows
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.tighten.lifting import Lifting

# A cone with fewer squares is not split.
LEAST_SPLIT = 4


class ConeRows(NamedTuple):
    """`problem` lacks the rows `gone`. Its further variables are the w, one for each of the last cones."""

    problem: Problem
    cones: Cones
    gone: Ints
    added: int

    def shares(self, x: Floats) -> Floats:
        """The values of the w at a point of the given problem."""
        cones, last = self.cones, slice(len(self.cones.heads) - self.added, None)
        entries = cones.start[:-1][last]
        squares = (cones.root_a[entries] * (x[cones.variable[entries]] + cones.shift[entries])) ** 2
        heads = cones.root_b[last] ** 2 * x[cones.heads[last, 1]]
        return np.divide(squares, heads, out=np.zeros(self.added), where=heads != 0)


def without_cone_rows(lifting: Lifting) -> ConeRows:
    problem, (cones, rows) = lifting.problem, find_cone_rows(lifting)
    leaves = _can_leave(lifting, cones, rows)
    if not leaves.any():
        return ConeRows(problem, cones, rows[:0], 0)
    lengths, gone = np.diff(cones.start), rows[leaves] - 1
    problem = keep_rows(problem, ~np.isin(np.arange(problem.rows.count), gone))
    long = leaves & (lengths >= LEAST_SPLIT) & (cones.root_c == 0) & (cones.slack == 0)
    owners = np.repeat(np.flatnonzero(long), lengths[long])
    parts = problem.size + np.arange(len(owners))
    problem = _with_parts(problem, cones.heads[long, 0], lengths[long])
    return ConeRows(problem, _split(cones, long, owners, parts), gone, len(owners))


def _can_leave(lifting: Lifting, cones: Cones, rows: Ints) -> Flags:
    """The cones that are the whole of their rows, and whose products no other kind of row holds."""
    problem = lifting.problem
    # Where no integer is split, the products' columns pay: they let propagation and tightening work.
    if not (len(rows) and problem.integer.any()):
        return np.zeros(len(rows), dtype=bool)
    is_whole = (problem.lower[cones.heads] >= 0).all(axis=1) & (rows <= problem.rows.count)
    is_whole &= np.isinf(lifting.row_upper - lifting.row_lower)[rows]
    # An integer's square has stronger tangents of its own, and s t >= c alone is a matter for propagation.
    owner = np.repeat(np.arange(len(rows)), np.diff(cones.start))
    is_whole &= np.bincount(owner, ~problem.integer[cones.variable], len(rows)) > 0
    # A variable with a switch keeps its square, for the perspective cuts, unless the cone is a perspective.
    start, row, column, _ = lifting.entries
    is_switching = (np.diff(start) == 2) & (np.bincount(row, lifting.integer[column], len(start) - 1) == 1)
    has_switch = np.bincount(owner, np.isin(cones.variable, column[is_switching[row]]), len(rows)) > 0
    is_whole &= ~has_switch | problem.integer[cones.heads].any(axis=1)
    row, product = row[column >= lifting.size], column[column >= lifting.size]
    shared = np.isin(product, product[~np.isin(row, rows[is_whole])])
    return is_whole & ~np.isin(rows, row[shared])


def _with_parts(problem: Problem, totals: Ints, counts: Ints) -> Problem:
    """For each of these variables, so many new ones whose sum is at most it."""
    sums, added = np.arange(len(totals)), int(counts.sum())
    rows = Quadratics.from_terms(
        len(totals),
        np.append(sums, np.repeat(sums, counts)),
        np.full(len(totals) + added, ONE),
        np.append(totals, problem.size + np.arange(added)),
        np.append(np.ones(len(totals)), -np.ones(added)),
    )
    return replace(
        problem,
        lower=np.append(problem.lower, np.zeros(added)),
        upper=np.append(problem.upper, np.repeat(problem.upper[totals], counts)),
        integer=np.append(problem.integer, np.zeros(added, dtype=bool)),
        rows=Quadratics.stack([problem.rows, rows]),
        row_lower=np.append(problem.row_lower, np.zeros(len(totals))),
        row_upper=np.append(problem.row_upper, np.full(len(totals), np.inf)),
        names=(),
        row_names=(),
    )


def _split(cones: Cones, long: Flags, owners: Ints, parts: Ints) -> Cones:
    """The other cones, and then a small one for each entry of the long ones."""
    lengths, source = np.diff(cones.start), np.append(np.flatnonzero(~long), owners)
    entries, heads = np.argsort(np.repeat(long, lengths), kind="stable"), cones.heads[source]
    heads[len(source) - len(parts) :, 0] = parts
    return Cones(
        np.cumsum(np.concatenate([[0], lengths[~long], np.ones_like(parts)])),
        cones.variable[entries],
        cones.root_a[entries],
        cones.shift[entries],
        heads,
        cones.root_b[source],
        cones.root_c[source],
        cones.slack[source],
    )
