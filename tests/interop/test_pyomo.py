"""Pyomo runs the real command. Tests of details call the same entry point in this process."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pyomo.opt import ReaderFactory, ResultsFormat

import bnbqcqp
from bnbqcqp.cli import main
from bnbqcqp.formats.nl_reader import read_nl
from bnbqcqp.interop import register_pyomo
from bnbqcqp.interop.ampl import Request, parse_options, starting_point
from bnbqcqp.support.clock import Clock


def pooling():
    """Haverly's first problem, with a profit of 400."""
    m = pyo.ConcreteModel()
    m.f = pyo.Var(["a", "b", "px", "py", "cx", "cy"], bounds=(0, 300))
    m.q = pyo.Var(bounds=(1, 3))
    f, q = m.f, m.q
    m.x, m.y = pyo.Expression(expr=f["px"] + f["cx"]), pyo.Expression(expr=f["py"] + f["cy"])
    m.rows = pyo.ConstraintList()
    m.rows.add(f["a"] + f["b"] == f["px"] + f["py"])
    m.rows.add(3 * f["a"] + f["b"] == q * (f["px"] + f["py"]))
    m.rows.add(q * f["px"] + 2 * f["cx"] <= 2.5 * m.x)
    m.rows.add(q * f["py"] + 2 * f["cy"] <= 1.5 * m.y)
    m.rows.add(m.x <= 100)
    m.rows.add(m.y <= 200)
    cost = 6 * f["a"] + 16 * f["b"] + 10 * (f["cx"] + f["cy"])
    m.profit = pyo.Objective(expr=9 * m.x + 15 * m.y - cost, sense=pyo.maximize)
    return m


def solve_here(model, folder, *words):
    model.write(str(folder / "stub.nl"))
    assert main([str(folder / "stub"), "-AMPL", "threads=1", *words]) == 0
    return ReaderFactory(ResultsFormat.sol)(str(folder / "stub.sol"))


@pytest.mark.usefixtures("command_on_path")
def test_pooling():
    model, solver = pooling(), pyo.SolverFactory("bnbqcqp")
    assert solver.available()
    results = solver.solve(model, options={"threads": 1, "rel_gap": 1e-6})
    assert pyo.check_optimal_termination(results)
    assert pyo.value(model.profit) == pytest.approx(400, abs=1e-2)
    assert (model.q.value, model.f["b"].value, model.f["cy"].value) == pytest.approx((1, 100, 100), abs=1e-2)


@pytest.mark.usefixtures("command_on_path")
def test_infeasible():
    model = pooling()
    model.rows.add(model.q * model.f["px"] >= 301)
    results = pyo.SolverFactory("bnbqcqp").solve(model, options={"threads": 1})
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert model.q.value is None


@pytest.mark.usefixtures("command_on_path")
def test_time_limit_returns_the_best_point_so_far():
    Q = np.random.default_rng(0).normal(size=(12, 12))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(12), bounds=(-1, 1), initialize=0.5)
    model.cost = pyo.Objective(expr=sum(Q[i, j] * model.x[i] * model.x[j] for i, j in np.ndindex(Q.shape)))
    results = pyo.SolverFactory("bnbqcqp").solve(model, options={"threads": 1, "time_limit": 0})
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert results.solver.id == 400
    assert pyo.value(model.cost) <= Q.sum() / 4 + 1e-9
    reported = float(results.solver.message.split("objective ")[1].split(";")[0])
    assert reported == pytest.approx(pyo.value(model.cost))


@pytest.fixture
def plugin():
    register_pyomo()
    yield pyo.SolverFactory("bnbqcqp")
    pyo.SolverFactory.unregister("bnbqcqp")


@pytest.mark.usefixtures("command_on_path")
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_bound_is_where_pyomo_keeps_it(plugin, sense):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(3, 5))
    model.cost = pyo.Objective(expr=model.x / model.y + abs(model.y - 4) * model.x**3, sense=sense)
    model.bestbound = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    problem = plugin.solve(model, options={"threads": 1}, timelimit=60).problem
    optimum = 0.25 if sense == pyo.minimize else 8 + 2 / 3
    assert optimum * 0.999 <= problem.lower_bound <= problem.upper_bound <= optimum * 1.001
    ends = [problem.lower_bound, problem.upper_bound][:: 1 if sense == pyo.minimize else -1]
    assert ends == [model.bestbound[model.cost], pytest.approx(pyo.value(model.cost))]


@pytest.mark.usefixtures("command_on_path")
def test_pyomos_time_limit_stops_the_solve_and_not_the_process(plugin):
    results = plugin.solve(pooling(), timelimit=0, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert results.problem.upper_bound == np.inf


@pytest.mark.usefixtures("command_on_path")
def test_prices_reach_the_suffixes(plugin):
    """The profit is 2 sqrt(need) short of 3 times the bound on z."""
    model = pyo.ConcreteModel()
    model.x, model.z = pyo.Var([0, 1], bounds=(0, 10)), pyo.Var(bounds=(0, 1))
    model.slack = pyo.Constraint(expr=model.x[0] + model.z <= 9)
    model.need = pyo.Constraint(expr=model.x[0] * model.x[1] >= 4)
    model.profit = pyo.Objective(expr=3 * model.z - model.x[0] - model.x[1], sense=pyo.maximize)
    model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    plugin.solve(model, threads=1)
    prices = [model.dual[model.need], model.dual[model.slack], model.rc[model.z], model.rc[model.x[0]]]
    assert prices == pytest.approx([-0.5, 0, 3, 0], abs=1e-3)


@pytest.mark.parametrize(("words", "cause"), [(["duals=1"], "no prices explain"), ([], "more time")])
def test_message_says_why_there_are_no_duals(tmp_path, words, cause):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-2, 2), initialize=0.5)
    model.row, model.cost = pyo.Constraint(expr=model.x**2 <= 1), pyo.Objective(expr=model.x)
    assert cause in solve_here(model, tmp_path, "time_limit=0", *words).solver.message


def test_limit_without_a_point_gives_no_values(tmp_path):
    model = pooling()
    model.rows.add(model.q * model.f["px"] == 77)
    results = solve_here(model, tmp_path, "time_limit=0")
    assert results.solver.id == 470
    assert not results.solution(0).variable


def test_time_limit_stops_the_reading(tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3000), bounds=(0, 1))
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    solver = solve_here(model, tmp_path, "time_limit=0").solver
    assert (solver.id, "being built" in solver.message) == (470, True)


def test_partial_start_is_not_filled_with_zeros(tmp_path):
    model = pooling()
    model.q.value = 3
    model.write(str(tmp_path / "stub.nl"))
    nl = read_nl(path := tmp_path / "stub.nl", Clock())
    assert list(starting_point(nl, path, Request()).values()) == [3]
    assert starting_point(nl, path, Request(warmstart=False)) is None


@pytest.mark.usefixtures("command_on_path")
def test_keywords_of_pyomos_usual_solvers(plugin, tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 2), initialize=0.5)
    model.row = pyo.Constraint(expr=model.x[0] * model.x[1] <= 0.4)
    model.total = pyo.Objective(expr=model.x[0] + model.x[1], sense=pyo.maximize)
    (tmp_path / "start.mst").write_text("x[1] 0.25\nx[0] 1.5\n")
    assert plugin.warm_start_capable()
    with pytest.raises(RuntimeError, match=r"time_limit; objective 1\.75"):
        plugin.solve(
            model,
            warmstart=True,
            warmstart_file=tmp_path / "start.mst",
            save_results=False,
            threads=1,
            solver_options={"TimeLimit": 0, "MIPGap": 0.01},
            raise_exception_on_nonoptimal_result=True,
        )
    assert (model.x[0].value, model.x[1].value) == (1.5, 0.25)


def test_unbounded(tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=-(model.x**2))
    assert solve_here(model, tmp_path).solver.termination_condition == pyo.TerminationCondition.unbounded


def test_integers_are_found_in_each_group_of_columns(tmp_path):
    model = pyo.ConcreteModel()
    groups = ["both", "rows", "objective", "linear"]
    model.real = pyo.Var(groups, bounds=(0, 5))
    model.whole = pyo.Var(groups, bounds=(0, 5), within=pyo.Integers)
    model.whole_bit = pyo.Var(within=pyo.Binary)
    product = {group: model.real[group] * model.whole[group] for group in groups}
    linear = model.real["linear"] + model.whole["linear"] + model.whole_bit
    model.row = pyo.Constraint(expr=product["both"] + product["rows"] + linear <= 3)
    model.cost = pyo.Objective(expr=product["both"] + product["objective"])
    model.write(str(tmp_path / "stub.nl"), io_options={"symbolic_solver_labels": True})
    problem = bnbqcqp.read(tmp_path / "stub.nl")
    assert problem.size == 9
    assert problem.integer.tolist() == [name.startswith("whole") for name in problem.names]


@pytest.mark.parametrize("construct", ["sos", "complementarity"])
def test_either_or_constructs(tmp_path, construct):
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], bounds=(0, None))
    model.cap = pyo.Constraint([1, 2], rule=lambda m, k: m.x[k] <= k)
    model.gain = pyo.Objective(expr=model.x[1] + model.x[2], sense=pyo.maximize)
    if construct == "sos":
        model.either = pyo.SOSConstraint(var=model.x, sos=1)
    else:
        model.either = Complementarity(expr=complements(model.x[1] >= 0, model.x[2] >= 0))
        pyo.TransformationFactory("mpec.nl").apply_to(model)
    message = solve_here(model, tmp_path).solver.message
    assert float(message.split("objective ")[1].split(";")[0]) == pytest.approx(2, abs=1e-4)


def test_problem_that_cannot_be_lifted_is_bad_input(tmp_path, capsys):
    model = pooling()
    model.rows.add(pyo.log(model.q) <= 1)
    model.write(str(tmp_path / "stub.nl"))
    assert main([str(tmp_path / "stub.nl"), "-AMPL"]) == 2
    assert "the operator 'log'" in capsys.readouterr().err
    assert not (tmp_path / "stub.sol").exists()


def test_options():
    keywords, _ = parse_options(["seed=2", "verbose=0"], 'seed 1 time_limit = 1e1 disable="rlt, shor"')
    assert keywords == {"seed": 2, "verbose": False, "time_limit": 10.0, "disable": "rlt, shor"}
    words = ['conic_solver="clarabel"', 'checkpoint="my run"', "timelimit=5"]
    assert parse_options(words, "")[0] == {
        "conic_solver": "clarabel",
        "checkpoint": "my run",
        "time_limit": 5,
    }
    for word, cause in (("maxtime=1", "unknown option 'maxtime'"), ("seed=x", "seed must be a whole")):
        with pytest.raises(bnbqcqp.InputError, match=cause):
            parse_options([word], "")
