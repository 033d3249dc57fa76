import copy
import json
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bnbqcqp import InputError
from pep_models import PEP, Expression, Point
from pep_models.cli import main
from pep_models.functions import (
    BlockSmoothConvexFunctionCheap,
    ConvexFunction,
    SmoothConvexFunction,
    SmoothFunction,
    SmoothStronglyConvexFunction,
)
from pep_models.primitive_steps import proximal_step
from pep_models.proofs import NoProofError, Proof, ProofRejected, load, prove
from pep_models.proofs.checker.guarantee import sum_of_squares
from pep_models.proofs.statement import written

STORED = Path(__file__).with_name("version1.json")


def descent(steps, name=None):
    pep = PEP()
    f = pep.declare_function(SmoothConvexFunction, L=1, name=name)
    best, x = f.stationary_point(), pep.set_initial_point(name)
    pep.set_initial_condition((x - best) ** 2 <= 1, name)
    for h in pep.declare_parameters(steps, name=name):
        x = x - h * f.gradient(x)
    pep.set_performance_metric(f(x) - f(best))
    return pep


def altered(path, value):
    document = json.loads(STORED.read_text())
    *parents, last = path.split("|")
    record = document
    for key in parents:
        record = record[int(key) if isinstance(record, list) else key]
    record[last] = value
    return document


def test_the_stored_proof_opens():
    assert load(STORED).bound == Fraction(1, 10)


@settings(max_examples=10)
@given(st.lists(st.floats(0.1, 3), min_size=1, max_size=3))
def test_a_bound_is_true_and_near(steps):
    pep = descent(len(steps))
    bound, value = prove(pep, steps).bound, pep.solve(parameters=steps)
    huber, quadratic = 1 / (2 + 4 * sum(steps)), math.prod(1 - h for h in steps) ** 2 / 2
    assert bound >= max(huber, quadratic) * (1 - 1e-13)
    assert bound == pytest.approx(value, rel=1e-5)


def test_multipliers_are_sparse():
    proof = prove(descent(5), [1] * 5)
    assert len(proof.support) <= 15 and proof.slack_rank <= 6
    assert proof.multipliers["metric(0)"] == 1


@pytest.mark.parametrize("convex", [True, False])
def test_free_form_methods(convex):
    pep = PEP()
    if convex:
        f = pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=3)
    else:
        f = pep.declare_function(SmoothFunction, L=3)
    x, gradients = Point(), []
    pep.set_initial_condition((x - f.stationary_point()) ** 2 <= 1 if convex else f(x) - f.infimum() <= 1)
    h = iter(pep.declare_parameters(6))
    for _ in range(3):
        gradients.append(f.gradient(x))
        x = x - sum(next(h) / 3 * g for g in gradients)
        pep.set_performance_metric(f.gradient(x) ** 2)
    steps = np.sqrt([1.5, 0.03, 1.7, 0.002, 0.05, 1.3])
    assert prove(pep, steps).bound == pytest.approx(pep.solve(parameters=steps), rel=1e-5)


def test_a_matrix_condition():
    pep, x, root = PEP(), Point(), Expression()
    pep.add_constraint(x**2 <= 2)
    pep.add_psd_matrix([[x**2, root], [root, 1]], "root")
    pep.set_performance_metric(root)
    proof = prove(pep)
    assert 2 <= proof.bound**2 <= 2 + 4e-5
    assert "is PSD" in proof.text()
    document = copy.deepcopy(proof.document)
    document["multipliers"]["root"][1][1] = "0"
    with pytest.raises(ProofRejected, match="PSD"):
        Proof(document)


def splitting(gamma):
    """The contraction of one Douglas-Rachford step. Adding a linear function to f and -g changes nothing."""
    pep = PEP()
    f, g = (
        pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1),
        pep.declare_function(ConvexFunction),
    )

    def step(w):
        x = proximal_step(w, g, gamma)[0]
        return w + proximal_step(2 * x - w, f, gamma)[0] - x

    v, w = Point(), Point()
    pep.set_initial_condition((v - w) ** 2 <= 1)
    pep.set_performance_metric((step(v) - step(w)) ** 2)
    return pep


def test_a_direction_of_free_growth_is_cancelled_exactly():
    assert Fraction(100, 169) <= prove(splitting(3)).bound <= 100 / 169 * (1 + 1e-5)


def potential(old, new):
    """One step of Nesterov's method, whose potential does not grow if new^2 - new = old^2."""
    pep, x, z = PEP(), Point(), Point()
    f = pep.declare_function(SmoothConvexFunction, L=1)
    best, y = f.stationary_point(), x + (z - x) / new
    x1, z1 = y - f.gradient(y), z - (new**2 - old**2) * f.gradient(y)
    after = new**2 * (f(x1) - f(best)) + (z1 - best) ** 2 / 2
    pep.set_performance_metric(after - old**2 * (f(x) - f(best)) - (z - best) ** 2 / 2)
    return pep


def test_an_identity_between_constants_needs_fractions():
    with pytest.raises(NoProofError, match="as fractions"):
        prove(potential(10, (1 + math.sqrt(401)) / 2))
    assert prove(potential(Fraction(2, 3), Fraction(4, 3))).bound == 0


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("statement|bound", "0.09999999999999999999"),
        ("statement|parameters|h[1]", "0.999999"),
        ("statement|points|1|formula", "x1"),
        ("statement|metrics", ["f1 - f_star"]),
        ("statement|functions|f|constants|L", "1.001"),
        ("statement|functions|f|samples|0|g", "g0"),
        ("statement|conditions|condition0|formula", "|x0 - x_star|^2 - 1.000001"),
        ("multipliers|condition0", "0.0999"),
        ("multipliers|f.interpolation(*,1)", "0.333333333333"),
        ("multipliers|f.interpolation(1,0)", "-1"),
        ("multipliers|f.interpolation(9,0)", "1"),
        ("multipliers|condition0", [["1", "0"], ["0", "1"]]),
        ("multipliers", {}),
    ],
)
def test_a_false_proof_is_rejected(path, value, tmp_path, capsys):
    (file := tmp_path / "proof.json").write_text(json.dumps(altered(path, value)))
    assert main(["check", str(file)]) == 1
    output = capsys.readouterr()
    assert "rejected" in output.err and not output.out


def test_a_negative_multiplier_proves_nothing():
    document = altered("statement|metrics", ["-|x0 - x_star|^2"])
    document["statement"]["bound"], document["multipliers"] = "-1", {"metric(0)": "1", "condition0": "-1"}
    with pytest.raises(ProofRejected, match="negative"):
        Proof(document)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("version", 3, "version"),
        ("format", "other", "no proof file"),
        ("statement", [], "'statement' is missing"),
        ("statement|bound", "1/0", "division by zero"),
        ("statement|bound", "1e99999999", "unexpected"),
        ("statement|bound", "(" * 5000, "nested too deeply"),
        ("statement|metrics", [], "no metric"),
        ("statement|metrics", ["x0"], "expected a scalar"),
        ("statement|metrics", ["f0*f1"], "expected a number"),
        ("statement|metrics", ["<x0, x0"], "missing"),
        ("statement|metrics", ["f0 +"], "ends too soon"),
        ("statement|points|0|formula", "x2", "not defined"),
        ("statement|points|0|name", "g0", "twice"),
        ("statement|functions|f|samples|1|label", "*", "same label"),
        ("statement|scalars", ["the metric"], "no name"),
        ("statement|functions|f|class", "Mine", "unknown"),
        ("statement|functions|f|constants", {}, "needs the constant 'L'"),
        ("statement|functions|f|constants|L", "-1", "L > 0"),
        ("statement|functions|f|constants|mu", "1", "no constant 'mu'"),
        ("statement|bound", "*".join(["1e999"] * 30), "limit is 65,536 bits"),
        ("statement|bound", "1" * 5000, "limit is 4,300 digits"),
        ("statement|conditions|metric(0)", {"formula": "0", "relation": "= 0"}, "same label"),
        ("multipliers|condition0", None, "expected a formula"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_malformed_proof_is_bad_input(path, value, cause, tmp_path):
    (file := tmp_path / "proof.json").write_text(json.dumps(altered(path, value)))
    with pytest.raises(InputError, match=cause):
        load(file)


def test_files_as_editors_save_them(tmp_path):
    file = tmp_path / "proof.json"
    file.write_text(json.dumps(altered("statement|bound", 0.1)), encoding="utf-16")
    assert load(file).bound == Fraction(1, 10)
    prove(descent(11), [1] * 11).save(file)
    file.write_text(json.dumps(json.loads(file.read_text()), sort_keys=True))
    assert load(file).bound == pytest.approx(1 / 46, rel=1e-5)
    file.write_text(STORED.read_text().replace('"bound":', '"bound": "0", "bound":'))
    with pytest.raises(InputError, match="twice"):
        load(file)
    file.write_text("{")
    assert main(["check", str(file)]) == 2


def test_awkward_names_survive(tmp_path):
    proof = prove(descent(1, name="1 größe_%"), [1.5])
    proof.save(tmp_path / "proof.json")
    assert load(tmp_path / "proof.json").text() == proof.text()
    assert "1 größe_%" in proof.document["statement"]["functions"] and proof.latex().isascii()


def test_the_command_prints_the_theorem(capsys):
    assert main(["check", str(STORED)]) == 0
    assert "f2 - f_star <= 0.1\n" in capsys.readouterr().out
    assert main(["check", str(STORED), "--latex"]) == 0
    assert r"$f_{2} - f_{\star} \le 0.1$" in capsys.readouterr().out
    assert main(["check", str(STORED), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["bound"] == "1/10"


def test_the_checker_needs_no_numerical_library():
    script = (
        "import sys, json; sys.modules.update(numpy=None, scipy=None, clarabel=None);"
        "from pep_models.proofs.checker.guarantee import check;"
        "print(check(json.load(open(sys.argv[1]))).bound)"
    )
    command = [sys.executable, "-c", script, str(STORED)]
    assert subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True).strip() == "1/10"


@given(st.lists(st.integers(-2, 2), min_size=9, max_size=9), st.integers(-1, 1))
def test_sum_of_squares_agrees_with_eigenvalues(entries, shift):
    root = np.reshape(entries, (3, 3))
    matrix = root @ root.T + np.diag([0, shift, 0])
    squares = sum_of_squares([[Fraction(int(entry)) for entry in row] for row in matrix])
    assert (squares is not None) == (np.linalg.eigvalsh(matrix)[0] > -1e-10)
    if squares:
        assert (sum(weight * np.outer(v, v) for weight, v in squares) == matrix).all()


@given(st.integers(-(10**9), 10**9), st.sampled_from([1, 3, 8, 10**5, 7 * 10**5, 10**12]))
def test_numbers_are_written_exactly(numerator, denominator):
    assert Fraction(written(Fraction(numerator, denominator))) == Fraction(numerator, denominator)


def coordinate_descent():
    pep = PEP()
    blocks = pep.declare_block_partition(d=2)
    f = pep.declare_function(BlockSmoothConvexFunctionCheap, partition=blocks, L=[1, 3])
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    for m, L in enumerate(f.L):
        x = x - blocks.get_block(f.gradient(x), m) / L
    pep.set_performance_metric(f(x) - f(best))
    return pep


def test_block_partitions():
    proof = prove(pep := coordinate_descent())
    assert proof.bound == pytest.approx(pep.solve(), rel=1e-5)
    assert "2 orthogonal subspaces" in proof.theorem() and "Lipschitz constants 1, 3" in proof.text()
    document = copy.deepcopy(proof.document)
    document["statement"]["functions"]["f"]["smoothness"][1] = "3.1"
    with pytest.raises(ProofRejected):
        Proof(document)
    document["statement"]["functions"]["f"]["samples"][1]["parts"][0] = "0"
    with pytest.raises(ValueError, match="do not sum"):
        Proof(document)


def test_a_partition_without_a_class_of_its_own():
    pep, x = PEP(), Point()
    pep.add_constraint(x**2 <= 2)
    pep.set_performance_metric(pep.declare_block_partition(d=3).get_block(x, 2) ** 2)
    assert 2 <= prove(pep).bound <= 2 + 2e-5
