import math
from fractions import Fraction

import numpy as np
import pytest

import bnbqcqp
from bnbqcqp import InputError, Model, maximum, minimum, norm
from bnbqcqp.certify.feasibility import is_feasible, snap


@pytest.fixture
def model():
    return Model()


@pytest.fixture
def x(model):
    return model.add_variables(3, -1, 2, name="x")


@pytest.mark.parametrize(
    ("objective", "binaries"),
    [
        (lambda x: abs(x).sum() + norm(x - 1) + norm(x, np.inf), 0),
        (lambda x: maximum(abs(x[0] - x[1]), x[2] ** 2) - minimum(x), 0),
        (lambda x: maximum(x[0], 0) ** 2 + norm(abs(x) + 1), 0),
        (lambda x: 1 / minimum(x + 2) - np.sqrt(minimum(x + 1)), 0),
        (lambda x: abs(x[0]) * (x[1] + 2), 2),
        (lambda x: -abs(x[0] + 1) - maximum(x[1], -1) - abs(x[2]) ** 2, 0),
        (lambda x: -abs(x[0]) - abs(-3 * x[0]), 2),
        (lambda x: (abs(x[0]) - 1) ** 2, 2),
        (lambda x: minimum(x), 3),
    ],
)
def test_binaries_come_only_with_a_use_that_is_not_convex(model, x, objective, binaries):
    model.minimize(objective(x))
    assert model.to_problem().integer.sum() == binaries


def test_parts_are_shared_however_they_are_written(model, x):
    a, b, c = x
    assert not any(
        (a * b * c - c * (b * a) + a**4 - (a * a) * (a * a) + abs(a - b) - abs(b - a)).terms.values()
    )
    abs(a) / b  # what the model does not use adds nothing
    model.minimize(a * b * c + norm(x - 1) ** 2)
    model.add_constraint(b * c * a <= 1)
    assert model.to_problem().names == ("x[0]", "x[1]", "x[2]", "_value1")


def test_derived_bounds_are_rounded_outwards_and_keep_their_zeros(model):
    x = model.add_variable(0.1, 0.3)
    model.minimize(x**3 + np.sqrt(x) + abs(x - 0.1))
    problem = model.to_problem()
    (square, root, size), tenth = zip(problem.lower[1:], problem.upper[1:], strict=True), Fraction(0.1)
    assert square[0] <= tenth**2 and Fraction(0.3) ** 2 <= square[1] < 0.09 + 1e-15
    assert Fraction(root[0]) ** 2 <= tenth and Fraction(0.3) <= Fraction(root[1]) ** 2
    assert size[0] == 0


def test_zero_over_zero_is_no_point(model):
    x, y = model.add_variable(0, 0), model.add_variable(0, 1)
    model.add_constraint(x / y >= 1)
    problem = model.to_problem()
    assert not is_feasible(problem, snap(problem, np.zeros(problem.size)))
    result = model.solve(threads=1, node_limit=50)
    assert result.x is None and result.status != "unbounded"


def test_divisor_that_is_always_zero_is_infeasible(model):
    x, y = model.add_variable(0, 1), model.add_variable(0, 1)
    model.add_constraint(y <= 0)
    model.maximize(x / y)
    assert model.solve(threads=1).status == "infeasible"


def test_root_keeps_its_argument_in_the_domain(model, x):
    model.minimize(x[0] + x[1] + 1e-3 * np.sqrt(x[0] + x[1]))
    assert model.solve(threads=1, abs_gap=1e-5).objective == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e6, 1), (0, 1e3), (0, 1e-3)])
def test_other_origins_and_units(model, origin, unit):
    x = (model.add_variables(2, origin - 2 * unit, origin + 3 * unit) - origin) / unit
    model.add_constraint(norm(x) >= 2)
    model.minimize(maximum(abs(x)) + (x[0] - x[1]) ** 4)
    result = model.solve(threads=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(math.sqrt(2), rel=2e-4))


def test_bounds_may_come_from_rows_alone(model):
    x = model.add_variables(2)
    model.add_constraint([x >= 1, x.sum() <= 5])
    model.maximize(abs(x[0] - 3) + x[0] * x[1] ** 2 / x.sum())
    result = model.solve(threads=1)
    edge = np.linspace(1, 4, 3001)
    best = (abs(edge - 3) + edge * (5 - edge) ** 2 / 5).max()
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4))


@pytest.mark.parametrize(("lower", "binaries", "optimum"), [(0, 0, -0.5), (0.5, 2, 0.25)])
def test_variable_that_names_an_abs_passes_its_pressure_on(model, lower, binaries, optimum):
    x, y = model.add_variable(-1, 1), model.add_variable(lower, name="y")
    model.add_constraint(y == abs(x))
    model.minimize(y + 0.5 * x - 0.5 * (lower == 0))
    result = model.solve(threads=1)
    assert model.to_problem().integer.sum() == binaries
    assert result.objective == pytest.approx(optimum, abs=1e-4)
    assert result.x["y"] == abs(result.value(x))


def test_starts_callbacks_and_files_speak_of_the_users_variables(model, x, tmp_path):
    model.maximize(abs(x).sum())
    seen, problem = [], model.to_problem()
    for start in ([1, -1, 0.5], dict(zip(x, [1, -1, 0.5], strict=True))):
        result = model.solve(start=start, time_limit=60, on_incumbent=lambda now: seen.append(now.x) or True)
        assert seen.pop(0) == {"x[0]": 1, "x[1]": -1, "x[2]": 0.5}
        seen.clear()
    bnbqcqp.write_solution(result, tmp_path / "best.sol")
    assert bnbqcqp.read_solution(tmp_path / "best.sol", problem).tolist() == list(result.x.values())
    bnbqcqp.write(problem, tmp_path / "lifted.lp")
    assert bnbqcqp.solve(bnbqcqp.read(tmp_path / "lifted.lp")).objective == pytest.approx(6, rel=1e-4)


def test_partial_start_of_a_lifted_model_is_completed(model, x, tmp_path):
    model.add_constraint(abs(x[0]) * x[1] * x[2] == 0.5)
    model.maximize(abs(x - 1).sum())
    (tmp_path / "start.sol").write_text("x[0] 0.75\n")
    for start in (
        {x[0]: 0.75},
        bnbqcqp.read_solution(tmp_path / "start.sol", model.to_problem(), partial=True),
    ):
        result = model.solve(start=start, threads=1, on_incumbent=lambda _: True)
        assert (result.x["x[0]"], np.prod(result.value(x))) == (0.75, pytest.approx(0.5, abs=1e-6))


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (np.exp, "the function 'exp' is not supported"),
        (lambda x: np.sin(x[0]), "the function 'sin' is not supported"),
        (lambda x: x**np.pi, "the exponent 3.14159265358979. is not supported"),
        (lambda x: x**np.nan, "the exponent nan is not supported"),
        (lambda x: 2 ** x[0], "a variable exponent"),
        (lambda x: norm(x, 3), "the norm of order 3"),
        (lambda x: np.linalg.norm(np.outer(x, x), 2), "the matrix norm of order 2"),
        (lambda x: maximum([]), "at least one argument"),
        (lambda x: maximum(x, [1, 2]), "do not fit together"),
        (lambda x: maximum(x[0], np.nan), "is NaN"),
        (lambda x: abs(x[0] + np.inf), "NaN or infinite"),
        (lambda x: max(x[0], x[1]), "use bnbqcqp.maximum"),
        (lambda x: x[0] / (x[1] - x[1]), "by zero"),
    ],
)
def test_what_cannot_be_lifted_is_refused_by_name(x, mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake(x)


def test_clip_is_a_minimum_of_a_maximum(model):
    y = model.add_variables(3, -2, 2)
    clipped = np.clip(y, -1, [0.5, np.inf, 1])
    assert y[0].evaluate(clipped, np.array([1.5, 1.5, -1.5])).tolist() == [
        0.5,
        1.5,
        -1,
    ]


def test_an_expression_is_refused_where_a_number_is_needed(model):
    with pytest.raises(InputError, match="not a number"):
        float(model.add_variable())
