"""The licence that comes with gurobipy is enough for these."""

import sys
from dataclasses import replace

import gurobipy as gp
import numpy as np
import pytest
from formats.samples import meaning, problems, sample
from hypothesis import given

import bnbqcqp
from bnbqcqp import InputError
from bnbqcqp.certify.feasibility import is_feasible
from bnbqcqp.interop import cross_check, from_gurobi, gurobi_reader, to_gurobi

OPTIMUM = 51 + 13 * (1 + 6**0.5)


@pytest.fixture(scope="module")
def env():
    with gp.Env(params={"OutputFlag": 0}) as started:
        yield started


def claim(status, objective=None, bound=None):
    return bnbqcqp.Result(
        status=status,
        objective=objective,
        bound=bound,
        gap=None,
        x=None,
        nodes=0,
        seconds=0,
        assumptions=[],
        message="",
    )


@given(problem=problems())
def test_round_trip(env, problem):
    # Gurobi rounds the bounds of integers.
    problem = replace(problem, lower=np.round(problem.lower), upper=np.round(problem.upper))
    assert meaning(from_gurobi(to_gurobi(problem, env))) == meaning(problem)


def test_logical_constraints_and_shared_names(env):
    model = gp.Model(env=env)
    x, y = model.addVar(lb=2, ub=4, vtype="S", name="x"), model.addVar(name="x")
    switch = model.addVar(vtype="B")
    model.addSOS(gp.GRB.SOS_TYPE1, [x, y], [1, 2])
    model.addGenConstrIndicator(switch, False, y <= 1)
    problem = from_gurobi(model)
    points = {(0, 5, 1): True, (3, 0, 0): True, (1, 0, 0): False, (3, 1, 1): False, (0, 5, 0): False}
    assert {point: is_feasible(problem, np.array(point, dtype=float)) for point in points} == points


@pytest.mark.parametrize(
    ("feature", "cause"),
    [
        (lambda m, x, y: m.addConstr(y == gp.nlfunc.exp(x), name="growth"), "EXP in the .* 'growth'"),
        (lambda m, x, y: m.setObjective(gp.nlfunc.sin(x)), "SIN in the objective"),
        (lambda m, x, y: m.addGenConstrNorm(y, [x], 0), "the norm of order 0"),
        (lambda m, x, y: m.setObjectiveN(x, 1), "multiple objectives"),
        (lambda m, x, y: m.setAttr("NumScenarios", 2), "scenarios"),
    ],
)
def test_other_features_are_refused_by_name(env, feature, cause):
    model = gp.Model(env=env)
    feature(model, model.addVar(), model.addVar())
    with pytest.raises(InputError, match=cause):
        from_gurobi(model)


def test_feature_of_a_later_gurobi_is_refused(env, monkeypatch):
    monkeypatch.setattr(
        gurobi_reader, "UNDERSTOOD_ATTRIBUTES", gurobi_reader.UNDERSTOOD_ATTRIBUTES - {"NumSOS"}
    )
    model = gp.Model(env=env)
    model.addSOS(1, [model.addVar(), model.addVar()])
    with pytest.raises(InputError, match="the attribute NumSOS"):
        from_gurobi(model)


@pytest.mark.parametrize(
    ("result", "verdict"),
    [
        (claim("optimal", OPTIMUM, OPTIMUM), "agree"),
        (claim("time_limit", 0, 1000), "agree"),
        (claim("optimal", OPTIMUM - 0.1, OPTIMUM - 0.1), "disagree"),
        (claim("time_limit", OPTIMUM + 0.1), "disagree"),
        (claim("infeasible"), "disagree"),
        (claim("unbounded"), "disagree"),
        (claim("time_limit"), "inconclusive"),
    ],
)
def test_verdicts(result, verdict):
    check = cross_check(sample(), result, threads=1)
    assert (check.verdict, check.status) == (verdict, "optimal")
    assert check.objective == pytest.approx(OPTIMUM, rel=1e-4)


@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        (replace(sample(), row_lower=[-np.inf, 20], row_upper=[10, 30]), claim("infeasible")),
        (bnbqcqp.from_matrices(c=[1]), claim("unbounded")),
        (bnbqcqp.from_matrices(Q=[[1]], c=[2]), claim("optimal", -1, -1)),
    ],
)
def test_other_statuses(problem, truth):
    assert cross_check(problem, truth, threads=1).verdict == "agree"
    assert cross_check(problem, claim("optimal", -2, -2), threads=1).verdict == "disagree"


def test_failure_of_gurobi_is_inconclusive(monkeypatch):
    def refuse(**_):
        raise gp.GurobiError(10010, "Model too large")

    monkeypatch.setattr(gp, "Env", refuse)
    check = cross_check(sample(), claim("optimal", OPTIMUM, OPTIMUM))
    assert (check.verdict, check.message) == ("inconclusive", "Gurobi failed: Model too large")


def test_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(InputError, match="pip install gurobipy"):
        to_gurobi(sample())
