"""Readers, writers and bridges keep the digits of what was typed."""

import gurobipy as gp
import pyomo.environ as pyo
import pytest
from formats.samples import read_as, terms

import bnbqcqp
from bnbqcqp.interop import from_gurobi

EAST, NORTH = 5411234.56, 412345.67


@pytest.mark.parametrize(
    ("parts", "total"),
    [(("0.1", "0.2", "-0.3"), 0), (("1e16", "1", "-1e16"), 1), (("1000000.01", "-1e6"), 0.01)],
)
@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_repeated_terms_add_up_as_decimals(tmp_path, suffix, parts, total):
    texts = {
        "lp": f"min {' + '.join(f'{part} x' for part in parts)}\nend",
        "mps": "ROWS\n N obj\nCOLUMNS\n" + "".join(f" x obj {part}\n" for part in parts) + "ENDATA",
    }
    objective = read_as(tmp_path, suffix, texts[suffix]).objective
    assert terms(objective).get((-1, 0), 0) == pytest.approx(total, rel=1e-15, abs=0)


def test_range_of_an_mps_row_is_added_as_a_decimal(tmp_path):
    text = "ROWS\n N obj\n L c\nCOLUMNS\n x c 1\nRHS\n c 1000000.1\nRANGES\n c 1000000\nENDATA"
    assert read_as(tmp_path, "mps", text).row_lower.tolist() == [0.1]


@pytest.mark.parametrize("suffix", ["lp", "mps", "qplib"])
def test_constant_moves_to_the_side_as_a_decimal(tmp_path, suffix):
    problem = read_as(tmp_path, "lp", "min x\nst\n x + 5411234.56 >= 5411234.57\nend")
    bnbqcqp.write(problem, tmp_path / f"moved.{suffix}")
    assert bnbqcqp.read(tmp_path / f"moved.{suffix}").row_lower.tolist() == [0.01]


def far_disc_in_pyomo(folder):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1e7)), pyo.Var(bounds=(0, 1e7))
    model.disc = pyo.Constraint(expr=(model.x - EAST) ** 2 + (model.y - NORTH) * (model.y - NORTH) <= 0.01**2)
    model.cost = pyo.Objective(expr=model.x - EAST)
    return bnbqcqp.read(model.write(str(folder / "disc.nl"))[0])


def far_disc_in_gurobipy(_):
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        x, y = model.addVar(0, 1e7), model.addVar(0, 1e7)
        model.addConstr(gp.nlfunc.square(x - EAST) + gp.nlfunc.square(y - NORTH) <= 0.01**2)
        model.setObjective(x - EAST)
        return from_gurobi(model)


def far_disc_in_cvxpy(_):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(2, bounds=[0, 1e7])
    disc = cp.sum_squares(x - [EAST, NORTH]) <= 0.01**2
    return bnbqcqp.interop.from_cvxpy(cp.Problem(cp.Minimize(x[0] - EAST), [disc]))


@pytest.mark.parametrize("stated", [far_disc_in_pyomo, far_disc_in_gurobipy, far_disc_in_cvxpy])
def test_small_disc_in_map_coordinates(tmp_path, stated):
    result = bnbqcqp.solve(stated(tmp_path), threads=1, rel_gap=1e-3)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.01, rel=1e-2))


@pytest.mark.parametrize("suffix", ["lp", "mps", "qplib"])
def test_small_disc_survives_conversion(tmp_path, suffix):
    bnbqcqp.write(far_disc_in_pyomo(tmp_path), tmp_path / f"disc.{suffix}")
    result = bnbqcqp.solve(bnbqcqp.read(tmp_path / f"disc.{suffix}"), threads=1, rel_gap=1e-3)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.01, rel=1e-2))
