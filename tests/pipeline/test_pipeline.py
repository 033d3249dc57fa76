"""What every relaxation gets from the search, and the choice between relaxations."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest
from relaxations.chosen import first_relaxation, solve_on
from toy_relaxator import IntervalRelaxator, bottom

import bnbqcqp
from bnbqcqp import Model
from bnbqcqp.search.tree import Tree
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.search import (
    Pipeline,
    Plan,
    Presolved,
    Relaxation,
    Relaxator,
    Relaxed,
    Stalled,
    Strategy,
    solve_with,
)


class Intervals(Relaxator):
    """The toy bound, less `slack` times the box's width."""

    def __init__(self, problem, slack=0.0):
        self.toy, self.slack, self.calls = IntervalRelaxator(problem), slack, 0

    def relax(self, node, goal):
        self.calls += 1
        bound, widths = self.toy.relax(node, goal).node.bound, node.upper - node.lower
        node = node._replace(bound=bound - self.slack * widths.max())
        return Relaxed(node, point=(node.lower + node.upper) / 2, scores=widths)


class Exact(Relaxator):
    """Knows the bowl's optimum, and so gives a weak bound on the root only."""

    def relax(self, node, goal):
        return Relaxed(node._replace(bound=1.0 if node.depth else 0.99), point=bottom(2))


class Refusing(Relaxator):
    def relax(self, node, goal):
        raise Stalled("never")


def solve_by(problem, *relaxations, **options):
    def plan(problem, options, clock):
        return Plan("given", Pipeline(problem, options, relaxations).parts)

    strategy = Strategy(lambda problem, *_: Presolved(problem), plan)
    return solve_with(strategy, problem, **{"threads": 1, "disable": "propagation"} | options)


def test_a_bare_bound_gets_branching_on_integers_and_points():
    model = Model()
    x = model.add_variables(3, -6, 6, integer=True)
    model.add_constraint(x.sum() <= 20)
    model.minimize((x - [0.4, 2.7, -3.2]) @ (x - [0.4, 2.7, -3.2]) + x[0] * x[1])
    problem = model.to_problem()
    best = min(problem.value(np.array(x, dtype=float)) for x in itertools.product(range(-6, 7), repeat=3))
    result = solve_by(problem, Relaxation("intervals", lambda: Intervals(problem)))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


def walled_bowl():
    """A row keeps the search from using the objective's own minimisers."""
    model = Model()
    x = model.add_variables(2, -1, 1) - bottom(2)
    model.add_constraint(x.sum() <= 5)
    model.minimize(1 + x @ x + x[0] * x[1])
    return model.to_problem()


@pytest.mark.parametrize("threads", [1, 3])
def test_a_better_relaxation_takes_over_and_restarts_the_tree(monkeypatch, threads):
    problem, restarts, restart = walled_bowl(), [], Tree.restart
    monkeypatch.setattr(Tree, "restart", lambda tree, *rest: restarts.append(restart(tree, *rest)))
    weak = Relaxation("weak", lambda: Intervals(problem, 10.0))
    result = solve_by(problem, weak, Relaxation("exact", Exact, wait=5e4), threads=threads, watch=bottom(2))
    assert (result.status, len(restarts)) == ("optimal", 1)
    assert result.bound <= 1 and 40 < result.nodes < 200


@pytest.mark.parametrize(
    ("slack", "node_work", "wins"), [(0.0, 1e3, True), (0.0, 1e9, False), (3.0, 1e3, False)]
)
def test_a_challenger_must_be_worth_its_work(slack, node_work, wins):
    problem = walled_bowl()
    challenger = Intervals(problem, slack)
    first, second = (
        Relaxation("first", lambda: Intervals(problem, 3.0)),
        Relaxation("second", lambda: challenger, node_work),
    )
    solve_by(problem, first, second, node_limit=10)
    assert challenger.calls == (10 if wins else 1)


def test_a_box_that_one_relaxation_refuses_goes_to_the_next():
    never = Relaxation("exact", Exact, wait=math.inf)
    assert solve_by(walled_bowl(), Relaxation("refusing", Refusing), never).status == "optimal"


def test_a_false_bound_of_a_challenger_is_reported():
    class Lying(Relaxator):
        def relax(self, node, goal):
            return Relaxed(node._replace(bound=2.0))

    problem = walled_bowl()
    weak, lying = Relaxation("weak", lambda: Intervals(problem, 10.0)), Relaxation("lying", Lying, wait=1e4)
    result = solve_by(problem, weak, lying, start=bottom(2), node_limit=50)
    assert result.bound is None and "lay above the value of a feasible point" in result.message


def test_a_slow_machine_takes_the_same_steps(monkeypatch):
    model = Model()
    x = model.add_variables(30, -1, 1)
    model.minimize(x[1:] @ x[:-1] + x[2:] @ x[:-2] - x @ x / 4 + np.arange(30) @ x / 50)
    quick = model.solve(threads=1, time_limit=1e6, node_limit=5)
    monkeypatch.setattr(Clock, "elapsed", lambda _: 1e6 - 1e-3)
    monkeypatch.setattr("bnbqcqp.backends.highs.Highs.getRunTime", lambda _: 1e6)
    slow = model.solve(threads=1, time_limit=1e6, node_limit=5)
    assert (slow.nodes, slow.bound, slow.x) == (quick.nodes, quick.bound, quick.x)


@pytest.mark.parametrize("seed", range(4))
def test_a_convex_fit_in_free_integers(seed):
    random, model = np.random.default_rng(seed), Model()
    design = random.normal(size=(6, 3)).round(1)
    observed = (design @ random.uniform(-5, 5, 3)).round(1)
    grid = np.indices((31, 31, 31)).reshape(3, -1).T - 15
    model.minimize(((design @ model.add_variables(3, integer=True) - observed) ** 2).sum())
    result = model.solve(threads=1, node_limit=500)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(((grid @ design.T - observed) ** 2).sum(axis=1).min(), rel=1e-4)


def test_an_integer_is_split_before_the_unbounded_variable_that_it_multiplies():
    model = Model()
    x, y, t = model.add_variable(0, 8, integer=True), model.add_variable(1, 4), model.add_variable()
    model.add_constraint(t * x - 2 * t == y)
    model.maximize(t)
    result = model.solve(threads=1, node_limit=100)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4))


@pytest.mark.parametrize("highest", [1e3, math.inf])
def test_the_bounded_factor_of_unbounded_products_gets_its_turn(highest):
    model = Model()
    quality, (first, second) = model.add_variable(1, highest), model.add_variables(2, 0)
    sweet, (sour, direct) = model.add_variable(upper=80), model.add_variables(2)
    model.add_constraint([first + second == sour + sweet, quality * (first + second) == 3 * sour + sweet])
    model.add_constraint([quality * second + 2 * direct <= 1.5 * (second + direct), second + direct >= 200])
    assert model.solve(threads=1, node_limit=300).status == "infeasible"


def penalised(seed, count, widest, size=6, unit=1.0, origin=0.0):
    """A dense form with rows that `count` linear variables may relax, at a price."""
    random, model = np.random.default_rng(seed), Model()
    x, slack = model.add_variables(size, 0, 1), model.add_variables(count, origin, origin + widest * unit)
    slack = (slack - origin) / unit
    model.add_constraint(
        random.normal(size=(count, size)) @ x <= slack + 0.3 * slack[np.roll(range(count), 1)]
    )
    model.minimize(x @ random.normal(size=(size, size)) @ x - x.sum() + 2 * slack.sum() / count)
    return model.to_problem()


@pytest.mark.parametrize("method", ["SPLITTING", "INTERIOR"])
@pytest.mark.parametrize(
    ("widest", "unit", "origin"),
    [(0.5, 1, 0), (2e7, 1, 0), (math.inf, 1, 0), (math.inf, 1e-4, 0), (9, 1e3, 1e6)],
)
def test_linear_variables_outside_the_matrix_agree_with_the_lp(monkeypatch, method, widest, unit, origin):
    from bnbqcqp.relaxations.shor import relaxator, rounds

    monkeypatch.setattr(relaxator.ShorRelaxator, "_method", lambda *_: getattr(rounds, method))
    problem = penalised(1, 4, widest, unit=unit, origin=origin)
    known = solve_on(problem, "LP", rel_gap=1e-6)
    result = solve_on(problem, "Shor", disable="presolve,propagation", node_limit=100, watch=known.x)
    assert result.status == known.status == "optimal"
    assert result.bound <= known.objective + 1e-6 and result.objective == pytest.approx(
        known.objective, rel=2e-4
    )


def test_no_number_of_linear_variables_or_rows_costs_a_dense_form_its_relaxation():
    assert first_relaxation(penalised(0, 1000, math.inf, size=20)) == "Shor relaxation"


def test_a_long_ordered_set_is_not_given_to_the_interior_point_method():
    model = Model()
    x = model.add_variables(80, 0, 1)
    model.add_constraint([x[i] * x[i + 2 :] == 0 for i in range(78)])
    model.minimize((x - 0.5) @ (x - 0.5))
    assert first_relaxation(model.to_problem()).startswith("LP")


def test_the_example_of_the_toolkit_runs():
    page = (Path(bnbqcqp.__file__).parents[1] / "docs/internals/toolkit.md").read_text(encoding="utf-8")
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], {})
