"""The set-ups against published figures and theorems."""

import math

import numpy as np
import pytest

from bnbqcqp import InputError
from pep_models import PEP
from pep_models.analysis.guarantee import evaluate, never
from pep_models.commands.setup_flags import NAMES
from pep_models.design import Link, chain, potential_coefficients
from pep_models.design.structure import extreme_multipliers, slack_pivots, sparse_proof
from pep_models.design.task import Task
from pep_models.functions import SmoothConvexFunction
from pep_models.setups import SETUPS, GradientDescent, Nonconvex, StronglyConvex, WeaklyConvex, methods


def local_solution(setup):
    task = Task.of(setup.model())
    return task, evaluate(task.dual, setup.design(local=True, effort=0).parameters, never)


def test_the_command_line_lists_every_set_up():
    assert tuple(SETUPS) == NAMES


def test_known_methods_have_their_published_worst_cases():
    schedules = GradientDescent(7).compare()
    assert schedules["gd"] == pytest.approx(1 / 30)
    assert schedules["silver"] == pytest.approx(1 / (4 * (1 + math.sqrt(2)) ** 3 - 2))
    assert schedules["composed"] == pytest.approx(0.0163311403)
    assert GradientDescent(5).compare()["constant"] == pytest.approx(0.0270701, rel=1e-5)
    assert StronglyConvex(5).compare()["item"] == pytest.approx(0.0451, rel=1e-3)
    assert Nonconvex(3).compare()["akz"] == pytest.approx(6 * math.sqrt(3) / (24 + 3 * math.sqrt(3)))
    assert np.diag(methods.ogm(2)) == pytest.approx([1.618034, 1.786729])
    assert np.diag(methods.ogm_g(2)) == pytest.approx([1.786729, 1.618034])


@pytest.mark.parametrize("setup", [StronglyConvex(4, L=2, mu=0.7), Nonconvex(4)])
def test_coordinates_round_trip(setup):
    table = np.tril(np.random.default_rng(0).normal(size=(4, 4)))
    assert setup.to_table(setup.from_table(table)) == pytest.approx(table)
    assert setup.momentum_form(setup.from_table(table)) is None


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: GradientDescent(0), "N must be"),
        (lambda: GradientDescent(2, (3, 1)), "reversed"),
        (lambda: GradientDescent(2, (0, math.nan)), "finite"),
        (lambda: Nonconvex(2, L=0), "L must be"),
        (lambda: StronglyConvex(2, mu=1), "mu must be"),
        (lambda: Nonconvex(1).design(starts=["silver"]), "knows gd, akz"),
    ],
)
def test_bad_set_ups(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_the_strongly_convex_proof_is_sparse_and_of_rank_one():
    task, point = local_solution(StronglyConvex(3))
    fewer, proof = sparse_proof(task, point, never)
    pairs = {name[name.index("(") :] for name in fewer.dual.names[1:]}
    assert pairs == {
        f"({i},{j})" for i, j in ["*0", "*1", "*2", "*3", "01", "12", "23", "3*", "30", "31", "32"]
    }
    assert [len(block) for block in slack_pivots(fewer.dual, proof)] == [1]
    sums = [extreme_multipliers(task.dual, point, sign, never)[1:].sum() for sign in (1, -1)]
    assert sums == pytest.approx([2.369, 2.371], abs=1e-3)  # the first is the paper's


def theorem_1(horizon, h):
    """The potential's coefficients b_0, ..., b_{N+1}, and the guarantee for L = 1 and R = 0.1."""
    b = 2 / h * (1 - (1 - 2 * h) ** np.arange(horizon + 1, -1, -1))
    return b, (h**2 * b[1:].sum() + 0.01 * b[0]) / (horizon + 1)


def test_the_weakly_convex_solution_has_the_pattern_of_theorem_1():
    task, point = local_solution(WeaklyConvex(3))
    (h,), (fewer, proof) = point.parameters, sparse_proof(task, point, never)
    b, value = theorem_1(3, h)
    assert h == pytest.approx(0.0099331, rel=1e-3)
    assert point.value == pytest.approx(value, rel=1e-7)
    assert point.value == pytest.approx(
        min(theorem_1(3, t)[1] for t in np.linspace(0.009, 0.011, 201)), rel=1e-7
    )
    weights = dict(zip(fewer.dual.names, 4 * proof.multipliers, strict=True))
    assert potential_coefficients(weights, 4, 1)[:, 0] == pytest.approx(b[:4], rel=1e-5)
    for k in range(3):
        # The samples of a link are x_k, y_k and y_{k+1}, in this order.
        expected = {
            "weak_convexity(1,2)": b[k + 1],
            "weak_convexity(1,0)": 2 * h * b[k + 1],
            "weak_convexity(0,1)": 2 * h * b[k + 1],
            "lower_bound(y)": b[k] - b[k + 1],
            "bounded_subgradient": h**2 * b[k + 1],
        }
        found = {name[6:]: weight for name, weight in weights.items() if name.startswith(f"step{k}.")}
        assert found == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("horizon", [1, 4, 12])
def test_corollary_1_bounds_its_stepsize(horizon):
    setup = WeaklyConvex(horizon)
    (h,), value = setup.known_methods()["corollary"], setup.compare()["corollary"]
    assert value <= theorem_1(horizon, h)[1] * (1 + 1e-7)
    assert theorem_1(horizon, h)[1] <= (2 * math.sqrt(0.04 * (horizon + 1) + 1) - 1) / (horizon + 1)


def test_another_potential():
    """With b_k (f - f*) + a_k |x - x*|^2, steps of 1 get the classical L / (2N) or better."""
    pep, links = PEP(), []
    (h,) = pep.declare_parameters(1, bounds=(1, 1))
    for k in range(3):
        f = pep.declare_function(SmoothConvexFunction, L=1)
        x_star, x = f.stationary_point(), pep.set_initial_point()
        before, after = ([(y - x_star) ** 2, f(y) - f(x_star)] for y in (x, x - h * f.gradient(x)))
        links.append(Link(before, after, after[1] if k == 2 else 0))
    chain(pep, links, initial=[1, 0.5])
    design = pep.design(local=True)
    assert 1 / 14 - 1e-7 <= design.value <= 1 / 6
    assert potential_coefficients(design.multipliers, 3, 2)[0] @ [1, 0.5] == pytest.approx(design.value)
    with pytest.raises(InputError, match="link 0 has 2 terms"):
        chain(pep, links, initial=[1])


def test_known_methods_are_compared_in_any_units_and_outside_the_box():
    values = GradientDescent(3, box=(0, 0.5), L=1e8, R=1e-9).compare()
    assert values["gd"] == pytest.approx(1e-10 / 14, rel=1e-7, abs=0)
