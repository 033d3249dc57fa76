import copy
import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

from bnbqcqp import InputError
from pep_models import PEP, Function
from pep_models.cli import main
from pep_models.design import global_stage
from pep_models.design.optimality import recording
from pep_models.functions import (
    BlockSmoothConvexFunctionCheap,
    ConvexFunction,
    ConvexIndicatorFunction,
    SmoothConvexFunction,
    SmoothStronglyConvexFunction,
    SmoothStronglyConvexQuadraticFunction,
)
from pep_models.operators import LinearOperator
from pep_models.primitive_steps import exact_linesearch_step, proximal_step
from pep_models.proofs import NoProofError, ProofRejected, load
from pep_models.setups import SETUPS

GAP = {"rel_gap": 0.01, "threads": 1}
THREE_STEPS = 0.0428932188
TWO_STEPS = 0.0659460


def start(kind, R=1, **constants):
    pep = PEP()
    if kind is BlockSmoothConvexFunctionCheap:
        constants["partition"] = pep.declare_block_partition(d=2)
    f = pep.declare_function(kind, **constants)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= R**2)
    return pep, f, best, x


def descent(steps, L=1, R=1):
    pep, f, best, x = start(SmoothConvexFunction, R, L=L)
    for h in pep.declare_parameters(steps, bounds=(0, 4 / L), start=1 / L):
        x = x - h * f.gradient(x)
    pep.set_performance_metric(f(x) - f(best))
    return pep


def contraction():
    pep, f, best, x = start(SmoothStronglyConvexFunction, mu=0.3, L=3.7)
    (h,) = pep.declare_parameters(1, bounds=(-1, 2))
    pep.set_performance_metric((x - h * f.gradient(x) - best) ** 2)
    return pep


def budget(is_equation):
    pep, f, best, x = start(ConvexFunction)
    steps = pep.declare_parameters(2, bounds=(0, 3), start=0.5)
    pep.add_constraint(sum(steps) == 1 if is_equation else sum(steps) <= 1)
    for step in steps:
        x, _, value = proximal_step(x, f, step)
    pep.set_performance_metric(value - f(best))
    return pep


def quotient():
    pep, f, best, x = start(SmoothConvexFunction, L=1)
    (curvature,) = pep.declare_parameters(1, bounds=(0.3, 3))
    pep.set_performance_metric(f(x - f.gradient(x) / curvature) - f(best))
    return pep


def one_block():
    pep, f, best, x = start(BlockSmoothConvexFunctionCheap, L=[1, 1])
    (h,) = pep.declare_parameters(1, bounds=(0, 2))
    pep.set_performance_metric(f(x - h * f.partition.get_block(f.gradient(x), 0)) - f(best))
    return pep


def chebyshev(L):
    pep, f, best, x = start(SmoothStronglyConvexQuadraticFunction, mu=L / 3, L=L)
    for h in pep.declare_parameters(2, bounds=(0, 4 / L), start=1 / L):
        x = x - h * f.gradient(x)
    pep.set_performance_metric((x - best) ** 2)
    return pep


def landweber():
    """The residual is the largest s^2 (1 - h s^2)^2 for s^2 in [0, 1], which is least at h = 4/3."""
    pep = PEP()
    matrix, x = pep.declare_function(LinearOperator, L=1), pep.set_initial_point()
    pep.set_initial_condition(x**2 <= 1)
    (h,) = pep.declare_parameters(1, bounds=(0, 3))
    pep.set_performance_metric(matrix.gradient(x - h * matrix.T.gradient(matrix.gradient(x))) ** 2)
    return pep


def projected():
    """A shift of both gradients, which the normal vectors undo, costs nothing and depends on the step."""
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=1, L=math.pi)
    region = pep.declare_function(ConvexIndicatorFunction)
    best, x = (f + region).stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    (h,) = pep.declare_parameters(1, bounds=(0, 1), start=0.5)
    pep.set_performance_metric((proximal_step(x - h * f.gradient(x), region, 1)[0] - best) ** 2)
    return pep


def line_search():
    pep, f, best, x = start(SmoothStronglyConvexFunction, mu=0.1, L=1)
    x = x - pep.declare_parameters(1, bounds=(0, 3))[0] * f.gradient(x)
    pep.set_performance_metric(exact_linesearch_step(x, f, [f.gradient(x)])[2] - f(best))
    return pep


def assert_proves(path, design, value, share=0.989):
    proof = load(path)
    assert share * value <= proof.lower_bound <= value * (1 + 1e-6) and proof.bound <= value * (1 + 1e-4)
    assert design.proved_bound == float(proof.lower_bound) == pytest.approx(design.lower_bound, rel=1e-5)
    assert "among those" in proof.theorem()
    return proof


MODELS = {
    "one step": (lambda: descent(1), 1 / 8),
    "other units": (lambda: descent(2, L=1234.5, R=0.003), 1234.5 * 0.003**2 * TWO_STEPS),
    "a signed box": (contraction, (3.4 / 4) ** 2),
    "an inequality among the parameters": (lambda: budget(False), 1 / 4),
    "an equation among them": (lambda: budget(True), 1 / 4),
    "a quotient": (quotient, 1 / 8),
    "a quadratic": (lambda: chebyshev(L=900), 1 / 49),
    "an operator and its adjoint": (landweber, 1 / 9),
    "a projection": (projected, ((math.pi - 1) / (math.pi + 1)) ** 2),
    "an equation with a parameter": (line_search, 0.04558551),
    "several metrics": (lambda: SETUPS["nonconvex"](1, (0, 3)).model(), 0.7875254),
}


@pytest.mark.parametrize(("model", "value"), MODELS.values(), ids=MODELS)
def test_a_design_is_proved_optimal(model, value, tmp_path):
    design = model().design(optimality_proof=tmp_path / "p.json", **GAP)
    assert "relaxed" not in assert_proves(tmp_path / "p.json", design, value).theorem()
    assert [path.name for path in tmp_path.iterdir()] == ["p.json"]


def test_equations_are_met_exactly_and_a_loose_class_is_named(tmp_path):
    design = one_block().design(optimality_proof=tmp_path / "p.json", **GAP)
    assert "relaxed instance" in assert_proves(tmp_path / "p.json", design, design.value).theorem()


def test_a_chain_of_potentials_says_so(tmp_path):
    design = SETUPS["weakly-convex"](1).design(optimality_proof=tmp_path / "p.json", **GAP)
    assert "that potential can prove" in assert_proves(tmp_path / "p.json", design, design.value).theorem()


def test_the_commands(tmp_path, capsys):
    path = str(tmp_path / "p.json.gz")
    words = ["design", "gradient-descent", "-N", "2", "--rel-gap", "0.01", "--optimality-proof", path]
    assert main([*words, "--threads", "2", "--json"]) == 0
    proved = json.loads(capsys.readouterr().out)["proved_bound"]
    assert main(["check", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["lower_bound"] == proved > 0.989 * TWO_STEPS
    for flag in ("--local", "--assume-structure"):
        assert main([*words, flag]) == 2
    before = Path(path).read_bytes()
    assert main([*words, "--node-limit", "0"]) == 2
    assert "reached no lower bound" in capsys.readouterr().out and Path(path).read_bytes() == before


def test_what_cannot_be_proved_is_refused_at_once(tmp_path):
    class Own(Function):
        def add_class_constraints(self):
            self.for_each("bounded", lambda x, g, f: g**2 <= 1)

    pep, f, best, x = start(Own)
    pep.set_performance_metric((x - pep.declare_parameters(1, bounds=(0, 1))[0] * f.gradient(x) - best) ** 2)
    with pytest.raises(NoProofError, match="Own"):
        pep.design(optimality_proof=tmp_path / "p.json")
    for keywords in ({"optimality_proof": tmp_path / "no/p.json"}, {"optimality_proof": True}):
        with pytest.raises(InputError):
            descent(1).design(**keywords)
    with pytest.raises(InputError, match="overwrite"):
        descent(1).design(optimality_proof=tmp_path / "c", checkpoint=tmp_path / "c")


@pytest.mark.parametrize("damage", [lambda content: content, lambda content: content[:-70], lambda _: b""])
def test_a_limit_proves_what_it_reached_and_a_checkpoint_goes_on(damage, tmp_path):
    paths = {"optimality_proof": tmp_path / "p.json", "checkpoint": tmp_path / "c"}
    design = descent(3).design(node_limit=12, **paths, **GAP)
    assert design.status == "node_limit" and 0 < design.lower_bound < 0.98 * THREE_STEPS
    assert_proves(tmp_path / "p.json", design, THREE_STEPS, share=0)
    (leaves := tmp_path / "c.leaves").write_bytes(damage(leaves.read_bytes()))
    assert_proves(tmp_path / "p.json", descent(3).design(**paths, **GAP), THREE_STEPS)


def test_a_leaf_that_cannot_be_rounded_is_split(tmp_path, monkeypatch):
    rounded, calls = recording.rounded_leaf, iter(range(10**6))
    monkeypatch.setattr(
        recording, "rounded_leaf", lambda *given: rounded(*given) if next(calls) > 30 else None
    )
    assert_proves(
        tmp_path / "p.json", descent(2).design(optimality_proof=tmp_path / "p.json", **GAP), TWO_STEPS
    )


def test_leaves_come_back_from_a_cluster(tmp_path, monkeypatch):
    monkeypatch.setattr(recording.RecordingRelaxator, "_record_leaf", None)  # Only the workers can round.
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, scheduler_kwargs={"dashboard": False}, **settings
        ) as own,
        Client(own, set_as_default=False) as client,
    ):
        design = descent(2).design(optimality_proof=tmp_path / "p.json", scheduler=client, rel_gap=0.01)
    assert_proves(tmp_path / "p.json", design, TWO_STEPS)


@pytest.fixture(scope="module", params=["all methods", "a tree"])
def one_step(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("proof") / "p.json"
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "a tree":
            patch.setattr(global_stage, "span_bound", lambda *_: None)
        descent(1).design(optimality_proof=path, **GAP)
    return path, json.loads(path.read_text())


def numbers_in(record):
    for key, value in record.items() if isinstance(record, dict) else enumerate(record):
        if isinstance(value, dict | list):
            yield from numbers_in(value)
        elif type(value) is int or (
            isinstance(value, str) and value.replace(".", "").replace("/", "").isdigit()
        ):
            yield record, key


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.booleans(), st.integers(0, 10**6), st.sampled_from([-1, 0, 0.5, 0.99, 1.01, 1.1, 2]), st.integers(0, 1)
)
def test_whatever_is_accepted_after_a_change_is_true(one_step, in_tree, place, factor, offset):
    """One step h on an L-smooth convex function has the worst case L/2 max(1/(2 L h + 1), (1 - L h)^2)."""
    path, document = one_step[0].with_name("changed.json"), copy.deepcopy(one_step[1])
    parts = [document["tree"]] if in_tree else [document[key] for key in ("statement", "box")]
    places = list(numbers_in(parts)) + [(document, "lower_bound")] * 3
    record, key = places[place % len(places)]
    new = Fraction(record[key]) * Fraction(str(factor)) + offset
    record[key] = round(new) if type(record[key]) is int else str(new)
    path.write_text(json.dumps(document))
    try:
        proof = load(path)
    except (ProofRejected, InputError):
        return
    statement = document["statement"]
    L = float(Fraction(statement["functions"]["f"]["constants"]["L"]))
    low, high = (float(Fraction(end)) for end in (document["box"] or {"h[0]": [0, 9]})["h[0]"])

    def worst(h):
        return L / 2 * np.maximum(1 / (2 * L * np.maximum(h, 0) + 1), (1 - L * h) ** 2)

    assert (
        proof.lower_bound <= worst(np.append(np.linspace(low, high, 999), np.clip(1.5 / L, low, high))).min()
    )
    assert proof.bound >= worst(float(Fraction(statement["parameters"]["h[0]"]))) - 1e-12
