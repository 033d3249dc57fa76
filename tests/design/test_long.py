"""Long methods, however they are written, and sweeps over the horizon."""

import csv
import json
import math
import signal

import numpy as np
import pytest

from bnbqcqp import InputError, Interrupted
from bnbqcqp.support.clock import Clock
from pep_models import PEP
from pep_models.analysis.guarantee import never
from pep_models.analysis.interior.descent import Descent
from pep_models.cli import main
from pep_models.design import local_stage, sweep
from pep_models.design.family import Family
from pep_models.design.inheritance import UsedPairs
from pep_models.design.lineage import Parent
from pep_models.design.local import LocalSearch
from pep_models.design.valley import NEARBY, ROUGH, Found, Start, Valley
from pep_models.functions import (
    ConvexFunction,
    ConvexIndicatorFunction,
    ConvexLipschitzFunction,
    SmoothConvexFunction,
    SmoothStronglyConvexFunction,
    SmoothStronglyConvexQuadraticFunction,
)
from pep_models.primitive_steps import linear_optimization_step, proximal_step
from pep_models.setups import GradientDescent, StronglyConvex
from pep_models.setups.methods import composed_schedule

QUICK = {"threads": 1, "effort": 0}


def method(steps, form="incremental", mu=0.0, L=1.0, R=1.0, kind=SmoothStronglyConvexFunction):
    pep = PEP()
    f = pep.declare_function(kind, mu=mu * L, L=L)
    best, gradients = f.stationary_point(), []
    x = y = first = pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= R**2)
    for k in range(steps):
        gradients.append(f.gradient(x))
        if form == "momentum":
            a, b = pep.declare_parameters(2, start=0, name=f"s{k}")
            last, y = y, x - gradients[-1] / L
            x = y + a * (y - last) + b * (y - x)
            continue
        weights = pep.declare_parameters(
            k + 1, start=[(form == "cumulative") / L] * k + [1 / L], name=f"s{k}"
        )
        x = (first if form == "cumulative" else x) - sum(
            w * g for w, g in zip(weights, gradients, strict=True)
        )
    pep.set_performance_metric((x - best) ** 2 if mu else f(x) - f(best))
    return pep


def ogm_value(steps):
    theta = 1.0
    for k in range(steps):
        theta = (1 + math.sqrt(1 + (8 if k == steps - 1 else 4) * theta**2)) / 2
    return 1 / (2 * theta**2)


@pytest.mark.parametrize(
    ("form", "L", "R"), [("incremental", 1, 1), ("cumulative", 1e4, 1e-3), ("momentum", 1e-3, 50)]
)
def test_the_optimised_gradient_method_in_any_form_and_units(form, L, R):
    design = method(12, form, L=L, R=R).design(local=True, **QUICK)
    assert 1 <= design.value / (L * R**2 * ogm_value(12)) <= 1 + 1e-6
    assert design.warnings == []


def item_value(steps):
    weight = 0.0
    for _ in range(steps):
        weight = (1.1 * weight + 2 * (1 + math.sqrt((1 + weight) * (1 + 0.1 * weight)))) / 0.81
    return 1 / (1 + 0.1 * weight)


def test_item_from_gradient_descent():
    assert 1 <= method(12, mu=0.1).design(local=True, **QUICK).value / item_value(12) <= 1 + 1e-5


@pytest.mark.parametrize(("form", "steps"), [("momentum", 12), ("incremental", 8)])
def test_chebyshevs_method_on_quadratics(form, steps):
    pep = method(steps, form, mu=0.05, L=100, kind=SmoothStronglyConvexQuadraticFunction)
    design = pep.design(local=True, **QUICK)
    assert 1 <= design.value * math.cosh(steps * math.acosh(1.05 / 0.95)) ** 2 <= 1 + 1e-4
    assert design.warnings == []


def test_item_as_two_sequences_that_mix():
    """Multiplied out, the last point would have millions of terms."""
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1)
    best = f.stationary_point()
    x = z = pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    for k in range(16):
        mix, step = pep.declare_parameters(2, start=[0.5, 1], name=f"s{k}")
        y = (1 - mix) * z + mix * x
        x, z = y - f.gradient(y), (1 - 0.1 * step) * z + 0.1 * step * y - step * f.gradient(y)
    pep.set_performance_metric((z - best) ** 2)
    design = pep.design(local=True, **QUICK)
    assert 1 <= design.value / item_value(16) <= 1 + 1e-4
    assert design.warnings == []


def test_averaged_subgradients_whose_steps_and_weights_make_up_for_each_other():
    pep = PEP()
    f = pep.declare_function(ConvexLipschitzFunction, M=1)
    best = f.stationary_point()
    x = z = pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    for k in range(8):
        mix, step = pep.declare_parameters(2, start=[0.5, 0.3], name=f"s{k}")
        z = z - step * f.gradient(x)
        x = (1 - mix) * x + mix * z
    pep.set_performance_metric(f(x) - f(best))
    design = pep.design(local=True, **QUICK)
    assert 1 <= 3 * design.value <= 1 + 1e-5
    assert design.warnings == []


def test_a_method_that_is_finite_only_on_a_face_of_its_box():
    """Frank-Wolfe needs one full step."""

    def frank_wolfe(*first):
        pep = PEP()
        f = pep.declare_function(SmoothConvexFunction, L=1)
        region = pep.declare_function(ConvexIndicatorFunction, D=1)
        best, x = (f + region).stationary_point(), pep.set_initial_point()
        region(x)
        for step in [*first, *pep.declare_parameters(5 - len(first), bounds=(0, 1), start=0.3)]:
            x = (1 - step) * x + step * linear_optimization_step(f.gradient(x), region)[0]
        pep.set_performance_metric(f(x) - f(best))
        return pep

    pep, search = frank_wolfe(), LocalSearch(1, Clock(math.inf, False), never, False, lambda _: None)
    full, family = frank_wolfe(1).design(local=True, **QUICK), Family.normalised(pep)
    near = Found(full.value, family.measured(np.array([1 - 1e-5, 0.5, 0.4, 0.3, 0.3])))
    found = search.polish_on_face(family, near)
    assert family.stated(found.parameters) == pytest.approx([1, *full.parameters], rel=1e-2)
    assert pep.design(local=True, **QUICK).value == pytest.approx(full.value, rel=1e-4)


def test_starts_that_went_on_as_one_do_not_outvote_the_others(monkeypatch):
    """Most starts meet on few inequalities, and go on from there to a valley above the silver steps."""
    monkeypatch.setattr(local_stage, "PROBING_WORK", 0)
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    for step in pep.declare_parameters(16, start=1):
        x = x - step * f.gradient(x)
    pep.set_performance_metric((x - best) ** 2)
    z = 0.1
    for _ in range(4):
        z *= 1 - z + math.hypot(1, 1 - z)
    design = pep.design(local=True, threads=1)
    assert design.value <= 1.001 * ((1 - z) / (1 + z)) ** 2 or "starts disagree" in design.warnings[0]


def test_a_new_step_stays_in_the_valley_next_to_its_place():
    """On the whole model, this start slides to a schedule that is 0.3% worse."""

    def descend(family, start):
        return Valley(family, None, never, lambda _: None).descend(start, ROUGH)

    short, long = (Family.normalised(GradientDescent(steps).model()) for steps in (26, 27))
    parent = Parent.of(short, descend(short, Start(short.measured(composed_schedule(26)), NEARBY)))
    found = descend(long, parent.with_insertion(long, 20))
    assert long.stated(found.parameters) == pytest.approx(composed_schedule(27), rel=2e-3)


def test_each_function_inherits_its_own_inequalities():
    def working(steps):
        pep = PEP()
        f, h = pep.declare_function(SmoothConvexFunction, L=1), pep.declare_function(ConvexFunction)
        best, x = (f + h).stationary_point(), pep.set_initial_point()
        pep.set_initial_condition((x - best) ** 2 <= 1)
        for step in pep.declare_parameters(steps, start=1):
            x = proximal_step(x - step * f.gradient(x), h, step)[0]
        pep.set_performance_metric(f(x) + h(x) - f(best) - h(best))
        return Family.normalised(pep).working

    short, long, other = working(3), working(4), Family.normalised(method(4)).working
    assert UsedPairs.of(short, short.among(True)).inherited(long, 0.5).tolist() == long.among(True).tolist()
    alone = long.pairs[UsedPairs.of(short, np.zeros(0, dtype=int)).inherited(long, 0.0)]
    assert sorted(map(tuple, alone[alone[:, 0] >= 0].tolist())) == [(0, 1), (1, 0), (6, 7), (7, 6)]
    assert UsedPairs.of(short, short.chosen).inherited(other, 0.5) is None
    assert UsedPairs.of(long, long.chosen).inherited(short, 0.5) is None


def test_a_search_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(Descent, "run", lambda *_: False)
    assert "before it converged" in method(9).design(local=True, **QUICK).warnings[0]


def test_the_best_method_on_few_inequalities_is_not_taken_on_trust(monkeypatch):
    run = Descent.run
    monkeypatch.setattr(Descent, "run", lambda descent, *rest: not descent.grows and run(descent, *rest))
    monkeypatch.setattr(local_stage, "PROBING_WORK", 0)
    assert "before it converged" in GradientDescent(12).model().design(local=True, **QUICK).warnings[0]


def test_ctrl_c_in_a_descent_gives_the_method_so_far(monkeypatch):
    step, values = Descent._step, []

    def interrupted(descent):
        step(descent)
        values.append(descent.value)
        if len(values) == 12:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Descent, "_step", interrupted)
    with pytest.raises(Interrupted) as caught:
        method(8).design(local=True, **QUICK)
    design = caught.value.result
    assert design.value == pytest.approx(method(8).solve(parameters=design.parameters), rel=1e-6)
    assert "cut short" in design.warnings[0]
    assert design.value < 0.7 / 34  # gradient descent has 1/34


def test_compiling_counts_against_the_time_limit(monkeypatch):
    monkeypatch.setattr(Clock, "elapsed", lambda _: 10.0)
    design = GradientDescent(150).design(local=True, time_limit=1)
    assert (design.status, design.value, design.parameters.tolist()) == ("time_limit", None, [1] * 150)


def test_a_sweep_and_its_outputs(tmp_path, capsys):
    done = sweep(method, np.arange(9, 12), **QUICK)
    assert done.worst_cases == pytest.approx([ogm_value(n) for n in range(9, 12)], rel=1e-6)
    assert capsys.readouterr().err.splitlines() == done.table().splitlines()[:-1]
    assert done.rate.kind == "power"
    assert done.rate(11) == pytest.approx(ogm_value(11), rel=1e-2)
    done.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert (rows[0]["s10[0]"], float(rows[2]["s10[0]"])) == ("", done[2].by_name["s10[0]"])
    assert [each["at"] for each in json.loads(done.to_json())["designs"]] == [9, 10, 11]
    pytest.importorskip("matplotlib")
    done.plot(tmp_path / "plot.svg", label="$steps")
    assert "$steps" in (tmp_path / "plot.svg").read_text()


def test_a_sweep_over_a_constant():
    ratios = [0.1, 0.3, 0.5]
    done = sweep(lambda mu: method(1, mu=mu), ratios, verbose=False, **QUICK)
    assert done.worst_cases == pytest.approx([((1 - mu) / (1 + mu)) ** 2 for mu in ratios], rel=1e-6)


def test_an_interrupted_sweep_keeps_what_it_has():
    def build(steps):
        if steps == 3:
            raise KeyboardInterrupt
        return method(steps)

    with pytest.raises(Interrupted) as caught:
        sweep(build, [1, 2, 3], verbose=False, **QUICK)
    assert caught.value.result.values == [1, 2]
    with pytest.raises(InputError, match="must return a PEP"):
        sweep(lambda steps: (method(steps), 0), [1])


def test_a_range_of_horizons_on_the_command_line(capsys):
    assert main(["design", "gradient-descent", "-N", "2-3", "--local", "--effort", "0.4", "--json"]) == 0
    designs = json.loads(capsys.readouterr().out)["designs"]
    assert {each["N"]: each["value"] for each in designs} == pytest.approx({2: 0.0659459764, 3: 0.0428932188})
    assert main(["design", "gradient-descent", "-N", "3-2"]) == 2


def test_the_strongly_convex_set_up_reaches_the_papers_value_at_25_steps():
    assert StronglyConvex(25).design(local=True, **QUICK).value == pytest.approx(5.42e-10, rel=3e-3, abs=0)
