import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp.backends.cholesky import cholesky_upper
from bnbqcqp.backends.tiles import add_squares


@given(rows=st.integers(0, 40), more=st.integers(0, 40), depth=st.integers(0, 12), padding=st.integers(0, 3))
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


@pytest.mark.parametrize("size", [1, 7, 8, 9, 32, 33, 101])
@pytest.mark.parametrize("border", [0, 19])
def test_the_bordered_factor_is_numpy_s(size, border):
    rng = np.random.default_rng(size)
    root, right = rng.normal(size=(size, 2 * size)), rng.normal(size=(size, border))
    matrix, lower = np.hstack([np.triu(root @ root.T), right]), np.linalg.cholesky(root @ root.T)
    indefinite = matrix.copy()
    assert cholesky_upper(matrix.reshape(-1), size, size + border)
    np.testing.assert_allclose(
        np.triu(matrix), np.hstack([lower.T, np.linalg.solve(lower, right)]), atol=1e-11
    )
    indefinite[size - 1, size - 1] = -1e-9
    assert not cholesky_upper(indefinite.reshape(-1), size, size + border)
