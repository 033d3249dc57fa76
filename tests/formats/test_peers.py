"""Gurobi and SCIP read what we write, and we read what they write."""

from dataclasses import replace

import gurobipy
import numpy as np
import pyscipopt
import pytest
from formats.samples import INF, meaning, problems, sample
from hypothesis import example, given
from hypothesis import strategies as st

import bnbqcqp
from bnbqcqp.interop import from_gurobi, to_gurobi

WHOLE_NUMBERS = st.integers(-5, 5).map(float)


@pytest.fixture(scope="module")
def env():
    with gurobipy.Env(params={"OutputFlag": 0}) as started:
        yield started


def scip_model(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def scip_optimum(path):
    model = scip_model(path)
    model.optimize()
    return model.getObjVal()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@given(problem=problems(numbers=WHOLE_NUMBERS))
@example(problem=bnbqcqp.from_matrices(row_Q=[[[1]]], row_upper=INF))
def test_gurobi_reads_what_we_write(env, tmp_path_factory, suffix, problem):
    # Gurobi reads a range as an equation with a variable of its own.
    one_sided = [
        upper if lower in (upper, -INF) else INF
        for lower, upper in zip(problem.row_lower, problem.row_upper, strict=True)
    ]
    problem = replace(problem, row_upper=one_sided)
    path = tmp_path_factory.getbasetemp() / f"ours.{suffix}"
    bnbqcqp.write(problem, path)
    assert meaning(from_gurobi(gurobipy.read(str(path), env))) == meaning(problem)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_we_read_what_gurobi_writes(env, tmp_path, suffix):
    problem = replace(sample(), names=("a-b", "x[0,1]", "q/r"))
    if suffix == "lp":  # there its constant is a variable
        problem = replace(problem, objective=problem.rows.take([0]))
    to_gurobi(problem, env).write(str(tmp_path / f"theirs.{suffix}"))
    back = bnbqcqp.read(tmp_path / f"theirs.{suffix}")
    assert sorted(back.names) == sorted(problem.names)
    assert meaning(back) == meaning(from_gurobi(gurobipy.read(str(tmp_path / f"theirs.{suffix}"), env)))


@pytest.mark.parametrize(
    ("ours", "theirs", "binary"),
    [("lp", "mps", False), ("mps", "lp", False), ("lp", "nl", False), ("mps", "nl", True)],
)
def test_optimum_survives_a_trip_through_scip(tmp_path, ours, theirs, binary):
    bnbqcqp.write(replace(sample(), names=("end", "x[1]", "inflow")), tmp_path / f"ours.{ours}")
    model = scip_model(tmp_path / f"ours.{ours}")
    model.setParam("reading/nlreader/binary", binary)
    model.writeProblem(str(tmp_path / f"theirs.{theirs}"), verbose=False)
    assert (tmp_path / f"theirs.{theirs}").read_bytes().startswith(b"b") == binary
    bnbqcqp.write(bnbqcqp.read(tmp_path / f"theirs.{theirs}"), tmp_path / "again.lp")
    # At x = (4, x2, 0) with x2 the lower root of 2 x2^2 + 4 x2 = 10.
    assert scip_optimum(tmp_path / "again.lp") == pytest.approx(51 + 13 * (1 + 6**0.5), rel=1e-5)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(
    "names", [("2x", "1", "3_a", "1e5x"), ("1", "2", "3", "4"), ("a/b", ".5", "a", "a+b")]
)
def test_odd_names_that_gurobi_writes_are_read(tmp_path, suffix, names):
    def written_with(chosen):
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
            domains = zip([0, -1, -np.inf, 0], [4, 7, np.inf, 1], [0] * 4, "CICB", chosen, strict=True)
            a, b, c, d = (model.addVar(*domain) for domain in domains)
            model.setObjective(a + 2 * b - c + 5 * d + a * b + b * b)
            model.addConstr(a + b + 3 * d <= 4, name="1st")
            model.addConstr(b <= 4, name="2")
            model.addConstr(a * b + c * c + b >= 1, name="3")
            model.addGenConstrIndicator(d, True, b <= 2, name="4")
            model.addSOS(1, [a, b], [1, 2])
            model.write(str(tmp_path / f"problem.{suffix}"))
        return bnbqcqp.read(tmp_path / f"problem.{suffix}")

    problem = written_with(names)
    assert problem.names == names
    assert meaning(replace(problem, names=tuple("abcd"))) == meaning(written_with("abcd"))


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("kind", ["C", "I"])
def test_gurobis_nonlinear_objective_is_read(tmp_path, suffix, kind):
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        model.setObjective(model.addVar(1, 2, vtype=kind) ** 3)
        model.write(str(tmp_path / f"problem.{suffix}"))
    result = bnbqcqp.solve(bnbqcqp.read(tmp_path / f"problem.{suffix}"), threads=1)
    assert result.objective == pytest.approx(1, rel=1e-4)
