"""All three stages."""

import math

import numpy as np
import pytest
from design import varied_models
from design.design_models import descent, douglas_rachford, heavy_ball, proximal_gradient, two_free_steps

from bnbqcqp.relaxations.cover.node_solver import NodeSolver
from pep_models.setups import GradientDescent, Nonconvex, StronglyConvex, WeaklyConvex

ONE_PERCENT = {"rel_gap": 0.01, "threads": 1, "effort": 0.3, "node_limit": 600}


def assert_proved(design, best, gap=0.01):
    assert design.status == "optimal"
    assert design.value == pytest.approx(best, rel=2e-5, abs=0)
    assert (1 - gap) * design.value <= design.lower_bound <= min(design.value, best * (1 + 1e-6))
    assert design.gap == pytest.approx(1 - design.lower_bound / design.value)


@pytest.mark.parametrize(
    ("setup", "best"),
    [
        (GradientDescent(2, (0, 8)), 0.0659459764),
        (StronglyConvex(2, (-4, 4)), 0.0409444),
        (Nonconvex(1, (-4, 4)), 0.7875254),
        (WeaklyConvex(3, (0, 0.5)), 0.03940793),
    ],
)
def test_set_ups(setup, best):
    design = setup.design(**ONE_PERCENT)
    assert_proved(design, best)
    assert "in the box [{:g}, {:g}]".format(*setup.box) in design.assumptions[0]
    assert design.history[-1][1:] == (design.value, design.lower_bound)


def test_a_last_step_is_still_until_a_fine_gap_needs_it_split(monkeypatch):
    solve, still = NodeSolver.solve, []

    def noting(solver, *given):
        still.append(solver.relaxation.still)
        return solve(solver, *given)

    monkeypatch.setattr(NodeSolver, "solve", noting)
    design = GradientDescent(2, (0, 8)).design(rel_gap=1e-5, threads=1, effort=0.2, node_limit=300)
    assert design.status == "optimal" and design.lower_bound <= 0.0659459765
    assert still[0] == (1,) and still[-1] == ()


def test_two_free_steps_recover_the_optimised_gradient_method():
    theta = (1 + math.sqrt(1 + 8 * ((1 + math.sqrt(5)) / 2) ** 2)) / 2
    assert_proved(two_free_steps().design(**ONE_PERCENT), 1 / (2 * theta**2))


def test_one_proximal_gradient_step_recovers_the_classical_stepsize():
    design = proximal_gradient(L=2, mu=0.5).design(**ONE_PERCENT)
    assert_proved(design, (1.5 / 2.5) ** 2)
    assert design.parameters == pytest.approx([2 / 2.5], rel=1e-5)


def test_heavy_ball_with_two_shared_unknowns():
    pep = heavy_ball(3)
    design = pep.design(**ONE_PERCENT)
    assert_proved(design, pep.solve(parameters=design.parameters))
    assert design.value < GradientDescent(3).compare()["constant"]


def test_the_engine_finds_a_heavy_ball_that_the_local_stage_misses():
    pep = heavy_ball(3)
    for parameter in pep.parameters:
        parameter.start = 0.0
    assert_proved(pep.design(**ONE_PERCENT | {"effort": 0}), 0.04236965)


def test_a_poor_local_solution_is_beaten():
    pep = descent(3, start=[1.5, 1.5, 1.5])
    assert_proved(pep.design(**ONE_PERCENT | {"effort": 0}), 0.0428932188)


def test_units_and_constraints_reach_the_engine():
    pep = descent(2, (0, 8e-4), 1e-4, L=1e4, R=1e-5)
    pep.add_constraint(pep.parameters[0] == pep.parameters[1])
    assert_proved(pep.design(**ONE_PERCENT), 0.0673553223e-6)


def test_a_node_limit_leaves_a_valid_bound():
    design = GradientDescent(3, (0, 8)).design(**ONE_PERCENT | {"node_limit": 3})
    assert design.status == "node_limit"
    assert design.lower_bound is None or design.lower_bound < 0.99 * 0.0428932188


def test_every_restriction_is_reported():
    design = StronglyConvex(2, (-20, 20)).design(**ONE_PERCENT, assume_structure=True)
    assert_proved(design, 0.0409444)
    box, support, weights, sizes = design.assumptions
    assert "[-20, 20]" in box
    assert "9 of 13 inequalities" in support
    assert "no inequality has a weight above" in weights
    assert "no parameter is above 7.58" in sizes


def test_a_proof_without_slack_is_assumed_to_have_none():
    design = Nonconvex(3, (0, 3)).design(**ONE_PERCENT, assume_structure=True)
    assert_proved(design, 0.355853)
    assert "slack of rank 0" in design.assumptions[-1]


@pytest.mark.parametrize("build", varied_models.MODELS)
def test_other_classes_and_steps_close_below_every_sampled_method(build):
    pep, rng = build(), np.random.default_rng(0)
    design = pep.design(**ONE_PERCENT)
    assert_proved(design, pep.solve(parameters=design.parameters))
    assert all("in the box" in sentence or "vectors unbounded" in sentence for sentence in design.assumptions)
    for factors in rng.uniform(0.7, 1, (3, len(design.parameters))):
        assert pep.solve(parameters=factors * design.parameters) > design.lower_bound


def test_two_steps_on_quadratics_are_chebyshev_s():
    """The least maximum of t p(t)^2 / 2 on [0, L] is L / (2 (2N + 1)^2)."""
    assert_proved(varied_models.quadratic_values().design(**ONE_PERCENT), 1e3 * 0.3**2 / 50)


def test_a_step_of_a_thousandth_of_its_box():
    rate = (1 - math.sqrt(0.9)) / (1 + math.sqrt(0.9))
    assert_proved(douglas_rachford(900, 1000).design(**ONE_PERCENT), rate**2)


@pytest.mark.parametrize("box", [(0, 1e3), (0, 1e6), (-100, 100)])
def test_a_generous_box_costs_few_nodes(box):
    assert_proved(GradientDescent(2, box).design(**ONE_PERCENT | {"node_limit": 300}), 0.0659459764)


def test_a_stuck_bound_comes_with_advice():
    design = douglas_rachford(900, 1000).design(**ONE_PERCENT | {"node_limit": 3})
    assert design.status == "node_limit" and any(" back" in warning for warning in design.warnings)


def test_a_box_without_room_is_split_where_that_makes_room():
    """Here x_2 can pass through x_0, which only the first three steps decide."""

    class Signed(StronglyConvex):
        def declare(self, pep, start, name="h"):
            return pep.declare_parameters(6, bounds=([-2, 0, -2, 0, 0, 0], [-0.8, 1.2, -0.8, 3, 3, 3]))

    design = Signed(3).model().design(**ONE_PERCENT | {"rel_gap": 0.5, "node_limit": 300})
    assert design.status == "optimal" and design.lower_bound >= 0.5 * design.value
