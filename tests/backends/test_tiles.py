import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp.backends.cholesky import backward, cholesky, forward
from bnbqcqp.backends.lanes import LANES, aligned
from bnbqcqp.backends.tiles import add_squares

WHOLE_LANES = st.integers(0, 10).map(lambda count: LANES * count)


@given(rows=WHOLE_LANES, more=WHOLE_LANES, depth=st.integers(0, 12), padding=st.integers(0, 3))
def test_an_update_is_numpy_s_and_touches_nothing_around_it(rows, more, depth, padding):
    rng, columns = np.random.default_rng(rows + more), rows + more
    target, factor = rng.normal(size=(rows + 1, columns + padding)), rng.normal(size=(depth, columns + 2))
    factor[:, columns:] = np.nan
    expected = target.copy()
    expected[:rows, :columns] -= 0.5 * factor[:, :rows].T @ factor[:, :columns]
    add_squares(
        target.reshape(-1), columns + padding, factor.reshape(-1), columns + 2, depth, -0.5, rows, columns
    )
    np.testing.assert_allclose(np.triu(target), np.triu(expected), atol=1e-13)
    assert (target[rows] == expected[rows]).all()


@pytest.mark.parametrize("size", [4, 8, 12, 64, 68, 204])
@pytest.mark.parametrize("border", [0, 20])
def test_the_bordered_factor_and_its_solves_are_numpy_s(size, border):
    rng, shape = np.random.default_rng(size), (size, size + border, size + border + 3)
    root, right = rng.normal(size=(size, 2 * size)), rng.normal(size=(size, border))
    matrix = np.hstack([np.triu(root @ root.T), right, np.full((size, 3), np.nan)])
    lower, factor = np.linalg.cholesky(root @ root.T), matrix.copy()
    upper = np.eye(size + border)
    upper[:size] = np.hstack([lower.T, np.linalg.solve(lower, right)])
    assert cholesky(factor.reshape(-1), *shape)
    found = np.triu(factor[:, :-3])
    np.fill_diagonal(found, 1 / found.diagonal())
    np.testing.assert_allclose(found, upper[:size], atol=1e-11)
    for solve, triangle in ((forward, upper.T), (backward, upper)):
        vector = triangle @ (answer := rng.normal(size=size + border))
        solve(factor.reshape(-1), *shape, vector)
        np.testing.assert_allclose(vector, answer, atol=1e-10)


@pytest.mark.parametrize("place", range(8))
@pytest.mark.parametrize("pivot", [-1e-9, np.nan])
def test_a_bad_pivot_is_found_in_every_row(place, pivot):
    matrix = np.eye(8)
    matrix[place, place] = pivot
    assert not cholesky(matrix.reshape(-1), 8, 8, 8)


def test_an_aligned_array_begins_on_a_cache_line():
    arrays = [aligned(size) for size in range(1, 40)]
    assert [(len(own), own.ctypes.data % 64) for own in arrays] == [(size, 0) for size in range(1, 40)]
