"""The rules that find idle inequalities, against linear programs."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pep_models.analysis.degeneracy import escaping, groups


@pytest.mark.parametrize("seed", range(10))
def test_an_inequality_that_a_scalar_escapes_can_have_no_multiplier(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (7, 6)) * (rng.random((7, 6)) < 0.4)
    form, column = np.nonzero(matrix)
    scalar = np.full(len(form), -1)
    idle = np.isin(range(7), form[escaping(column, scalar, scalar, matrix[form, column])])
    assert idle.any()
    assert linprog(-1.0 * idle, A_eq=matrix.T, b_eq=np.zeros(6), bounds=(0, 1)).fun == pytest.approx(0)


def test_a_length_can_only_grow_and_ties_its_inner_products():
    left, right = np.array([[0, 1, 0, 0], [0, 1, 1, 2]])
    assert escaping(np.arange(4), left, right, np.array([1, -1, 1, 1])).tolist() == [False, True, False, True]


def test_groups_share_no_inner_product():
    found = groups(np.array([0, 2, 3, 5]), np.array([0, 2, 5]), np.array([3, 2, 3]))
    assert [group.tolist() for group in found] == [[0, 3, 5], [2]]
