import numpy as np
import pytest

import bnbqcqp
from bnbqcqp import InputError, Model, find_conflict
from bnbqcqp.support.clock import Clock

SHAPES = [lambda a, b: 0 * a, lambda a, b: a * a, lambda a, b: abs(a - b), lambda a, b: a * b]


def random_model(seed, rows=None, lower=None, upper=None):
    """With only these rows and bounds, by name, where they are given."""
    rng, model = np.random.default_rng(seed), Model()
    names = list("abcd")
    x = np.stack([
        model.add_variable(
            -1 if lower is None or name in lower else None,
            2 if upper is None or name in upper else None,
            integer=name == "d",
            name=name,
        )
        for name in names
    ])  # fmt: skip
    for k in range(9):
        a, b = x[rng.choice(4, 2, replace=False)]
        weights, shape = rng.normal(size=3).round(2), SHAPES[rng.integers(4)]
        if rows is None or f"r{k}" in rows:
            model.add_constraint(weights[0] * a + weights[1] * b + shape(a, b) <= weights[2] - 0.3, f"r{k}")
    return model


@pytest.mark.parametrize("seed", range(12))
def test_a_conflict_is_infeasible_and_is_not_without_any_one_member(seed):
    def status(**members):
        return random_model(seed, **members).solve(threads=1, node_limit=10_000).status

    if status() == "optimal":
        with pytest.raises(InputError, match="is feasible"):
            random_model(seed).conflict(threads=1)
        return
    conflict = random_model(seed).conflict(threads=1)
    members = {"rows": set(conflict.rows), "lower": set(conflict.lower), "upper": set(conflict.upper)}
    assert conflict.irreducible and status(**members) == "infeasible"
    assert set(conflict.bounds) == members["lower"] | members["upper"]
    for kind, names in members.items():
        for name in names:
            assert status(**members | {kind: names - {name}}) == "optimal"


def test_bounds_that_lifting_relied_on_are_members():
    model = Model()
    x = model.add_variable(1, 5, name="x")
    model.add_constraint(abs(x) <= 0.5, "size")
    conflict = model.conflict(threads=1)
    assert (conflict.rows, conflict.lower, conflict.upper) == (["size"], {"x": 1}, {})
    assert str(conflict).splitlines()[1:] == ["  row    size", "  bound  x >= 1"]


def test_psd_constraints_and_the_objectives_domain_are_members():
    model = Model()
    x, y = model.add_variables(2, -9, 9)
    model.add_psd_constraint([[1, y], [y, 4]])
    model.add_psd_constraint([[1, x], [x, -y]])
    model.minimize(np.sqrt(y - 1))
    conflict = model.conflict(threads=1)
    assert (conflict.psd, conflict.objective, conflict.rows, conflict.bounds) == ([1], True, [], [])


def test_a_plain_problem_with_crossed_bounds():
    problem = bnbqcqp.from_matrices(A=np.eye(2), row_upper=9, lower=[0, 2], upper=1)
    conflict = find_conflict(problem, threads=1)
    assert (conflict.rows, conflict.lower, conflict.upper) == ([], {"x2": 2}, {"x2": 1})


def chain():
    model = Model()
    x = model.add_variables(30, 0, 9)
    model.add_constraint(x[1:] >= x[:-1] - 1, "slack")
    model.add_constraint(x[3] + x[4] >= 19, "demand")
    return model


def test_at_a_limit_the_set_is_infeasible_and_says_that_it_may_be_too_large(monkeypatch):
    clock, checks = Clock(), iter(range(99))
    monkeypatch.setattr(clock, "expired", lambda: next(checks) > 2)
    conflict = find_conflict(chain().to_problem(), clock, threads=1)
    assert "demand" in conflict.rows and {"x4", "x5"} <= set(conflict.upper) and len(conflict.bounds) > 2
    assert not conflict.irreducible and "may not be the smallest: the time limit" in conflict.message


def test_without_a_proof_there_is_no_conflict():
    with pytest.raises(InputError, match="ended time_limit"):
        chain().conflict(time_limit=0)
