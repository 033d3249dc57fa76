"""The searches on the mixed-integer linear model, and the point before the root."""

import math

import numpy as np
import pytest

from bnbqcqp import Model, engine
from bnbqcqp.certify.feasibility import violation
from bnbqcqp.heuristics import schedule
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.sub_mips import MipRelaxation, Rins
from bnbqcqp.heuristics.undercover import Undercover
from bnbqcqp.search.relaxator import Plan
from bnbqcqp.support.clock import Clock


def context_of(model):
    return Context(model.to_problem(), np.random.default_rng(0), Clock())


def repeat(method, context, times, optimum):
    with np.errstate(all="ignore"):
        for _ in range(times):
            if context.value > optimum + 1e-6 * abs(optimum):
                method.run()
    assert context.value == pytest.approx(optimum, rel=1e-6)
    assert violation(context.problem, context.best) <= 1e-6 * max(1, abs(optimum))


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_equations_in_integers_get_a_point_which_neighbourhoods_take_to_the_optimum(unit):
    random, model = np.random.default_rng(1), Model()
    weights, costs = random.integers(1, 40, 12), random.uniform(1, 9, 12)
    used, rate = model.add_variables(12, 0, 1, integer=True), model.add_variable(unit, 3 * unit)
    total = weights[::2].sum()
    model.add_constraint(weights @ used == total)
    model.minimize(rate * (costs @ used))
    every = (np.arange(2**12)[:, None] >> np.arange(12)) & 1
    context = context_of(model)
    with np.errstate(all="ignore"):
        MipRelaxation(context).run()
    assert context.best is not None
    repeat(Rins(context), context, 30, unit * (every[every @ weights == total] @ costs).min())


@pytest.mark.parametrize("largest", [2, math.inf])
def test_covers_alternate_between_the_factors(largest):
    model = Model()
    shares, flows = model.add_variables(3, 0, 1), model.add_variables(3, 0, largest)
    model.add_constraint([shares.sum() == 1, flows.sum() <= 2])
    model.minimize(-(shares @ flows) - shares[1] - flows[1])
    context = context_of(model)
    context.is_heavy = True
    repeat(Undercover(context), context, 12, -5)


def test_an_infeasible_model_gives_no_point():
    model = Model()
    x, y = model.add_variables(3, 0, 5, integer=True), model.add_variable(0, 1)
    model.add_constraint(2 * x.sum() + y * y / 4 == 6.5)
    context = context_of(model)
    with np.errstate(all="ignore"):
        MipRelaxation(context).run()
    assert context.best is None


@pytest.mark.parametrize(
    ("disable", "side", "has_point"), [("", 1, True), ("heuristics", 1, False), ("", -1, False)]
)
def test_a_large_problem_has_a_point_before_its_root_unless_convex(monkeypatch, disable, side, has_point):
    def endless_plan(problem, options, clock, products):
        clock.stop()
        return Plan("none", lambda _: None)

    monkeypatch.setattr(schedule, "SLOW_ROOT", 0)
    monkeypatch.setattr(engine, "choose_plan", endless_plan)
    model = Model()
    x = model.add_variables(20, -2, 3)
    model.add_constraint(side * (x[1:] ** 2 + x[:-1] ** 2 - 1) >= 0)
    model.minimize(x @ x - x.sum())
    result = model.solve(disable=disable)
    assert (result.nodes, result.x is not None) == (0, has_point)
