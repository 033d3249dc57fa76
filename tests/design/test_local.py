"""The local stage, on the set-ups and on users' own models."""

import math
import signal

import numpy as np
import pytest
from design.design_models import (
    contraction,
    descent,
    douglas_rachford,
    frank_wolfe,
    no_lips,
    proximal_gradient,
)

from bnbqcqp import InputError, Interrupted
from bnbqcqp.backends.ipopt import has_ipopt
from pep_models import PEP, InfeasibleError, UnboundedError
from pep_models.analysis.guarantee import evaluate, never
from pep_models.analysis.interior.descent import Descent
from pep_models.design import Growth, local_stage
from pep_models.design.task import Task
from pep_models.setups import GradientDescent, Nonconvex, StronglyConvex

QUICK = {"local": True, "threads": 1, "effort": 0.2}


def test_growth_beats_the_published_six_steps():
    setup = GradientDescent(6)
    design = setup.design(local=True, threads=1, effort=0.5)
    assert (design.status, design.lower_bound, design.assumptions) == ("local", None, [])
    assert design.value == pytest.approx(0.0195430287, rel=1e-7)
    assert design.value == pytest.approx(setup.model().solve(parameters=design.parameters), rel=1e-5)


def test_strongly_convex_steps_are_those_of_the_paper():
    setup = StronglyConvex(3)
    design = setup.design(**QUICK)
    steps = np.concatenate(setup.stepsizes(design.parameters))
    assert steps == pytest.approx([1.5308, 0.0889, 1.7229, 0.0109, 0.0889, 1.5308], abs=2e-4)
    stated, values = setup.stated_model(design.parameters)
    assert design.value == pytest.approx(stated.solve(parameters=values), rel=1e-5)


def test_a_tiny_worst_case_keeps_its_digits():
    setup, q, weight = StronglyConvex(10, mu=0.5), 0.5, 0.0
    for _ in range(10):
        weight = ((1 + q) * weight + 2 * (1 + math.sqrt((1 + weight) * (1 + q * weight)))) / (1 - q) ** 2
    rate = 1 / (1 + q * weight)  # ITEM's bound on the squared distance, which L/2 x^2 attains
    assert rate < 1e-10
    point = evaluate(Task.of(setup.model()).dual, setup.known_methods()["item"], never)
    assert point.value == pytest.approx(rate, rel=1e-4, abs=0)


def test_nonconvex_beats_akz_and_has_a_momentum_form():
    setup = Nonconvex(4)
    design = setup.design(**QUICK)
    assert design.value == pytest.approx(0.2793046, rel=1e-6)
    form = setup.momentum_form(design.parameters)
    assert form["zeta"] == pytest.approx([0, 0.149626, 0.149426, 0.146702], abs=1e-4)
    assert form["eta"] == pytest.approx([0.15762, 0, 0, 0], abs=1e-4)


def test_a_composite_model_whose_multipliers_have_no_interior():
    design = proximal_gradient(L=2, mu=0.5).design(**QUICK)
    assert design.parameters == pytest.approx([0.8], rel=1e-6)


@pytest.mark.parametrize(("L", "R"), [(1e4, 1e-5), (1e-3, 1e4)])
def test_units_do_not_matter(L, R):
    design = descent(1, (0, 8 / L), 1 / L, L, R).design(**QUICK)
    assert design.value == pytest.approx(L * R**2 / 8, rel=1e-7, abs=0)
    assert design.parameters * L == pytest.approx([1.5], rel=1e-5)


@pytest.mark.parametrize(
    ("constraint", "value"),
    [
        (lambda a, b: a == b, 0.0673553223),
        (lambda a, b: a + b <= 2.5, 1 / 12),
        (lambda a, b: a * b == 2, 0.0732366484),
    ],
)
def test_constraints_among_parameters_hold(constraint, value):
    pep = descent(2)
    pep.add_constraint(constraint(*pep.parameters))
    assert pep.design(**QUICK).value == pytest.approx(value, rel=1e-6)


def test_fixed_and_unbounded_parameters():
    assert descent(2, (1, 1)).design(**QUICK).value == pytest.approx(0.1)
    design = descent(2, ([1, -math.inf], [1, math.inf])).design(**QUICK)
    assert design.parameters == pytest.approx([1, 1.7807764], rel=1e-5)
    assert design.warnings == []


def test_the_edge_of_the_box_gets_a_warning():
    design = descent(2, (0, [1.2, 8])).design(**QUICK)
    assert design.by_name["h[0]"] == 1.2
    assert len(design.warnings) == 1
    assert "edge of the box, in h[0]:" in design.warnings[0]


def test_a_seed_repeats():
    first, second = (descent(3).design(**QUICK, seed=7) for _ in range(2))
    assert first.parameters.tolist() == second.parameters.tolist()


def test_a_known_method_as_a_start_is_never_lost():
    setup = GradientDescent(7)
    design = setup.model().design(local=True, effort=0, starts=[setup.known_methods()["composed"]])
    assert design.value == pytest.approx(0.0163311403, rel=1e-7)


def test_no_time_still_gives_the_start():
    design = GradientDescent(3).design(time_limit=0)
    assert design.status == "time_limit"
    assert design.value == pytest.approx(1 / 14)


def test_ctrl_c_carries_the_design_so_far():
    def models():
        yield descent(1)
        signal.raise_signal(signal.SIGINT)
        yield descent(2)

    with pytest.raises(Interrupted) as caught:
        descent(3).design(growth=Growth(models()))
    design = caught.value.result
    assert design.status == "interrupted"
    assert design.parameters == pytest.approx([1.5] * 3, rel=1e-2)  # the best single step, repeated
    assert design.value == pytest.approx(descent(3).solve(parameters=design.parameters), rel=1e-5)


@pytest.mark.skipif(not has_ipopt(), reason="needs cyipopt")
def test_ipopt_on_the_cholesky_form():
    assert Nonconvex(2).design(**QUICK, local_solver="ipopt").value == pytest.approx(0.4902031, rel=1e-5)


def test_a_method_that_is_finite_only_on_an_edge_is_found():
    design = frank_wolfe(bounds=(0, 1)).design(**QUICK)
    assert design.parameters == pytest.approx([1, 0.47], abs=0.01)
    assert design.parameters[0] == 1
    assert design.value == pytest.approx(frank_wolfe((0, 1)).solve(parameters=design.parameters), rel=1e-5)


def test_a_model_that_is_infinite_on_the_whole_box_names_what_grows():
    with pytest.raises(UnboundedError, match=r"edges and corners.*nothing keeps the (point|gradient) of"):
        no_lips(bounds=(1.5, 2)).design(**QUICK)


def test_a_solution_at_a_wall_is_on_its_finite_side():
    pep = no_lips(bounds=(0, 2))
    design = pep.design(**QUICK)
    assert design.parameters.tolist() == [1, 1]
    assert pep.prove(design.parameters).bound == pytest.approx(0.5, rel=1e-5)


def test_a_default_start_that_suits_other_units():
    design = douglas_rachford(mu=100, L=1000).design(**QUICK)
    assert design.value == pytest.approx(((1 - 0.1**0.5) / (1 + 0.1**0.5)) ** 2, rel=1e-6)


def test_a_narrow_valley_is_followed_to_its_end():
    root = math.sqrt(1 + 0.01**2)
    best = 1e-6 * ((root - 1) / (2 * 0.99 + root - 1)) ** 2
    assert contraction(mu=990, L=1000, R=1e-3).design(**QUICK).value == pytest.approx(best, rel=1e-4, abs=0)


def test_a_search_that_ends_while_the_value_falls_warns(monkeypatch):
    monkeypatch.setattr(local_stage, "MOST_RESTARTS", 0)
    monkeypatch.setattr(Descent, "run", lambda *_: False)
    (warning,) = descent(2, start=0.5).design(local=True, effort=0).warnings
    assert "still falls" in warning


def test_models_without_an_answer_say_why():
    unbounded, empty, impossible = descent(1), descent(1), descent(1)
    unbounded.list_of_constraints.clear()
    empty.add_constraint(empty.list_of_points[0] ** 2 <= -1)
    impossible.add_constraint(impossible.parameters[0] >= 9)
    with pytest.raises(UnboundedError, match="no condition sets a scale"):
        unbounded.design()
    with pytest.raises(InfeasibleError, match="no function"):
        empty.design()
    with pytest.raises(InfeasibleError, match=r"no parameters .* constraint -h\[0\] \+ 9 <= 0"):
        impossible.design()
    with pytest.raises(InputError, match="nothing to design"):
        PEP().design()
    with pytest.raises(InputError, match=r"h\[0\] needs finite bounds"):
        descent(1, None).design(assume_structure=True)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"effort": -1}, "effort"),
        ({"local_solver": "knitro"}, "local_solver"),
        ({"local": True, "assume_structure": True}, "assume_structure"),
        ({"local": True, "checkpoint": "file"}, "checkpoint"),
        ({"starts": [[1, 2]]}, "expected 1 numbers"),
        ({"gap": 1}, "unknown option"),
    ],
)
def test_bad_keywords(keywords, cause):
    with pytest.raises(InputError, match=cause):
        descent(1).design(**keywords)
