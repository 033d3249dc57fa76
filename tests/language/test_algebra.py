import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bnbqcqp import InputError
from pep_models import PEP, Expression, Point, null_point
from pep_models.analysis.compiler import compile_pep
from pep_models.functions import ConvexFunction, SmoothConvexFunction, SmoothStronglyConvexFunction


@given(st.integers(0, 10**6))
def test_compiled_forms_agree_with_numbers(seed):
    random = np.random.default_rng(seed)
    pep, weights, values = PEP(), random.normal(size=8), random.normal(size=3)

    def formula(p, x, y, z, s):
        a = weights[0] * x - p[0] * p[1] * y + (1 - p[2]) ** 2 * z
        b = (x + p[0] * a) / weights[1] - z
        dot = np.dot if isinstance(x, np.ndarray) else lambda u, v: u * v
        return weights[2] * dot(a, b) + p[1] * dot(b, b) - (p[2] + 2) * s + p[0] ** 3 + dot(x, x) + dot(y, z)

    points, vectors = [Point() for _ in range(3)], random.normal(size=(3, 4))
    pep.set_performance_metric(formula(pep.declare_parameters(3), *points, Expression()))
    compiled = compile_pep(pep)
    basis = vectors[[[point.leaf for point in points].index(leaf) for leaf in compiled.forms.vectors]]
    columns = [*(basis @ basis.T)[np.tril_indices(3)], 0.7, 1]
    expected = formula(values, *vectors, 0.7)
    for program in (compiled.program.at(values), pep.compile(values)):
        terms = program.coefficient * np.array(columns)[program.column]
        assert terms[program.form == 0].sum() == pytest.approx(expected, rel=1e-9)


def descent(steps):
    pep = PEP()
    f = pep.declare_function(SmoothConvexFunction, L=1)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    for h in pep.declare_parameters(steps, bounds=(0, 4)):
        x = x - h * f.gradient(x)
    pep.set_performance_metric(f(x) - f(best))
    return pep


def test_translation_is_removed_and_labels_last_across_horizons():
    short, long = descent(2).compile(), descent(3).compile()
    assert (long.gram_size, long.scalars) == (5, 4)
    assert len(set(long.labels)) == 21
    assert set(short.labels) < set(long.labels)


def test_values_of_parameters_in_order_or_by_name():
    pep = descent(2)
    assert pep.solve(parameters=[1, 1]) == pytest.approx(0.1, rel=1e-6)
    assert pep.solve(parameters={"h[1]": 0.5, pep.parameters[0]: 0.5}) == pytest.approx(1 / 6, rel=1e-6)
    assert pep.parameters[1].eval() == 0.5


@pytest.mark.parametrize(
    ("values", "cause"),
    [(None, "unknown parameters"), ([1], "2 numbers"), ([1, "a"], "2 numbers"), ([1, math.nan], "finite"),
     ({"h[0]": 1}, r"h\[1\] has no value"), ({"h[0]": 1, "h[1]": 1, "k": 1}, "no parameter k")],
)  # fmt: skip
def test_bad_values_of_parameters(values, cause):
    with pytest.raises(InputError, match=cause):
        descent(2).solve(parameters=values)


@pytest.mark.parametrize(
    "use",
    [lambda h: h**0.5, lambda h: 2**h, math.sqrt,
     np.sqrt, abs, lambda h: max(h, 1),
     lambda h: SmoothConvexFunction(L=h), lambda h: SmoothStronglyConvexFunction(mu=h, L=1)],
)  # fmt: skip
def test_what_is_not_polynomial_is_refused(use):
    with pytest.raises(InputError, match="not polynomial"):
        use(PEP().declare_parameters(1)[0])


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"count": 0}, "whole number"), ({"bounds": (2, 1)}, "reversed"), ({"bounds": 3}, "pair"),
     ({"bounds": (0, 1), "start": 2}, "start"), ({"start": [1, 2, 3]}, "2 numbers"),
     ({"start": math.nan}, "NaN")],
)  # fmt: skip
def test_bad_declarations(keywords, cause):
    with pytest.raises(InputError, match=cause):
        PEP().declare_parameters(**{"count": 2} | keywords)


def test_a_constraint_on_parameters_alone_is_kept_apart():
    pep = descent(2)
    first, second = pep.parameters
    pep.add_constraint(first * second <= 2 * first + 1)
    assert pep.parameter_constraints[0].expression.coefficients() == {(0, 1): 1, (0,): -2, (): -1}
    assert pep.compile().inequalities == 13


def test_a_parameter_of_another_model_is_refused():
    pep, foreign = descent(1), descent(1).parameters[0]
    with pytest.raises(InputError, match="another PEP"):
        pep.add_constraint(foreign <= 1)
    pep.add_constraint(foreign * Point() ** 2 <= 1)
    with pytest.raises(InputError, match="another PEP"):
        pep.compile()


def test_numpy_scalars_and_arrays_mix_with_the_algebra():
    pep, x = PEP(), Point()
    pep.add_constraint(np.float64(4) >= np.mean([x**2, x**2]))
    y = np.sum(np.array([1.0, 2.0]) * x) + null_point
    pep.set_performance_metric(np.float32(0.5) * y**2 + np.int64(1))
    assert pep.solve() == pytest.approx(19, rel=1e-6)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [(lambda: Expression() * Expression(), "multiplied only"), (lambda: Point() ** 3, "power"),
     (lambda: math.nan * Point(), "finite"), (lambda: 0 <= Expression() <= 1, "two constraints"),
     (lambda: Point().eval(), "solve"), (lambda: PEP().solve(), "no performance metric"),
     (lambda: PEP().add_constraint(True), "comparison"), (lambda: PEP().add_psd_matrix([[1, 2]]), "square"),
     (lambda: PEP().set_performance_metric(Point()), "expression"), (lambda: ConvexFunction()(1.0), "point")],
)  # fmt: skip
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()
