"""The bound over all methods, the one-sided sample, and the models of the first steps."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from design import design_models
from design.span_models import METRICS, full_method, item_value, ogm_value

from bnbqcqp import InputError
from pep_models import PEP, Point
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.dual import dualise
from pep_models.analysis.guarantee import evaluate, never
from pep_models.cli import main
from pep_models.design import arguments as arguments_module
from pep_models.design import global_stage, pilot
from pep_models.design.all_methods import span_bound
from pep_models.design.arguments import Arguments
from pep_models.design.relaxator import DesignRelaxator
from pep_models.design.restriction.exact_model import ExactModel
from pep_models.design.surrogates import Surrogates
from pep_models.functions import (
    ConvexFunction,
    ConvexIndicatorFunction,
    ConvexLipschitzFunction,
    SmoothConvexFunction,
    SmoothConvexLipschitzFunction,
    SmoothFunction,
)
from pep_models.functions import SmoothStronglyConvexFunction as Strong
from pep_models.primitive_steps import proximal_step
from pep_models.proofs import load
from pep_models.proofs.checker.chain import Chain
from pep_models.setups import StronglyConvex

QUICK = {"rel_gap": 1e-3, "threads": 1, "effort": 0.2}
EVERYWHERE = (-math.inf, math.inf)


def arguments_of(pep):
    return Arguments(pep, compile_pep(pep), is_exact=False)


def bound_of(pep):
    arguments = arguments_of(pep)
    return float(span_bound(arguments.span, arguments.root, never).bound)


def worst_case(model, parameters):
    return evaluate(dualise(model.program(), len(parameters)), parameters, never, 1e-7).value


KNOWN = {
    "OGM": (lambda: full_method(12), ogm_value(12)),
    "OGM in other units": (lambda: full_method(3, size=1e-6, L=4321.5), 4321.5e-6 * ogm_value(3)),
    "ITEM": (lambda: full_method(8, Strong, "distance", mu=0.3, L=1), item_value(8, 0.3)),
    "ITEM, ill-conditioned": (
        lambda: full_method(4, Strong, "distance", size=9e4, mu=0.01, L=1e3),
        9e4 * item_value(4, 1e-5),
    ),
    "subgradients": (lambda: full_method(8, ConvexLipschitzFunction, size=4, M=50), 100 / 3),
}


@pytest.mark.parametrize(("build", "optimum"), KNOWN.values(), ids=KNOWN)
def test_the_bound_meets_the_known_optima(build, optimum):
    assert optimum * (1 - 1e-5) <= bound_of(build()[0]) <= optimum


def random_model(rng, steps):
    L, size = 10 ** rng.uniform(-1, 1, 2).round(1)
    kind, constants = [
        (SmoothConvexFunction, {"L": L}),
        (Strong, {"mu": L * rng.uniform(0.02, 0.5), "L": L}),
        (SmoothConvexLipschitzFunction, {"L": L, "M": L * math.sqrt(size) / 3}),
        (ConvexLipschitzFunction, {"M": L}),
    ][rng.integers(4)]
    start = rng.choice(["distance", "value"]) if kind is Strong else "distance"
    pep, f, best, points = full_method(steps, kind, None, start, size, **constants)
    terms = rng.choice(list(METRICS), rng.integers(1, 3), replace=False)
    pep.set_performance_metric(sum(rng.integers(1, 4) * METRICS[name](f, points[-1], best) for name in terms))
    return pep


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_passes_a_value_that_a_method_attains(seed):
    """Nor does a model of the first steps, at that method's."""
    pep = random_model(np.random.default_rng(seed), 2 + seed % 2)
    design, arguments = pep.design(local=True, threads=1, effort=0), arguments_of(pep)
    assert 0 < bound_of(pep) <= design.value
    statement = Chain(arguments.span, 2).statement
    model = ExactModel.of_chain(statement, arguments.span, 2).root.in_floats()
    assert bound_of(pep) * (1 - 1e-4) <= worst_case(model, design.parameters[:1]) <= design.value * (1 + 1e-5)


def test_a_gradient_from_a_start_of_known_value():
    pep = full_method(3, metric="gradient", start="value")[0]
    assert 0.25 <= bound_of(pep) / (4 * ogm_value(3)) < 1


def test_the_best_iterate_and_an_average_are_covered():
    pep, f, best, points = full_method(3, ConvexLipschitzFunction, None, M=1)
    for x in (*points, sum(points) / 4):
        pep.set_performance_metric(f(x) - f(best))
    assert bound_of(pep) == pytest.approx(1 / 2, rel=1e-5)


def test_a_second_subgradient_at_the_start_is_no_step():
    pep = PEP()
    f = pep.declare_function(ConvexLipschitzFunction, M=1)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.add_constraint(f(x) - f(best) <= 9)
    pep.set_initial_condition((x - best) ** 2 <= 1)
    pep.set_performance_metric(f(x - pep.declare_parameters(1)[0] * f.subgradient(x)) - f(best))
    assert bound_of(pep) == pytest.approx(0.5**0.5, rel=1e-5)


@pytest.mark.parametrize(("mu", "L"), [(0.1, 1), (0.123456789, 3)])
def test_a_shifted_function_has_the_bound_of_the_plain_one(mu, L):
    plain = full_method(4, Strong, "gradient", mu=mu, L=L)[0]
    assert bound_of(StronglyConvex(4, mu=mu, L=L).model()) == pytest.approx(bound_of(plain), rel=1e-5)


OUTSIDE = {
    "a step towards the minimiser": lambda pep, f, best, x, h: f(x[-1] - h * (x[-1] - best) / 2) - f(best),
    "a step towards the origin": lambda pep, f, best, x, h: f(h * x[-1]) - f(best),
    "another free point": lambda pep, f, best, x, h: f(x[-1] + Point()) - f(best),
    "a proximal step": lambda pep, f, best, x, h: proximal_step(x[-1], f, h)[2] - f(best),
    "a second function": lambda pep, f, best, x, h: pep.declare_function(ConvexFunction)(x[-1]),
    "a later condition": lambda pep, f, best, x, h: (
        pep.add_constraint(f(x[1]) <= f(best)) or f(x[-1]) - f(best)
    ),
    "a condition with a parameter": lambda pep, f, best, x, h: (
        pep.add_constraint((x[0] - best) ** 2 <= h) or f(x[-1]) - f(best)
    ),
    "a weight with a parameter": lambda pep, f, best, x, h: h * (f(x[-1]) - f(best)),
    "a negative weight": lambda pep, f, best, x, h: f(x[-1]) - f(x[1]),
    "the length of a step": lambda pep, f, best, x, h: (x[-1] - x[-2]) ** 2,
    "an inner product": lambda pep, f, best, x, h: f.gradient(x[-1]) * (x[-1] - best),
}


@pytest.mark.parametrize("metric", OUTSIDE.values(), ids=OUTSIDE)
def test_a_model_outside_the_argument_gets_no_bound(metric):
    pep, f, best, points = full_method(2, metric=None)
    pep.set_performance_metric(metric(pep, f, best, points, pep.declare_parameters(1)[0]))
    with pytest.raises(InputError, match=r"needs finite bounds.*does not apply"):
        pep.design()


def test_a_nonconvex_function_gets_no_bound():
    assert arguments_of(full_method(2, SmoothFunction, "gradient", "value")[0]).root is None


def test_a_design_without_a_box_is_proved_for_all_methods(tmp_path):
    design = full_method(3)[0].design(optimality_proof=tmp_path / "p.json", **QUICK)
    assert (design.status, design.assumptions, design.nodes) == ("optimal", [], 1)
    proof = load(tmp_path / "p.json")
    assert 0.9999 * ogm_value(3) < proof.lower_bound <= ogm_value(3) <= proof.bound
    for words in ("For all real parameters", "adaptive or not", "at most 3 gradients of f,"):
        assert words in proof.theorem()
    assert "chain" in proof.text() and "chain" in proof.latex()


def test_the_command_says_when_a_box_is_needed(capsys):
    assert main(["design", "strongly-convex", "-N", "3", "--no-box", "--effort", "0.2", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["box"], answer["assumptions"]) == ("stalled", None, [])
    assert "a box is needed" in answer["message"] and 0.5 < answer["lower_bound"] / answer["value"] < 0.6


def test_a_box_too_large_to_search_still_gets_a_gap(monkeypatch):
    def refuse(*_):
        raise InputError("the relaxation needs too much memory")

    monkeypatch.setattr(global_stage, "require_room", refuse)
    design = StronglyConvex(2).design(**QUICK)
    assert design.status == "stalled" and "memory" in design.message and 0.3 < design.gap < 0.7


def composite():
    pep = PEP()
    smooth, simple = pep.declare_function(SmoothConvexFunction, L=1), pep.declare_function(ConvexFunction)
    total, x = smooth + simple, pep.set_initial_point()
    pep.set_initial_condition((x - (best := total.stationary_point())) ** 2 <= 1)
    for step in pep.declare_parameters(2):
        x = proximal_step(x - step * smooth.gradient(x), simple, step)[0]
    pep.set_performance_metric(total(x) - total(best))
    return pep


@pytest.mark.parametrize(
    "build",
    [
        lambda: design_models.descent(3),
        lambda: design_models.heavy_ball(3),
        composite,
        lambda: full_method(2, ConvexLipschitzFunction, M=1)[0],
        lambda: full_method(2, SmoothFunction)[0],
    ],
)
def test_a_one_sided_sample_loses_nothing(build):
    pep = build()
    model, parameters = (
        arguments_of(pep).whole(),
        np.random.default_rng(0).uniform(0.1, 0.9, len(pep.parameters)),
    )
    assert len(model.pieces) < compile_pep(pep).program.inequalities
    assert worst_case(model, parameters) == pytest.approx(
        pep.solve(parameters=parameters, verbose=0), rel=1e-4
    )


def test_projections_that_coincide_on_a_whole_region(tmp_path):
    """Below a relaxation of 1, the next projection onto the same set is the last one."""
    pep = PEP()
    sets = [pep.declare_function(ConvexIndicatorFunction) for _ in range(2)]
    common, x = (sets[0] + sets[1]).stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - common) ** 2 <= 1)
    for weight, region in zip(pep.declare_parameters(2, bounds=(0, 2)), sets, strict=True):
        x = x + weight * (proximal_step(x, region, 1)[0] - x)
    pep.set_performance_metric(sum((proximal_step(x, region, 1)[0] - x) ** 2 for region in sets))
    design = pep.design(
        rel_gap=0.01, threads=1, effort=0.2, node_limit=200, optimality_proof=tmp_path / "p.json"
    )
    assert design.status == "optimal" and design.value == pytest.approx(3 - 8**0.5, rel=1e-2)
    assert 0.98 * design.value < load(tmp_path / "p.json").lower_bound <= 3 - 8**0.5


@pytest.mark.parametrize(
    ("model", "levels"),
    [
        (StronglyConvex(3, (0, 4)).model(), 2),
        (full_method(3, metric="gradient", start="value", bounds=(0, 4))[0], 1),
    ],
)
def test_the_first_steps_get_a_level_only_where_it_closes_leaves(model, levels, monkeypatch):
    chosen = []

    def noting(*given):
        chosen.append(pilot.with_prefix(*given))
        return chosen[-1]

    monkeypatch.setattr(arguments_module, "FEWEST_LATER", 3)
    monkeypatch.setattr(pilot, "FEWEST_NODES", 0)
    monkeypatch.setattr(global_stage, "with_prefix", noting)
    design = model.design(rel_gap=0.01, threads=1, effort=0, node_limit=60)
    assert len(chosen[0].levels) == levels and design.lower_bound < design.value


def test_the_first_steps_keep_a_narrow_box_only_while_its_guess_is_far_above_the_cutoff(monkeypatch):
    solve, kept = DesignRelaxator.solve, []

    def noting(relaxator, lower, upper, aim, goal, insist):
        solved, loss = solve(relaxator, lower, upper, aim, goal, insist)
        surrogates, (level, _) = relaxator.surrogates, solved.key
        is_narrow = surrogates.width(lower, upper, level) <= surrogates.prefix_width
        if is_narrow and not level.is_whole and solved.solution.bound < aim.cutoff:
            guess = relaxator.read(solved, loss, surrogates.best)[0]
            kept.append(evaluate(surrogates.task.dual, guess, never).value / aim.cutoff)
        return solved, loss

    monkeypatch.setattr(arguments_module, "FEWEST_LATER", 3)
    monkeypatch.setattr(
        global_stage, "with_prefix", lambda own, level, *_: Surrogates([level, own.whole], own.best, 0.5)
    )
    monkeypatch.setattr(DesignRelaxator, "solve", noting)
    StronglyConvex(3, (0, 4)).design(rel_gap=0.01, threads=1, effort=0, node_limit=40)
    assert kept and min(kept) > 2


def test_the_example_of_the_manual_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/manual/optimality-proofs.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(page.partition("```python\n")[2].partition("```")[0], {})
    assert (tmp_path / "best.json").exists()
