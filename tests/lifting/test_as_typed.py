"""Models in decimals and far units, against answers that are known exactly."""

import random
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, sparse

import bnbqcqp
from bnbqcqp import InputError, Model, maximum, norm
from bnbqcqp.certify.lifted import objective_value, with_auxiliaries

BOXES = {
    "near": lambda centre: (centre - 10, centre + 10),
    "from zero": lambda centre: (0 * centre, 2 * centre),
    "free": lambda centre: (None, None),
}


def far_point(rng, count):
    size = 10 ** rng.randint(4, 8)
    return np.array([round(rng.uniform(size / 10, size), 2) for _ in range(count)])


def assert_solved(model, optimum, **tolerance):
    result = model.solve(threads=1, node_limit=2000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, **tolerance))
    assert result.bound == pytest.approx(optimum, **tolerance)
    return result


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("seed", range(3))
def test_far_ellipse(seed, box):
    rng = random.Random(seed)
    centre, radius, shape = far_point(rng, 2), rng.choice([0.1, 1]), np.array([[2.1, 0.7], [0.7, 1.3]])
    model = Model()
    x = model.add_variables(2, *BOXES[box](centre))
    model.add_constraint((x - centre) @ shape @ (x - centre) <= radius**2)
    model.minimize(x[0] - centre[0])
    result = assert_solved(model, -radius * np.sqrt(np.linalg.inv(shape)[0, 0]), rel=3e-4)
    offset = result.value(x) - centre
    assert result.violation == pytest.approx(max(0, offset @ shape @ offset - radius**2), abs=1e-8)


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("seed", range(2))
def test_far_product(seed, box):
    a, b = centre = far_point(random.Random(seed), 2)
    model = Model()
    x, y = model.add_variables(2, *BOXES[box](centre))
    model.add_constraint([(x - a) * (y - b) >= 0.04, x >= a, y >= b])
    model.minimize((x - a) + (y - b))
    assert_solved(model, 0.4, rel=3e-4)


FORMULAS = [
    lambda x, y, a, b: (x - a) ** 2 + 3 * (y - b) ** 2,
    lambda x, y, a, b: (x - a) * (y - b) - (x - a + 1) ** 2,
    lambda x, y, a, b: (x - y - (a - b)) ** 2 / 8,
    lambda x, y, a, b: abs((x - a) * (y - b)) + (x - a) ** 2 * (y - b),
    lambda x, y, a, b: 1 / (1 + (x - a) ** 2),
]


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("formula", FORMULAS)
def test_the_problem_and_the_reported_value_keep_their_digits(formula, box):
    rng = random.Random(0)
    for scale in (1, 1e-3, 1e-6):
        centre = (far_point(rng, 2) * scale).round(8)
        model = Model()
        expression = formula(*model.add_variables(2, *BOXES[box](centre)), *centre.tolist())
        model.minimize(expression)
        problem, point = model.to_problem(), centre + np.array([0.003, -0.002])
        truth = formula(*map(Fraction, (*point, *centre)))
        lifted = with_auxiliaries(problem, point)
        assert problem.value(lifted) == pytest.approx(truth, abs=1e-8)
        assert objective_value(problem, lifted) == pytest.approx(truth, rel=1e-4, abs=0)
        assert expression.evaluate(expression, point) == objective_value(problem, lifted)


def test_harmless_products_are_multiplied_out():
    rng = np.random.default_rng(0)
    data, model = rng.normal(size=(400, 30)), Model()
    target, point = 1e5 * rng.normal(size=400), rng.normal(size=30)
    x = model.add_variables(30)
    residual = data @ x - target
    model.minimize(residual @ residual)
    model.add_constraint([(x[0] - 0.3) * (x[1] + 0.1) <= 1, (x[2] - x[3]) ** 2 >= 1])
    problem = model.to_problem()
    assert problem.size == 30
    assert problem.value(point) == pytest.approx(((data @ point - target) ** 2).sum(), rel=1e-13)


W = np.array([[2.1, 0.7, 0.1], [0.7, 1.3, -0.2], [0.1, -0.2, 0.9]])
QUADRATIC_FORMS = [
    lambda r: r @ W @ r,
    lambda r: sum(W[i, j] * r[i] * r[j] for i in range(3) for j in range(3)),
    lambda r: 0.3 * r @ r,
    lambda r: (W[0] * r * r).sum(),
]


@pytest.mark.parametrize("form", QUADRATIC_FORMS)
@pytest.mark.parametrize(
    "residual",
    [
        lambda x: x[:3] - x[3:],
        lambda x: W @ x[:3] + 0.3 * x[3:] - 1.7,
        lambda x: x[:3] - [5411234.56, 0.5, 0],
        lambda x: x[:3] - [-412345.67, 7654321.01, 0],
    ],
)
@pytest.mark.parametrize("in_a_maximum", [False, True])
def test_convex_forms_stay_convex(form, residual, in_a_maximum):
    model, point = Model(), np.random.default_rng(0).normal(size=6)
    x = model.add_variables(6)
    model.add_constraint(form(x[:3] - [1e6, 2e6, 3e6]) <= 1)
    model.add_constraint(maximum(form(residual(x)), x[0]) <= 1 if in_a_maximum else form(residual(x)) <= 1)
    problem = model.to_problem()
    for row in range(problem.rows.count):
        terms, hessian = problem.rows.take([row]), np.zeros((problem.size + 1,) * 2)
        hessian[terms.first, terms.second] = terms.coefficient * (
            1 if problem.row_upper[row] < np.inf else -1
        )
        assert np.linalg.eigvalsh((hessian + hessian.T)[:-1, :-1])[0] > -1e-12
    point[:3] -= residual(np.zeros(6))
    truth = max(form(residual(point)), point[0] if in_a_maximum else 0)
    assert problem.rows(with_auxiliaries(problem, point))[1] == pytest.approx(truth, rel=1e-7)


def test_an_underdetermined_fit_in_unbounded_variables_is_solved():
    rng, model = np.random.default_rng(0), Model()
    data, target = rng.uniform(size=(4, 9)).round(2), rng.uniform(-1, 2, 4).round(2)
    residual = data @ model.add_variables(9, lower=0) - target
    model.minimize(residual @ residual)
    assert_solved(model, optimize.nnls(data, target)[1] ** 2, rel=2e-4)


def test_a_copy_with_other_functions_is_judged_by_those():
    model = Model()
    x = model.add_variable(0, 9)
    model.add_constraint((x - 0.3) ** 2 <= 4)
    model.maximize((x - 0.1) ** 2)
    problem = model.to_problem()
    copy = replace(problem, objective=problem.objective.scaled(10.0), rows=problem.rows.scaled(0.25))
    result = bnbqcqp.solve(copy, threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(10 * 4.2**2, rel=2e-4))


def test_objective_is_that_of_the_factors():
    model = Model()
    x = model.add_variable(0.3, 1)
    model.minimize((x - 0.3) ** 2 + 1e-30)
    result = model.solve(threads=1)
    assert result.objective == pytest.approx((result.value(x) - 0.3) ** 2 + 1e-30, rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(10))
def test_a_hinge_that_reaches_zero_just_at_a_bound(seed):
    rng, model = random.Random(seed), Model()
    rate, most = (Decimal(rng.randint(11, 999)) / 100 for _ in range(2))
    load, reward = model.add_variables(2, 0, [float(most), 99])
    model.add_constraint([maximum(float(rate * most) - float(rate) * load, 0) * reward == 0, reward <= load])
    model.maximize(reward)
    assert_solved(model, float(most), rel=2e-4)


def test_the_square_of_a_long_sum_is_not_multiplied_out():
    model = Model()
    model.minimize((model.add_variables(5000, 0, 1).sum() - 7) ** 2)
    assert sum(len(part.row) for part in model.to_problem().parts) < 2 * 5000


@pytest.mark.parametrize("weight", [1e8, 1e14, 1e20])
def test_a_heavy_square_drowns_no_other_term(weight):
    model = Model()
    x, y = model.add_variables(2, -10, 10)
    model.minimize(weight * (x - y) ** 2 - x * x)
    result = model.solve(threads=1, node_limit=200)
    assert result.bound is None or result.bound <= -100
    problem = model.to_problem()
    assert problem.value(with_auxiliaries(problem, np.array([10.0, 10.0]))) == -100


@pytest.mark.parametrize("as_array", [False, True])
def test_sums_lose_no_part(as_array):
    model = Model()
    x, y = model.add_variables((2, 1), 0, 10) if as_array else model.add_variables(2, 0, 10)
    model.add_constraint(
        [1e20 * (x - y) + x <= 1, (x + 1e17) + 0.5 - 1e17 <= 1, abs(1e17 * x + x - 1e17 * x) <= 1]
    )
    problem = model.to_problem()
    assert problem.rows(with_auxiliaries(problem, np.array([4.0, 4.0])))[:3].tolist() == [4, 4.5, 4]


def test_decimals_that_cancel_leave_their_decimal_difference():
    rng, model = random.Random(0), Model()
    x = model.add_variable()
    differences = []
    for _ in range(200):
        a, b = (Decimal(rng.randrange(10**9)).scaleb(-rng.randint(1, 4)) for _ in range(2))
        differences.append(Decimal(rng.randrange(3)) / 10)
        model.add_constraint(float(a) * x + float(b) * x - float(a + b - differences[-1]) * x <= 1)
    assert model.to_problem().rows(np.ones(1)) == pytest.approx(
        list(map(float, differences)), rel=1e-15, abs=0
    )


@pytest.mark.parametrize("unit", [1e3, 1e-3])
@pytest.mark.parametrize("power", [lambda u: u**110, lambda u: np.prod([u] * 110), lambda u: u**50 * u**60])
def test_high_powers_in_other_units(unit, power):
    model = Model()
    x = model.add_variable(0, unit)
    model.maximize(power(x / unit))
    problem = model.to_problem()
    assert objective_value(problem, with_auxiliaries(problem, np.array([unit]))) == pytest.approx(1)
    result = model.solve(threads=1, node_limit=20)
    assert result.status != "infeasible" and (result.bound is None or result.bound >= 1 - 1e-9)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: 1e-200 * x[0] * 1e-200,
        lambda x: 1e-200 * x * 1e-200,
        lambda x: (1e-200 * x) ** 2,
        lambda x: x[0] / 1e200 / 1e200,
        lambda x: 1e-200 * x[0] / (1e200 * x[1]),
        lambda x: np.full((2, 2), 1e-200) @ (1e-200 * x),
    ],
)
def test_underflow_is_refused(formula):
    with pytest.raises(InputError, match="falls below"):
        formula(Model().add_variables(2))


@pytest.mark.parametrize(
    "nothing",
    [
        lambda root, y: 0 * root,
        lambda root, y: root - root,
        lambda root, y: root**0 - 1,
        lambda root, y: (root - root) * y * y * y,
        lambda root, y: abs(0 * root + y) - abs(y),
        lambda root, y: maximum(0 * root, -1),
        lambda root, y: 0 * norm([root + 1, y]),
        lambda root, y: 0 * ((root + 1) * (y + 1)),
        lambda root, y: np.zeros(2) @ np.stack([root, y]),
        lambda root, y: (np.stack([root, y]) * 0).sum(),
        lambda root, y: (np.stack([root, y]) @ sparse.csr_array([[1.0], [0.0]]))[0] - root,
    ],
)
def test_a_domain_survives_its_term(nothing):
    model = Model()
    x, y = model.add_variables(2, -4, 4)
    model.minimize(x + nothing(np.sqrt(x + 1), y))
    assert_solved(model, -1, abs=2e-4)


def test_a_cancelled_quotient_still_has_no_value_at_zero():
    model = Model()
    x = model.add_variable(0, 3, integer=True)
    np.sqrt(x - 2)  # not in the model, and so without effect
    model.minimize(objective := x + 1 / x - 1 / x)
    assert_solved(model, 1)
    assert np.isnan(objective.evaluate(objective, np.zeros(1)))


@pytest.mark.parametrize(
    ("divisor", "optimum"),
    [(lambda x, z: x - 2, 4), (lambda x, z: 0.3 * x - 0.2 * z, 40), (lambda x, z: x * z - 4, 4)],
)
def test_a_divisor_in_integers_stays_away_from_zero(divisor, optimum):
    model = Model()
    x, y, z = model.add_variables(3, [0, 1, 0], [8, 4, 5], integer=True)
    model.maximize(y / divisor(x, z))
    assert_solved(model, optimum, rel=2e-4)


def test_a_divisor_that_is_zero_in_decimals_gives_no_point():
    model = Model()
    x, y = model.add_variables(2, 0, 8, integer=True)
    model.maximize(1 / (0.1 * x - 0.3 * y) ** 2)
    assert model.solve(start=[3, 1], threads=1).objective == pytest.approx(100)


def test_constants_of_squares_cancel_exactly():
    model = Model()
    x = model.add_variable(0.25, 1)
    model.minimize((x + 123456789) ** 2 - (x + 123456788) ** 2 - 246913577)
    assert_solved(model, 0.5)
    x.lower = 1e-9
    model.minimize((x + 1e8) ** 2 - (x - 1e8) ** 2)
    assert_solved(model, 0.4)


def test_a_long_sum_is_not_copied_for_each_entry():
    model, point = Model(), np.random.default_rng(0).uniform(size=3000)
    model.minimize(np.var(model.add_variables(3000, 0, 1)))
    problem = model.to_problem()
    assert sum(len(part.row) for part in problem.parts) < 10 * 3000
    assert problem.value(with_auxiliaries(problem, point)) == pytest.approx(np.var(point), rel=1e-12)


@pytest.mark.parametrize("density", [1, 0.1])
def test_products_of_large_matrices_keep_values_and_domains(density):
    rng, model = np.random.default_rng(0), Model()
    a, b = rng.normal(size=(2, 250, 250)) * (rng.uniform(size=(2, 250, 250)) < density)
    x, point = model.add_variables(250), rng.uniform(1, 2, 250)
    product = a @ (b @ (1 / x) + x * x[0] - 1)
    assert x[0].evaluate(product, point) == pytest.approx(a @ (b @ (1 / point) + point * point[0] - 1))
    assert np.isnan(x[0].evaluate(product, point * (np.arange(250) != 7))).all()


def test_lifting_is_on_the_clock_and_stops_with_it():
    model = Model()
    model.maximize(abs(model.add_variables(5000, -1, 1)).sum())
    result = model.solve(time_limit=0)
    assert (result.status, result.x) == ("time_limit", None)
    assert "being built" in result.message and result.seconds > 0


def test_ctrl_c_during_lifting_gives_a_result(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("bnbqcqp.model.lift", interrupt)
    with pytest.raises(bnbqcqp.Interrupted) as caught:
        Model().solve()
    assert caught.value.result.status == "interrupted"
