import json
import random

import pytest

from pep_models import PEP
from pep_models.cli import main
from pep_models.functions import SmoothStronglyConvexFunction

mpmath, sympy = pytest.importorskip("mpmath"), pytest.importorskip("sympy")
sqrt, HALF = sympy.sqrt, sympy.Rational(1, 2)


def method(steps, full=False, L=1, mu=0, longest=8):
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, L=L, mu=mu)
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    count, gradients = steps * (steps + 1) // 2 if full else steps, []
    h = iter(pep.declare_parameters(count, bounds=(0, longest / L), start=1 / L))
    for _ in range(steps):
        gradients.append(f.gradient(x))
        x = x - sum(next(h) * g for g in (gradients if full else gradients[-1:]))
    pep.set_performance_metric((x - best) ** 2 if mu else f(x) - f(best))
    return pep


def assert_forms(pep, known):
    forms = pep.design(local=True, threads=1).closed_forms()
    for form, value in zip(forms.values(), known, strict=True):
        assert form is None if value is None else abs(sympy.N(form / value - 1, 80)) < 1e-70


TWO_STEPS = [sqrt(2), (3 + sqrt(9 + 8 * sqrt(2))) / 4]


def test_gradient_steps():
    assert_forms(method(1), [3 * HALF])
    assert_forms(method(2), TWO_STEPS)
    assert_forms(method(3), [sqrt(2), 1 + sqrt(2), 3 * HALF])
    assert_forms(method(2, L=3e6), [step / 3_000_000 for step in TWO_STEPS])
    assert_forms(method(2, longest=1.5), [3 * HALF] * 2)


def test_the_optimized_gradient_method():
    first = (1 + sqrt(5)) / 2
    last = (1 + sqrt(1 + 8 * first**2)) / 2
    assert_forms(method(2, full=True), [first, (first - 1) ** 2 / last, 1 + (2 * first - 1) / last])


def test_an_active_constraint_and_a_parameter_without_effect():
    pep = method(1)
    pep.add_constraint(pep.parameters[0] ** 2 <= 2)
    pep.declare_parameters(1, bounds=(0, 2), start=1)
    assert_forms(pep, [sqrt(2), None])


def test_a_constant_with_random_digits_gives_no_form():
    assert_forms(method(1, mu=random.Random(0).uniform(0.1, 0.2)), [None])


def test_random_decimals_and_near_misses_get_none():
    from pep_models.design.closed_forms import closed_form

    generator = random.Random(0)
    with mpmath.workdps(90):
        randoms = [mpmath.mpf(generator.randrange(10**digits)) / 10**digits for digits in (16, 16, 40, 90)]
        misses = [mpmath.sqrt(2) + mpmath.mpf(10) ** -digits for digits in (15, 40, 60)]
        assert [closed_form(value) for value in [*randoms, *misses, +mpmath.pi]] == [None] * 8
        assert closed_form(mpmath.findroot(lambda x: x**3 - x - 1, 1.3)).poly.all_coeffs() == [1, 0, -1, -1]


def test_the_command_calls_them_conjectures(capsys):
    words = ["design", "gradient-descent", "-N", "2", "--local", "--closed-forms", "--no-verbose"]
    assert main(words) == 0
    assert "conjecture" in (text := capsys.readouterr().out) and "sqrt(9 + 8*sqrt(2))" in text
    assert main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["conjectured_forms"]["h[0]"] == "sqrt(2)"
