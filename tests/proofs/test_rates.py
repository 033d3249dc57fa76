"""Linear rates by Lyapunov functions, against published formulas and against runs on quadratics."""

import copy
import math
from fractions import Fraction

import numpy as np
import pytest

from bnbqcqp import InputError, Options
from pep_models import PEP, Expression, NoRateError
from pep_models.cli import main
from pep_models.functions import ConvexFunction, SmoothStronglyConvexFunction, StronglyConvexFunction
from pep_models.operators import LinearOperator, LipschitzStronglyMonotoneOperatorCheap
from pep_models.primitive_steps import exact_linesearch_step, inexact_gradient_step, proximal_step
from pep_models.proofs import ProofRejected, load, prove
from pep_models.proofs.proof import RateProof


def smooth(mu=0.1, L=1):
    pep = PEP()
    f = pep.declare_function(SmoothStronglyConvexFunction, mu=mu, L=L)
    return pep, f, f.stationary_point(), pep.set_initial_point()


def descent(step, mu=0.1, L=1):
    pep, f, best, x = smooth(mu, L)
    step = step(pep) if callable(step) else step
    pep.set_lyapunov([x - best], [x - step * f.gradient(x) - best], at_least=(x - best) ** 2)
    return pep


def momentum(coefficients, mu=0.1):
    pep, f, best, x = smooth(mu)
    step, inertia, lead = coefficients(pep) if callable(coefficients) else coefficients
    move, states = pep.set_initial_point(), []
    for _ in range(2):
        y = x + lead * move
        states.append([y - best, move, f.gradient(y), f(y) - f(best)])
        move = inertia * move - step * f.gradient(y)
        x = x + move
    pep.set_lyapunov(*states, at_least=states[0][0] ** 2)
    return pep


def triple_momentum(mu):
    root = 1 - math.sqrt(mu)
    return 1 + root, root**2 / (2 - root), root**2 / ((1 + root) * (2 - root))


@pytest.mark.parametrize(
    ("step", "mu", "L", "rate"),
    [
        (1, 0.1, 1, "81/100"),
        (2 / 1.1, 0.1, 1, "81/121"),
        (1e-6, 1e5, 1e6, "81/100"),
        (1900, 1e-4, 1e-3, "81/100"),
    ],
)
def test_gradient_descent_gets_its_fraction(step, mu, L, rate):
    pep = descent(step, mu, L)
    assert pep.prove().bound == Fraction(rate) <= pep.solve() == pytest.approx(Fraction(rate))


@pytest.mark.parametrize("mu", [0.1, 1e-3, 1e-5])
def test_the_triple_momentum_method(mu):
    rate, least = momentum(triple_momentum(mu), mu).solve(), (1 - math.sqrt(mu)) ** 2
    assert least - 1e-12 <= rate <= least + 1e-3 * (1 - least)


def test_the_function_falls_on_quadratics():
    generator = np.random.default_rng(0)
    for step, inertia, lead in generator.uniform([0.3, 0, 0], [1.4, 0.4, 0.4], (4, 3)).tolist():
        pep = momentum((step, inertia, lead))
        rate, V = pep.solve(), pep.lyapunov
        curvatures, (x, move), last = np.linspace(0.1, 1, 5), generator.normal(size=(2, 5)), math.inf
        for _ in range(30):
            y = x + lead * move
            points = np.array([y, move, curvatures * y])
            value = np.sum(V.matrix * (points @ points.T)) + V.weights[0] * (curvatures * y) @ y / 2
            assert y @ y <= value * (1 + 1e-9) and value <= rate * last * (1 + 1e-9)
            move, last = inertia * move - step * curvatures * y, value
            x = x + move


@pytest.mark.parametrize(("gamma", "theta"), [(3, 1), (math.sqrt(10), math.sqrt(1.7))])
def test_douglas_rachford_has_the_rate_of_giselsson_and_boyd(gamma, theta):
    pep = PEP()
    f, g = (
        pep.declare_function(SmoothStronglyConvexFunction, mu=0.1, L=1),
        pep.declare_function(ConvexFunction),
    )
    best, w = (f + g).stationary_point(), pep.set_initial_point()
    fixed = best + gamma * f.gradient(best)
    x = proximal_step(w, f, gamma)[0]
    y = proximal_step(2 * x - w, g, gamma)[0]
    pep.set_lyapunov([w - fixed], [w + theta * (y - x) - fixed], (w - fixed) ** 2)
    reflection = max((gamma - 1) / (gamma + 1), (1 - 0.1 * gamma) / (1 + 0.1 * gamma))
    assert pep.solve() == pytest.approx((1 - theta / 2 + theta / 2 * reflection) ** 2, rel=2e-6)


def test_chambolle_pock_with_an_image_that_follows_by_linearity():
    pep = PEP()
    f, g = (pep.declare_function(StronglyConvexFunction, mu=0.5) for _ in range(2))
    K = pep.declare_function(LinearOperator, L=1)
    x_star, y_star, x, y = (pep.set_initial_point() for _ in range(4))
    f.add_point((x_star, -K.T.gradient(y_star), Expression()))
    g.add_point((y_star, K.gradient(x_star), Expression()))
    x1 = proximal_step(x - K.T.gradient(y), f, 1)[0]
    ahead = K.gradient(x1 + (x1 - x) / 2)
    y1 = proximal_step(y + ahead, g, 1)[0]
    before = [x - x_star, y - y_star, K.gradient(x) - K.gradient(x_star)]
    after = [x1 - x_star, y1 - y_star, (2 * ahead + K.gradient(x)) / 3 - K.gradient(x_star)]
    pep.set_lyapunov(before, after, before[0] ** 2 + before[1] ** 2)
    assert pep.solve() == pytest.approx(1 / 1.5**2, rel=1e-5)  # which K = 0 attains


def test_steps_with_conditions_and_operators():
    pep, f, best, x = smooth()
    value = exact_linesearch_step(x, f, [f.gradient(x)])[2]
    pep.set_initial_condition((x - best) ** 2 <= 0)  # holds at the start only, and so is not used
    pep.set_lyapunov([f(x) - f(best)], [value - f(best)], f(x) - f(best))
    assert pep.prove().bound == Fraction(81, 121)  # de Klerk, Glineur and Taylor

    pep, f, best, x = smooth()
    after = inexact_gradient_step(x, f, 1, 0.2, "relative")[0]
    pep.set_lyapunov([f(x) - f(best)], [f(after) - f(best)], f(x) - f(best))
    assert pep.solve() == pytest.approx((1 - 0.8 * 0.1) ** 2, rel=1e-6)

    pep = PEP()
    A = pep.declare_function(LipschitzStronglyMonotoneOperatorCheap, mu=0.5, L=1)
    v, w = pep.set_initial_point(), pep.set_initial_point()
    pep.set_lyapunov([v - w], [v - w - (A.gradient(v) - A.gradient(w)) / 2], (v - w) ** 2)
    assert pep.prove().bound == Fraction(3, 4)


def test_a_slow_part_of_the_state_that_the_error_does_not_see():
    pep, f, best, x = smooth()
    idle = pep.set_initial_point()
    pep.set_lyapunov([x - best, idle], [x - f.gradient(x) - best, 0.99 * idle], (x - best) ** 2)
    assert pep.solve() == pytest.approx(0.81, rel=1e-6)


@pytest.mark.parametrize(("pep", "least"), [(descent(2.1), r"about 1\.21"), (descent(1, mu=0), "1")])
def test_no_rate_below_one(pep, least):
    with pytest.raises(NoRateError, match=f"rate below 1: the least is {least}$"):
        pep.solve()


def test_states_that_are_not_mapped_to_themselves():
    pep, f, best, x = smooth()
    g, last = f.gradient(x), pep.set_initial_point()
    x1 = x - g
    for before, after in [
        ([x - best, g], [x1 - best, g]),
        ([x - best, g], [x1 - best, f.gradient(x1) / 2]),
        ([x - best, f(x) - f(best)], [x1 - best, (f(x1) - f(best)) / 2]),
        ([x - best, x - best], [x1 - best, (x1 - best) / 2]),
        ([x - best, x1 - best], [x1 - best, x1 - f.gradient(x1) / 2 - best]),
        ([x - best], [x1 + (x - last) / 10 - best]),
    ]:
        pep.set_lyapunov(before, after, (x - best) ** 2)
        with pytest.raises(InputError, match="does not map the state to itself"):
            pep.solve()
    pep.set_lyapunov(
        [x - best, x - last], [x1 + (x - last) / 10 - best, (x - last) / 10 - g], (x - best) ** 2
    )
    assert pep.solve() < 0.81
    pep.add_constraint((x - last) ** 2 <= 0, "at rest")
    with pytest.raises(InputError, match="condition at rest restricts the state before"):
        pep.solve()


def test_bad_questions():
    pep, f, best, x = smooth()
    after = [x - f.gradient(x) - best]
    for arguments, cause in [
        (([], [], x**2), "not empty"),
        ((x, x, x**2), "must be a list"),
        (([x, 1], [x, 1], x**2), "entry 1"),
        (([x, f(x)], [f(x), x], x**2), "same places"),
        (([x], after, 1), "no constant"),
        (([x], after, x), "must be an expression"),
    ]:
        with pytest.raises(InputError, match=cause):
            pep.set_lyapunov(*arguments)
    for at_least, cause in [
        (f(best) - f(x), "never positive"),
        (pep.set_initial_point() ** 2, "reach at_least"),
    ]:
        pep.set_lyapunov([x - best], after, at_least)
        with pytest.raises(InputError, match=cause):
            pep.solve()
    with pytest.raises(InputError, match="local=True"):
        descent(lambda pep: pep.declare_parameters(1, bounds=(0, 2))[0]).design()


def test_the_file_and_its_theorem(tmp_path, capsys):
    proof = momentum((1, 0.5, 0.5)).prove()
    proof.save(path := tmp_path / "rate.json")
    assert load(path).bound == proof.bound == pytest.approx(0.566459, rel=2e-6)
    assert main(["check", str(path), "--text"]) == 0
    text = capsys.readouterr().out
    assert "every iteration k" in text and "V = " in text and "Proof of the decrease" in text
    assert r"V_{after} \le" in proof.latex()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda statement: statement.update(bound="0.8099999"),
        lambda statement: statement.update(metrics=["1000*|x0 - x_star|^2"]),
        lambda statement: statement["lyapunov"].update(function="0"),
        lambda statement: statement["lyapunov"]["state"][0].update(after="x0 - x_star"),
    ],
)
def test_a_false_rate_is_rejected(spoil):
    document = copy.deepcopy(descent(1).prove().document)
    spoil(document["statement"])
    with pytest.raises(ProofRejected):
        RateProof(document)


def test_the_function_may_use_only_the_state():
    document = descent(1).prove().document
    document["statement"]["lyapunov"]["function"] += " + 0*|x0|^2"
    with pytest.raises(ValueError, match="not defined"):
        RateProof(document)


def test_design_finds_the_triple_momentum_method():
    pep = momentum(lambda pep: pep.declare_parameters(3, bounds=(0, [4, 1, 1]), start=[1, 0, 0]))
    design = pep.design(local=True, threads=1, effort=0)
    assert design.value == pep.lyapunov.rate == pytest.approx((1 - 0.1**0.5) ** 2, rel=1e-4)
    assert design.parameters == pytest.approx(triple_momentum(0.1), rel=2e-3)


def test_design_with_a_quotient_and_a_constraint():
    def step(pep):
        (inverse,) = pep.declare_parameters(1, bounds=(0.1, 10), start=3, name="c")
        pep.add_constraint(inverse >= 0.8)
        return 1 / inverse

    design = descent(step).design(local=True, threads=1, effort=0)
    assert design.by_name == pytest.approx({"c[0]": 0.8}) and design.value == pytest.approx(0.875**2)


def test_a_state_with_history_is_no_worse():
    pep, f, best, x = smooth()
    xs, ys = [pep.set_initial_point(), x], []
    for _ in range(3):
        ys.append(1.5 * xs[-1] - 0.5 * xs[-2])
        xs.append(ys[-1] - f.gradient(ys[-1]))
    states = [
        [
            *(x - best for x in xs[k : k + 3]),
            *map(f.gradient, ys[k : k + 2]),
            *(f(y) - f(best) for y in ys[k : k + 2]),
        ]
        for k in range(2)
    ]
    pep.set_lyapunov(*states, at_least=(x - best) ** 2)
    assert 0.5 < pep.solve() < 0.56646


def test_design_with_no_time_proves_its_start():
    pep = descent(lambda pep: pep.declare_parameters(1, bounds=(0, 2), start=1)[0])
    design = pep.design(local=True, time_limit=0)
    assert (design.status, design.value) == ("time_limit", pytest.approx(0.81))


def test_proofs_use_the_conic_solver_that_was_asked_for(monkeypatch):
    from pep_models.analysis.sdp import solver

    asked, default = [], solver.general_conic_solver(Options())
    monkeypatch.setattr(
        solver, "general_conic_solver", lambda given: asked.append(given.conic_solver) or default
    )
    pep, f, best, x = smooth()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    pep.set_performance_metric((x - f.gradient(x) - best) ** 2)
    for model in (pep, descent(1)):
        assert prove(model, conic_solver="mosek").bound == Fraction(81, 100)
    assert set(asked) == {"mosek"}
