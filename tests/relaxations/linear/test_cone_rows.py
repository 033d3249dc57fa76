"""Cones that leave the LP, whole or split, against trying every support."""

import itertools

import numpy as np
import pytest
from relaxations.linear.small_problems import solve

import bnbqcqp
from bnbqcqp.relaxations.linear.cone_rows import without_cone_rows
from bnbqcqp.tighten.lifting import lift


def sparse_split(weights, count, unit=1.0, rotated=False):
    """The shortest weighted vector whose entries sum to `unit`, of which `count` may be used, at a price."""
    model, size = bnbqcqp.Model(), len(weights)
    x, used = model.add_variables(size, 0, unit), model.add_variables(size, 0, 1, integer=True)
    s, t = model.add_variables(2, 0)
    model.add_constraint([x.sum() == unit, used.sum() <= count])
    model.add_constraint(x <= unit * used)
    y = model.add_variables(size)  # the cone of switched variables would stay in the LP
    model.add_constraint(y == x)
    model.add_constraint((weights * y * y).sum() <= (s * t if rotated else t * t))
    model.minimize(((s + t) / 2 if rotated else t) / unit + 0.1 * (used / weights).sum())
    return model.to_problem()


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize(("size", "unit"), [(3, 1.0), (7, 1.0), (7, 1e3), (6, 0.01)])
def test_the_optimum_is_that_of_the_best_support(size, unit, rotated):
    weights = np.random.default_rng(size).uniform(0.5, 3, size)
    shares = [(1 / weights[list(s)]).sum() for k in (1, 2, 3) for s in itertools.combinations(range(size), k)]
    best = min(share**-0.5 + 0.1 * share for share in shares)
    result = solve(sparse_split(weights, 3, unit, rotated))
    assert result.status == "optimal"
    assert result.bound <= best + 1e-9 and result.objective == pytest.approx(best, rel=2e-4)


def test_the_shares_of_a_point_on_the_cone_fill_the_new_row():
    weights = np.arange(1.0, 6.0)
    rows = without_cone_rows(lift(sparse_split(weights, 5, rotated=True)))
    x = np.array([*[0.2] * 5, *[1.0] * 5, 0.3, 2.0, *[0.2] * 5])
    assert (len(lift(rows.problem).first), len(rows.cones.heads)) == (0, 5)
    assert rows.shares(x) == pytest.approx(weights * 0.04 / 2)
    assert rows.problem.rows(np.append(x, rows.shares(x)))[-1] == pytest.approx(0)


@pytest.mark.parametrize("reason", ["equation", "either sign", "shared product"])
def test_a_row_stays_if_the_cone_is_not_all_that_it_says(reason):
    model = bnbqcqp.Model()
    x, t = model.add_variables(4, -1, 1), model.add_variable(-2 if reason == "either sign" else 0, 2)
    model.add_constraint((x * x).sum() == t * t if reason == "equation" else (x * x).sum() <= t * t)
    model.minimize(
        model.add_variable(0, 1, integer=True) - (x[0] * x[0] if reason == "shared product" else t)
    )
    assert not len(without_cone_rows(lift(model.to_problem())).gone)
