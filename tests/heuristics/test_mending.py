"""First points from drafts that break rows or products."""

import numpy as np
import pytest

from bnbqcqp import Model
from bnbqcqp.certify.feasibility import violation
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.mending import Mending
from bnbqcqp.support.clock import Clock


def mended(model, steps, clock=None):
    context = Context(model.to_problem(), np.random.default_rng(0), clock or Clock())
    mending = Mending(context)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            if context.best is None:
                mending.run()
    return context


def schedule(unit):
    """Jobs in slots on one machine, within windows around a hidden order."""
    random, model, jobs = np.random.default_rng(3), Model(), 9
    lengths = random.uniform(1, 9, jobs) * unit
    order = random.permutation(jobs)
    ends = np.cumsum(lengths[order])[np.argsort(order)]
    placed = model.add_variables((jobs, jobs), 0, 1, integer=True)
    finish = model.add_variables(jobs, 0, lengths.sum())
    model.add_constraint([placed.sum(axis=0) == 1, placed.sum(axis=1) == 1])
    model.add_constraint(finish == np.tril(np.ones((jobs, jobs))) @ (placed @ lengths))
    for slot in range(jobs):
        away = lengths.sum() * (1 - placed[slot])
        model.add_constraint([finish[slot] <= ends + 2 * unit + away, finish[slot] >= ends - 2 * unit - away])
    model.minimize(finish @ finish)
    return model


@pytest.mark.parametrize("unit", [1e-2, 1, 1e3])
def test_broken_rows_are_mended(unit):
    context = mended(schedule(unit), 60)
    assert violation(context.problem, context.best) <= 1e-6 * max(1, unit)


@pytest.mark.parametrize("unit", [1e-2, 1, 1e3])
def test_integers_that_only_the_planes_allow_are_left(unit):
    """A product of 20 needs a sum of at least 8.95, but its planes allow a sum of 4."""
    model = Model()
    for _ in range(3):
        x, chosen = model.add_variables(2, 0, 10 * unit), model.add_variables(4, 0, 1, integer=True)
        model.add_constraint([chosen.sum() == 1, x[0] * x[1] == 20 * unit**2])
        model.add_constraint(x.sum() == chosen @ np.array([5, 6, 7, 9]) * unit)
    context = mended(model, 60)
    assert violation(context.problem, context.best) <= 1e-6 * max(1, unit**2)


def test_unbounded_factors_and_general_integers_are_no_obstacle():
    model = Model()
    count, x = model.add_variables(2, 0, np.inf, integer=True), model.add_variables(2, -np.inf, np.inf)
    model.add_constraint([7 * count[0] + 11 * count[1] == 58, x[0] * x[1] == count[0], x[0] >= 1])
    assert mended(model, 30).best[:2].tolist() == [2, 4]


def test_an_infeasible_problem_and_an_ended_clock_give_no_point():
    model = Model()
    x, y = model.add_variables(3, 0, 5, integer=True), model.add_variable(0, 1)
    model.add_constraint(2 * x.sum() + y * y / 4 == 6.5)
    assert mended(model, 30).best is None
    assert mended(schedule(1), 3, Clock(0)).best is None
