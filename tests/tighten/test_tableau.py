"""Bounds from the rows of a solved LP's tableau."""

import numpy as np
import pytest
from scipy import optimize, sparse

from bnbqcqp.backends.highs import LinearProgram, Simplex
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.extremes import tighten_by_tableau


def tightened(matrix, limits, cost):
    """The box [0, 9] after the LP  min cost'x  with  matrix x <= limits."""
    rows, size = sparse.csr_array(matrix), len(cost)
    lower, upper = np.zeros(size), np.full(size, 9.0)
    pattern = rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
    program = LinearProgram(cost, lower.copy(), upper.copy(), *pattern, np.full(len(limits), -np.inf), limits)
    simplex = Simplex(Clock())
    simplex.load(program)
    simplex.solve()
    tighten_by_tableau(simplex, program, np.arange(size), np.ones(size), lower, upper, lambda: True)
    return lower, upper


def test_a_chain_of_tight_rows_gives_the_extremes():
    """A concave sequence that starts with 1 and 2 stays below that line."""
    matrix = np.eye(6) - 2 * np.eye(6, k=-1) + np.eye(6, k=-2)
    assert tightened(matrix, np.eye(6)[0], -np.ones(6))[1] == pytest.approx(np.arange(1, 7))


@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_the_lp_is_lost(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(9, 4))
    limits = matrix @ random.uniform(2, 7, 4) + random.random(9)
    lower, upper = tightened(matrix, limits, random.normal(size=4))
    assert (upper - lower).sum() < 35
    for j, unit in enumerate(np.eye(4)):
        least, most = (optimize.linprog(way * unit, matrix, limits, bounds=(0, 9)).x[j] for way in (1, -1))
        assert lower[j] <= least + 1e-9 and most - 1e-9 <= upper[j]
