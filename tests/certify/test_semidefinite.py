"""The sparse factorisation and the curvature floor against dense eigenvalues."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnbqcqp.certify.curvature import Hessian, curvature_floor
from bnbqcqp.certify.semidefinite import Sparsity, components, factorise
from bnbqcqp.presolve.convexity import curvature
from bnbqcqp.quadratics import Quadratics

SEEDS = st.integers(0, 10**6)
QUICK = settings(max_examples=20, deadline=None, derandomize=True)


def random_matrix(seed):
    """A sparse symmetric matrix, definite or not, and units for its variables."""
    rng = np.random.default_rng(seed)
    half = np.triu(rng.normal(size=(9, 9)) * (rng.random((9, 9)) < 0.25), 1)
    return half + half.T + np.diag(rng.uniform(-0.2, 3, 9)), 10.0 ** rng.integers(-8, 9, 9)


def hessian_of(matrix):
    first, second = np.nonzero(np.triu(matrix, 1))
    sparsity, parts = Sparsity.of(len(matrix), first, second), (np.diag(matrix), matrix[first, second])

    def terms(chosen):
        return [
            (i, j, Fraction(entry)) for (i, j), entry in np.ndenumerate(matrix) if chosen[i] and chosen[j]
        ]

    return Hessian(sparsity, *parts, *map(np.abs, parts), *map(np.zeros_like, parts), terms)


@QUICK
@given(seed=SEEDS)
def test_each_component_passes_exactly_if_it_is_definite(seed):
    matrix, units = random_matrix(seed)
    sparsity, diagonal, entries, *_ = hessian_of(matrix * np.outer(units, units))
    labels = components(9, sparsity.first, sparsity.second)
    factors = factorise(sparsity, labels, diagonal, entries)
    root = factors.root.toarray() / units
    for members in (labels == label for label in set(labels)):
        block = np.ix_(members, members)
        assert (factors.passed[members] == (np.linalg.eigvalsh(matrix[block])[0] > 0)).all()
        if factors.passed[members].all():
            assert (root.T @ root)[block] == pytest.approx(matrix[block], abs=1e-12)


@QUICK
@given(seed=SEEDS)
def test_the_floor_lies_below_the_matrix_and_not_far(seed):
    matrix, units = random_matrix(seed)
    floor = curvature_floor(hessian_of(matrix * np.outer(units, units)), 1 / units).values / units**2
    assert np.linalg.eigvalsh(matrix - np.diag(floor))[0] >= -1e-15
    assert floor.min() >= 4 * min(np.linalg.eigvalsh(matrix)[0], 0) - 1e-12


@pytest.mark.parametrize(("corner", "is_flat"), [(1.0, True), (1 - 1e-11, False), (1 - 2.0**-52, False)])
def test_without_bounds_nothing_is_forgiven(corner, is_flat):
    floor = curvature_floor(hessian_of(np.array([[1, -1], [-1, corner]])), np.full(2, np.inf)).values
    assert (floor == 0 if is_flat else floor < 0).all()


@pytest.mark.parametrize(("excess", "is_convex"), [(1e-3, True), (0.0, True), (-1e-9, False)])
def test_convexity_is_decided_at_any_size(excess, is_convex):
    """The Laplacian of a ring is singular."""
    k = np.arange(5000)
    values = np.repeat([2 + excess, -2.0], len(k))
    form = Quadratics.from_terms(1, np.zeros(2 * len(k)), np.tile(k, 2), np.append(k, np.roll(k, 1)), values)
    assert curvature(form).convex[0] == curvature(form.scaled(-1.0)).concave[0] == is_convex


@pytest.mark.parametrize("seed", range(20))
def test_components_are_those_of_scipy(seed):
    edges = np.random.default_rng(seed).integers(0, 20, (2, seed))
    graph = sparse.coo_array((np.ones(seed), tuple(edges)), shape=(20, 20))
    assert components(20, *edges).tolist() == connected_components(graph, directed=False)[1].tolist()
