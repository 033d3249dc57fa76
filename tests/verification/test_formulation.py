from dataclasses import replace

import numpy as np
import pytest
from verification.small_cases import whole_network

import bnbqcqp
from bnbqcqp.toolkit.search import general_strategy, solve_with
from pep_models.verification import Box, Case, Point, projected_gradient
from pep_models.verification.formulation import formulate


def two_coordinates(iterations=3):
    """Two separate coordinates, so that step k belongs to the coordinate k mod 2."""
    algorithm = projected_gradient(np.diag([1.0, 0.8]), 0.5, iterations)
    return formulate(whole_network(Case(algorithm, Box([-1, -2], [1, 1]), Point([0.1, 0.1])))[0], 1.0)


def test_the_first_cuts_pair_each_coordinate_with_itself_in_other_iterations():
    model = two_coordinates()
    steps = range(1, len(model.network.steps) + 1)
    expected = {(f"p{i}", f"n{j}") for i in steps for j in steps if i != j and (i - j) % 2 == 0}
    assert len(steps) == 6
    assert {tuple(sorted(pair, reverse=True)) for pair in model.monotonicities()} == expected


def test_first_cuts_change_no_answer_and_may_name_a_variable_that_is_gone():
    model = two_coordinates()
    products = [*model.monotonicities(), ("p1", "gone"), ("p1", "p1")]
    seeded = solve_with(general_strategy(products), model.problem, threads=1, abs_gap=0)
    plain = bnbqcqp.solve(model.problem, threads=1, abs_gap=0, disable=["shor"])
    assert seeded.status == plain.status == "optimal"
    assert seeded.bound == pytest.approx(plain.objective, rel=2e-4)


def test_the_network_s_error_is_taken_out_of_the_engine_s_gap():
    model = two_coordinates()
    model = replace(model, network=replace(model.network, error=4e-5))
    assert model.stopping_rule(1e-4, 0.0, 1.0, None)["rel_gap"] == pytest.approx(6e-5)
