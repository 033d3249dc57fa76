"""Gurobi's general constraints and piecewise costs mean the same in a model, an LP file and an MPS file."""

import gurobipy as gp
import numpy as np
import pyomo.environ as pyo
import pytest
from formats.samples import meaning, read_as

import bnbqcqp
from bnbqcqp.interop import from_gurobi

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def env():
    with gp.Env(params={"OutputFlag": 0}) as started:
        yield started


def with_a_linear_part(model, x, y, z):
    model.setObjective(x**3 - z)
    model.update()
    y.Obj, model.ObjCon = 3, 4


def with_a_fixed_charge(model, x, y, z):
    model.setPWLObj(x, [-1, -1, 2], [0, 5, -1])
    model.addConstr(x + y <= -1.5)


def with_a_root(model, x, y, z):
    x.LB = 0.25
    model.addGenConstrPow(x, z, 0.6)
    model.addConstr(y <= x**0.7 - 1)


FEATURES = {
    "quotient": lambda m, x, y, z: m.addConstr(z == x**3 - x / (y + 3)),
    "sqrt": lambda m, x, y, z: m.addConstr(gp.nlfunc.sqrt(x + 1) - gp.nlfunc.square(y) * y >= z),
    "signpow": lambda m, x, y, z: m.addGenConstrNL(z, -gp.nlfunc.signpow(x, 2) * y),
    "abs": lambda m, x, y, z: m.addGenConstrAbs(z, x),
    "max": lambda m, x, y, z: m.addGenConstrMax(z, [x, y], -0.5),
    "min": lambda m, x, y, z: m.addGenConstrMin(z, [x, y]),
    "and": lambda m, x, y, z: m.addGenConstrAnd(z, [x, y]),
    "or": lambda m, x, y, z: m.addGenConstrOr(z, [x, y]),
    "norm 1": lambda m, x, y, z: m.addGenConstrNorm(z, [x, y], 1),
    "norm inf": lambda m, x, y, z: m.addGenConstrNorm(z, [x, y], gp.GRB.INFINITY),
    "pow": lambda m, x, y, z: m.addGenConstrPow(x, z, 3),
    "poly": lambda m, x, y, z: m.addGenConstrPoly(x, z, [-1, 0, -2, 1], options="FuncPieces=-1"),
    "pwl, extended": lambda m, x, y, z: m.addGenConstrPWL(x, z, [0, 0.5, 1], [0, 3, 1]),
    "pwl, jumps": lambda m, x, y, z: m.addGenConstrPWL(x, z, [-1, 0, 0, 0, 1, 1, 3], [0, 1, -4, 2, 6, 0, 1]),
    "cost": lambda m, x, y, z: m.setPWLObj(y, [-1, 0, 0.5], [2, -3, 1]),
    "fixed charge": with_a_fixed_charge,
    "linear part": with_a_linear_part,
    "rational powers": with_a_root,
}


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("feature", FEATURES)
def test_model_and_its_files_have_gurobis_optimum(env, tmp_path, feature, sense):
    model = gp.Model(env=env)
    x, y, z = model.addVar(-1, 2, name="x[0]"), model.addVar(-2, 1, name="y"), model.addVar(-9, 9, name="sos")
    model.setObjective(z - 0.7 * x + 0.4 * y)
    model.update()
    FEATURES[feature](model, x, y, z)
    model.ModelSense = sense
    problems = [from_gurobi(model)]
    for name in ("model.lp", "model.mps"):
        model.write(str(tmp_path / name))
        problems.append(bnbqcqp.read(tmp_path / name))
    model.optimize()
    for problem in {repr(meaning(problem)): problem for problem in problems}.values():
        result = bnbqcqp.solve(problem, threads=1)
        assert (result.status, result.objective) == (
            "optimal",
            pytest.approx(model.ObjVal, rel=1e-3, abs=1e-4),
        )
        assert {name for name in result.x if not name.startswith(("_jump", "Constant"))} == {
            "x[0]",
            "y",
            "sos",
        }


def test_rational_powers_in_pyomo(tmp_path):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var([0, 1], bounds=(1, 10))
    model.output = pyo.Constraint(expr=x[0] * x[1] >= 12)
    model.cost = pyo.Objective(expr=3 * x[0] ** 0.6 + 2 * x[1] ** (2 / 3))
    result = bnbqcqp.solve(bnbqcqp.read(model.write(str(tmp_path / "cost.nl"))[0]), threads=1)
    grid = np.linspace(1.2, 10, 10_000)
    assert result.objective == pytest.approx(min(3 * grid**0.6 + 2 * (12 / grid) ** (2 / 3)), rel=2e-4)


def test_a_jump_takes_its_listed_values_and_none_between(tmp_path):
    text = "min x\nst\n y = {}\nbounds\n x = 1\ngencons\n y = PWL ( x ) : (0,0) (1,3) (1,1)\nend"
    results = [bnbqcqp.solve(read_as(tmp_path, "lp", text.format(y)), threads=1) for y in (1, 2, 3)]
    assert [result.status for result in results] == ["optimal", "infeasible", "optimal"]


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("General Constraints\n g: y = EXP ( x )", "'g' of type EXP is not supported"),
        ("General Constraints\n y = LOG_2 ( x )", "of type LOG_2 is not supported"),
        ("General Constraints\n y = MAX(x,1)", "set apart by spaces"),
        ("General Constraints\n y = MAX ( x + 1 , 2 )", "expected a variable, not 'x \\+ 1'"),
        ("General Constraints\n y = ABS ( x , y )", "must have one argument"),
        ("General Constraints\n y = NORM ( 0 ) ( x )", "the norm of order 0"),
        ("General Constraints\n y = PWL ( x ) : (1, 0) (0, 1)", "not in rising order"),
        ("General Constraints\n y = PWL ( x ) : (0, 0) (1, 1) (1, 2)", "ends in a jump"),
        ("General Constraints\n y = NL : ( LOG , -1 , -1 ) ( VARIABLE , x , 0 )", "the function LOG"),
        ("Nonlinear Constraints\n ( MINUS , -1 , -1 ) ( VARIABLE , x , 0 ) <= 1", "cannot have 1 operands"),
        ("Nonlinear Constraints\n ( SQRT , -1 , -1 ) ( VARIABLE , x , 5 ) <= 1", "do not form a tree"),
        ("PWLObj\n x: (0, 0) (1, 1)", "another cost beside it"),
    ],
)
def test_lp_error_gives_line_and_cause(tmp_path, section, cause):
    with pytest.raises(bnbqcqp.InputError, match=f"line 3: .*{cause}"):
        read_as(tmp_path, "lp", f"min x + y\n{section}\nend")


def test_piecewise_cost_that_is_promised_must_be_given(tmp_path):
    with pytest.raises(bnbqcqp.InputError, match="line 1: 'PWLObj' gives no cost for 'y'"):
        read_as(tmp_path, "lp", "min x + __pwl(y)\nend")


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("GENCONS\n EXP g\n    x  x", "'g' of type EXP is not supported"),
        ("GENCONS\n MEAN g\n    x", "expected a type such as MAX"),
        ("GENCONS\n ABS g\n    x\n    w", "the variable 'w' is not in 'COLUMNS'"),
        ("GENCONS\n POW g\n    x  x", "lacks its number"),
        ("NLOBJ\n    SIN -1 -1\n    VARIABLE x 0", "the function SIN in the objective"),
        ("PWLOBJ\n    x 0 0\n    x 1 1", "another cost beside it"),
    ],
)
def test_mps_error_gives_line_and_cause(tmp_path, section, cause):
    with pytest.raises(bnbqcqp.InputError, match=f"line 7: .*{cause}"):
        read_as(tmp_path, "mps", f"NAME\nROWS\n N obj\nCOLUMNS\n x obj 1\n{section}\nENDATA")
