"""Points that stay nested give what their multiplied-out terms give."""

from fractions import Fraction

import numpy as np
import pytest

from bnbqcqp import InputError
from pep_models import PEP
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.recurrence import Recurrence
from pep_models.functions import ConvexFunction, SmoothStronglyConvexFunction
from pep_models.language import point as points
from pep_models.language.errors import SolverError, UnboundedError
from pep_models.proofs import load


def coupled(steps, values=None):
    """Each of two sequences mixes in the other, so no choice of parameters keeps the terms few."""
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1)
    best = f.stationary_point()
    x = z = pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    values = pep.declare_parameters(3 * steps, start=0.5) if values is None else values
    for k in range(steps):
        w, v, step = values[3 * k : 3 * k + 3]
        y = (1 - w) * z + x * w
        x, z = y - f.gradient(y), -(v * v - 1) * z + v**2 * y - step * (f.gradient(y) + x - x) / 2
    pep.set_performance_metric((z - best) ** 2)
    return pep, z


def momentum(steps, values=None):
    pep = PEP()
    f = pep.declare_function(ConvexFunction)
    x = last = pep.set_initial_point()
    for weight in pep.declare_parameters(steps, start=0.5) if values is None else values:
        x, last = x + weight * (x - last) - f.gradient(x), x
    x.settle()
    pep.set_performance_metric(x**2)
    return pep, x


def derivatives(pep, values):
    """Of a sum that holds every form of the model."""
    program = compile_pep(pep).factoring.program
    monomials, bases = program.monomials, program.bases
    rows = np.asarray(program.left.sum(axis=0) - 3 * program.right.sum(axis=0)).ravel()
    weights = np.bincount(bases.monomial, rows[bases.row] * bases.coefficient, len(monomials.factors))
    found = weights @ monomials.at(values), weights @ monomials.jacobian(values)
    return type(monomials), *found, monomials.hessian(values, weights)


@pytest.mark.parametrize("longest", [1, 8])
def test_values_and_derivatives_are_those_of_the_terms(longest, monkeypatch):
    values = np.random.default_rng(longest).uniform(-1, 2, 12)
    monkeypatch.setattr(points, "LONG_PRODUCT", 10**6)
    plain_kind, *plain = derivatives(coupled(4)[0], values)
    monkeypatch.setattr(points, "LONG_PRODUCT", longest)
    kind, *nested = derivatives(coupled(4)[0], values)
    assert plain_kind is not kind is Recurrence
    for ours, theirs in zip(nested, plain, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)


def test_a_nest_multiplies_out_to_the_same_terms(monkeypatch):
    def terms(longest):
        monkeypatch.setattr(points, "LONG_PRODUCT", longest)
        z = coupled(4)[1]
        return z.is_nested, [([s.index for s in monomial], w) for (_, monomial), w in z.terms.items()]

    assert terms(1) == (True, terms(10**6)[1])


def test_a_long_method_has_the_worst_case_that_it_has_with_numbers():
    values = np.random.default_rng(0).uniform(0.3, 0.9, 60)
    (pep, z), (numbers, _) = coupled(20), coupled(20, values)
    value = pep.solve(parameters=values)
    assert value == pytest.approx(numbers.solve(), rel=1e-5)
    best = pep.list_of_functions[0].list_of_stationary_points[0].x
    assert np.sum((z.eval() - best.eval()) ** 2) == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize(("low", "high"), [(0.9, 1.0), (-2.0, 2.0)])
def test_rounding_errors_stay_within_bounds_that_do_not_explode(low, high, monkeypatch):
    monkeypatch.setattr(points, "LONG_PRODUCT", 1)
    values = np.random.default_rng(0).uniform(low, high, 60)
    (pep, x), (numbers, exact) = momentum(60), momentum(60, [*map(Fraction, values)])
    ours, theirs = ([s.g.leaf for s in each.list_of_functions[0].list_of_points] for each in (pep, numbers))
    factoring = compile_pep(pep).factoring
    program, columns = factoring.program, [factoring.vectors.index(leaf) for leaf in ours]
    row = program.left[[0]].indices[0]
    found = program.bases.at(program.monomials.at(values))[row, columns]
    bounds = program.bases.sizes(program.monomials.carried_errors(values))[row, columns]
    errors = [
        float(abs(Fraction(own) - exact.terms[leaf, ()])) for own, leaf in zip(found, theirs, strict=True)
    ]
    assert x.is_nested and max(errors) > 0
    assert (errors <= bounds).all()
    assert bounds.max() < 1e-10 * np.abs(found).max()


def test_a_nested_point_is_one_sample_however_it_is_written():
    pep, z = coupled(20)
    f, w, x = pep.list_of_functions[0], pep.parameters[0], pep.list_of_points[0]
    assert f.gradient((1 - w) * z + w * x) is f.gradient(sum([z, w * (x - z)]))
    assert f.gradient((1 - w) * z + w * x) is not f.gradient(w * z + (1 - w) * x)
    assert f.gradient(w * z - z * w + x) is f.gradient(x)
    assert (z - z).is_zero and (0 * z).is_zero and not (z + z).is_zero


def test_points_that_differ_by_any_power_of_two_are_different_samples():
    pep = PEP()
    f, x = pep.declare_function(ConvexFunction), pep.set_initial_point()
    for power in range(-200, 200):
        f(2.0**power * x)
    assert len(f.list_of_points) == 400 and f(x / 4) is f(Fraction(1, 4) * x)


def test_a_lower_bound_is_refused_where_the_terms_would_fill_the_memory():
    with pytest.raises(InputError, match="local=True"):
        coupled(25)[0].design()


def test_a_long_method_gets_an_exact_proof_in_its_own_steps(tmp_path):
    pep, values = coupled(12)[0], [0.5, 0.5, 1.5] * 12
    proof = pep.prove(parameters=values)
    assert float(proof.bound) == pytest.approx(pep.solve(parameters=values), rel=1e-4)
    proof.save(tmp_path / "proof.json")
    assert load(tmp_path / "proof.json").bound == proof.bound
    assert (tmp_path / "proof.json").read_text().count("h[0]") < 1000


def test_an_unbounded_long_method_is_called_so():
    pep = coupled(25)[0]
    pep.list_of_constraints.clear()
    with pytest.raises((UnboundedError, SolverError), match="unbounded"):
        pep.solve(parameters=[0.5] * 75)
