from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from relaxations.linear.small_problems import (
    ALONE,
    KINDS,
    assert_agrees,
    random_problem,
    reference_point,
    solve,
)

import bnbqcqp
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.relaxations.linear.relaxator import LinearRelaxator

seeds = st.integers(0, 10**6)
PARTS = (
    "rlt", "eigenvector-cuts", "triangle-cuts", "integer-cuts", "propagation", "reduced-costs",
    "lp-tightening", "pseudocosts",
)  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@example(seed=205)
@given(seed=seeds)
def test_agrees_with_brute_force_or_scip_and_keeps_the_optimum(kind, seed):
    problem = random_problem(kind, seed)
    point = reference_point(problem)
    result = solve(problem, watch=point)
    if kind == "unbounded" and result.status == "stalled":
        # Alone, the LP may not close a side without a bound. Presolve takes one from the ellipsoid.
        assert "no finite bound" in result.message and result.bound <= problem.value(point)
        result = solve(problem, watch=point, disable=ALONE[1:])
    assert_agrees(result, problem, point)


@pytest.mark.parametrize("part", PARTS)
def test_each_part_can_be_switched_off(part):
    for kind in ("mixed", "binary", "unbounded"):
        problem = random_problem(kind, 3)
        assert solve(problem, part).objective == pytest.approx(solve(problem).objective, rel=2e-4)


@settings(max_examples=10)
@given(kind=st.sampled_from(KINDS), seed=seeds)
def test_scaling_rows_permuting_variables_and_flipping_the_sense_change_nothing(kind, seed):
    problem, random = random_problem(kind, seed), np.random.default_rng(seed)
    order, factors = random.permutation(problem.size), 10.0 ** random.integers(-6, 7, problem.rows.count)
    place = np.append(np.argsort(order), -1)

    def permuted(part):
        return Quadratics.from_terms(
            part.count, part.row, place[part.first], place[part.second], part.coefficient
        )

    twin = replace(
        problem,
        lower=problem.lower[order],
        upper=problem.upper[order],
        integer=problem.integer[order],
        objective=permuted(problem.objective).scaled(-1.0),
        maximize=True,
        rows=permuted(problem.rows).scaled(factors),
        row_lower=problem.row_lower * factors,
        row_upper=problem.row_upper * factors,
    )
    first, second = solve(problem), solve(twin)
    assert first.status == second.status != "node_limit"
    if first.status == "optimal":
        assert first.objective == pytest.approx(-second.objective, rel=3e-4, abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_nodes_work_without_their_hints(kind, monkeypatch):
    problem, relax = random_problem(kind, 11), LinearRelaxator.relax
    expected = solve(problem)

    def forgetful(self, node, goal):
        return relax(self, node._replace(hint=None) if node.depth % 3 == 1 else node, goal)

    monkeypatch.setattr(LinearRelaxator, "relax", forgetful)
    result = solve(problem)
    assert result.status == expected.status
    assert (result.objective or 0) == pytest.approx(expected.objective or 0, rel=2e-4)


def test_a_run_repeats_exactly():
    model = bnbqcqp.Model()
    x = model.add_variables((4, 2), lower=0, upper=1)
    model.add_constraint([((x[i] - x[j]) ** 2).sum() >= 0.5 for i in range(4) for j in range(i)])
    model.minimize(x.sum())
    first, second = (solve(model.to_problem(), node_limit=40) for _ in range(2))
    assert first.nodes == 40
    assert (first.nodes, first.bound, first.x) == (second.nodes, second.bound, second.x)


def two_variables(objective, rows=lambda x, y: [], **domain):
    model = bnbqcqp.Model()
    x, y = model.add_variables(2, name="v", **domain)
    model.add_constraint(rows(x, y))
    model.minimize(objective(x, y))
    return model.to_problem()


@pytest.mark.parametrize(
    ("problem", "value"),
    [
        (two_variables(lambda x, y: 3), 3),
        (two_variables(lambda x, y: x - y, lower=1, upper=2), -1),
        (two_variables(lambda x, y: x + y, lambda x, y: [x + 2 * y >= 3, 2 * x + y >= 3]), 2),
        (two_variables(lambda x, y: x + y, lambda x, y: [2 * x + 2 * y >= 3], lower=0, integer=True), 2),
        (two_variables(lambda x, y: (x - y - 3) ** 2 + (x + y - 500) ** 2 + 1), 1),
        (two_variables(lambda x, y: x + y, lambda x, y: [x * x + x * y + y * y <= 12]), -4),
        (two_variables(lambda x, y: x + 4 * y, lambda x, y: [x * y >= 9], lower=0), 12),
        (two_variables(lambda x, y: y, lambda x, y: [x * y >= 3e4, x <= 2e-3], lower=0), 1.5e7),
        (two_variables(lambda x, y: -x, lambda x, y: [x * x <= 4e16], lower=0, upper=1e11), -2e8),
        (two_variables(lambda x, y: x, lambda x, y: [1e-8 * x * x >= 4e-8], lower=0, upper=5), 2),
        (two_variables(lambda x, y: x * x - 4 * x + y * y - 2 * y, lambda x, y: [x * y == 0], lower=0), -4),
    ],
)
def test_known_values(problem, value):
    result = solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=1.1e-4)
    assert result.bound <= value + 1e-9 * abs(value)


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (two_variables(lambda x, y: x, lambda x, y: [x + y >= 1, x + y <= 0.999]), "infeasible"),
        (two_variables(lambda x, y: x, lambda x, y: [x * x + y * y <= 1, x * y >= 0.6]), "infeasible"),
        (
            two_variables(lambda x, y: x, lambda x, y: [2 * x - 2 * y == 1], lower=0, upper=9, integer=True),
            "infeasible",
        ),
        (two_variables(lambda x, y: -x, lambda x, y: [x - 2 * y == 1]), "unbounded"),
        (two_variables(lambda x, y: -x * y, lambda x, y: [x - y <= 1], lower=0), "unbounded"),
        (two_variables(lambda x, y: (x - y) ** 2 - x), "unbounded"),
        (two_variables(lambda x, y: -x, lambda x, y: [3 * x == 2 * y], integer=True), "unbounded"),
    ],
)
def test_proves_infeasible_and_unbounded(problem, status):
    assert solve(problem).status == status


def test_a_problem_that_is_unbounded_along_no_ray_gets_no_bound_and_names_a_variable():
    result = solve(two_variables(lambda x, y: -x, lambda x, y: [y == x * x], lower=0))
    assert (result.status, result.bound) == ("stalled", None)
    assert "'v[" in result.message


@pytest.mark.parametrize("parts", [(), ("propagation",)])
def test_a_problem_that_is_feasible_within_the_tolerance_is_not_infeasible(parts):
    problem = two_variables(lambda x, y: y, lambda x, y: [x + y == 1, y == 1], lower=1e-8, upper=2)
    assert solve(problem, *parts).objective == pytest.approx(1)


def test_psd_constraint_with_products():
    model = bnbqcqp.Model()
    x, y = model.add_variables(2, lower=-2, upper=2)
    model.add_psd_constraint([[1, x + y], [x + y, 2 - x * y]])
    model.maximize(x + y)
    assert solve(model.to_problem()).objective == pytest.approx(np.sqrt(7) - 1, rel=2e-4)


def test_largest_eigenvalue_as_a_semidefinite_program():
    matrix, model = np.array([[2.0, 1, 0], [1, -1, 3], [0, 3, 1]]), bnbqcqp.Model()
    shift = model.add_variable()
    model.add_psd_constraint(shift * np.eye(3) - matrix)
    model.minimize(shift)
    assert solve(model.to_problem()).objective == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=2e-4)
