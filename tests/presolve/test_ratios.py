"""Concentrations of streams that are split by fractions."""

import numpy as np
import pytest

from bnbqcqp import Model
from bnbqcqp.certify.feasibility import violation
from bnbqcqp.presolve.ratios import with_ratios
from bnbqcqp.support.clock import Clock


def splitter(unit=1.0, dry=0.0):
    """Two feeds of the concentrations 2 and 5, and some `dry` mass, go to three buyers with limits."""
    model = Model()
    feeds, (flow, mass) = model.add_variables(2, 0, 10), model.add_variables(2, 0, np.inf)
    fractions, (flows, masses) = model.add_variables(3, 0, 1), model.add_variables((2, 3), 0, np.inf)
    model.add_constraint([flow == feeds.sum(), mass == unit * (2 * feeds[0] + 5 * feeds[1] + dry)])
    model.add_constraint([fractions.sum() == 1, flows == flow * fractions, masses == mass * fractions])
    model.add_constraint([flows <= 6, masses <= unit * np.array([2.5, 3.5, 4.5]) * flows])
    model.maximize(flows @ np.array([9, 7, 6]) - feeds @ np.array([6, 2]))
    return model


@pytest.mark.parametrize("unit", [1e-5, 1, 1e4])
@pytest.mark.parametrize("feeds", [(0, 0), (0, 3), (7, 2)])
def test_each_split_keeps_its_rows_and_gets_its_concentration(unit, feeds):
    problem, fractions = splitter(unit).to_problem(), np.array([0.0, 0.25, 0.75])
    flow, mass = sum(feeds), unit * (2 * feeds[0] + 5 * feeds[1])
    x = np.array([*feeds, flow, mass, *fractions, *(flow * fractions), *(mass * fractions)])
    presolved = with_ratios(problem, Clock())
    new, point = presolved.problem, presolved.reduce(x)
    assert 5 * unit <= new.upper[-1] <= 5.0001 * unit
    assert new.rows(point) == pytest.approx([*problem.rows(x), 0], abs=1e-12 * unit)


def test_a_mass_without_a_flow_has_no_ratio():
    assert with_ratios(splitter(dry=1e-9).to_problem(), Clock()) is None


def test_the_optimum_agrees_with_a_grid_of_mixtures():
    best = 0.0
    for share in np.linspace(0, 1, 601):  # of the second feed
        margins = (np.array([9, 7, 6]) - 6 + 4 * share) * (2 + 3 * share <= np.array([2.5, 3.5, 4.5]) + 1e-12)
        sold = np.minimum(6 * np.cumsum(margins > 0), 10 / max(share, 1 - share))
        best = max(best, margins @ np.diff(sold, prepend=0))
    model = splitter()
    result = model.solve(threads=1)
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=2e-4)
    assert violation(model.to_problem(), np.array(list(result.x.values()))) <= 1e-6
