from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bnbqcqp import InputError
from pep_models import PEP, Expression, InfeasibleError, Point, UnboundedError
from pep_models.functions import ConvexFunction, SmoothConvexFunction
from pep_models.operators import NonexpansiveOperator


def descent(steps, L=1, R=1, declared=True):
    pep = PEP()
    f = pep.declare_function(SmoothConvexFunction, L=L) if declared else SmoothConvexFunction(L=L)
    best, x = f.stationary_point(), Point(name="x0")
    if R:
        pep.set_initial_condition((x - best) ** 2 <= R**2)
    for _ in range(steps):
        x = x - f.gradient(x) / L
    pep.set_performance_metric(f(x) - f(best))
    return pep, f


@pytest.mark.parametrize(("L", "R"), [(1, 1), (1e6, 1), (1e-6, 1), (1, 1e-5), (1, 1e5), (1e8, 1e-4)])
def test_units_do_not_matter(L, R):
    assert descent(3, L, R)[0].solve() == pytest.approx(L * R**2 / 14, rel=1e-5, abs=0)
    with pytest.raises(UnboundedError):
        descent(3, L, None)[0].solve()


def test_a_function_need_not_be_declared():
    assert descent(2, declared=False)[0].solve() == pytest.approx(0.1, rel=1e-6)


def test_models_do_not_interfere():
    models = [descent(steps)[0] for steps in (1, 2)]
    assert [pep.solve() for pep in models] == pytest.approx([1 / 6, 1 / 10], rel=1e-6)
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(lambda steps: descent(steps)[0].solve(), [1, 2, 3, 4] * 3))
    assert values == values[:4] * 3
    assert values[:4] == pytest.approx([1 / 6, 1 / 10, 1 / 14, 1 / 18], rel=1e-6)


def test_unbounded_without_a_ray():
    pep = PEP()
    f = pep.declare_function(ConvexFunction)
    best, x = f.stationary_point(), Point()
    pep.set_initial_condition((x - best) ** 2 <= 1)
    pep.set_performance_metric(f(x) - f(best))
    with pytest.raises(UnboundedError):
        pep.solve()


def test_infeasible_and_no_stale_values():
    pep, f = descent(1)
    pep.solve()
    pep.add_constraint(f.list_of_points[1].g ** 2 >= 2)
    with pytest.raises(InfeasibleError):
        pep.solve()
    with pytest.raises(InputError, match="solve"):
        f.list_of_points[1].g.eval()


def test_instance_and_multipliers():
    pep, f = descent(2)
    value = pep.solve()
    assert pep.list_of_performance_metrics[0].eval() == pytest.approx(value, rel=1e-6)
    assert pep.list_of_constraints[0].eval_dual() == pytest.approx(value, rel=1e-6)
    assert max(constraint.eval() for constraint in f.list_of_class_constraints) < 1e-7
    table = f.get_class_constraints_duals()["smoothness_convexity"]
    assert list(table.index) == list(table.columns) == ["*", "x0", "1", "2"]
    # The function values cancel, but for those of the metric.
    assert list(table.sum(axis=0) - table.sum(axis=1)) == pytest.approx([-1, 0, 0, 1], abs=1e-6)


def test_a_deactivated_class_constraint_stays_so():
    pep, f = descent(1)
    pep.solve()
    constraint = f.tables_of_constraints["smoothness_convexity"]["x0", "1"]
    constraint.deactivate()
    assert pep.solve() > 0.2
    assert constraint.eval_dual() == 0
    constraint.activate()
    assert pep.solve() == pytest.approx(1 / 6, rel=1e-6)


def test_matrices_and_several_metrics():
    pep, x, root, mirror = PEP(), Point(), Expression(), Expression()
    pep.add_constraint(x**2 <= 9)
    matrix = pep.add_psd_matrix([[x**2, root], [mirror, 1]])
    pep.set_performance_metric(root)
    assert pep.solve() == pytest.approx(3, rel=1e-6)
    assert matrix.eval() == pytest.approx(np.array([[9, 3], [3, 1]]), abs=1e-5)
    assert np.diag(matrix.eval_dual()) == pytest.approx([1 / 6, 3 / 2], abs=1e-3)
    pep.set_performance_metric(6 - x**2)
    assert pep.solve(return_primal_or_dual="primal") == pytest.approx(2, rel=1e-6)
    pep.add_psd_matrix([[x**2, 1], [2, 1]])
    with pytest.raises(InputError, match="not symmetric"):
        pep.solve()


@pytest.mark.parametrize("heuristic", ["trace", "logdet2"])
def test_heuristics_lower_the_dimension(heuristic):
    pep, x, y = PEP(), Point(), Point()
    pep.add_constraint(x**2 <= 1)
    pep.add_constraint(y**2 <= 1)
    pep.set_performance_metric(x**2)
    pep.solve()
    assert y.eval() @ y.eval() > 0.1
    assert pep.solve(dimension_reduction_heuristic=heuristic) == pytest.approx(1, rel=1e-6)
    assert y.eval() @ y.eval() < 1e-5 < 0.999 < x.eval() @ x.eval()


def test_the_worst_case_of_gradient_descent_is_the_huber_function():
    worst = descent(3)[0].worst_case()
    samples = worst.functions["f"]
    assert (worst.dimension, samples.labels) == (1, ("*", "x0", "1", "2", "3"))
    assert np.abs(samples.points[:, 0]) == pytest.approx([0, 1, 6 / 7, 5 / 7, 4 / 7], abs=2e-3)
    assert samples.values[-1] == pytest.approx(1 / 14, rel=1e-4) == worst.value


def test_a_worst_case_at_infinity_does_not_depend_on_how_it_is_written():
    """The displacement v grows without limit here. One plain solve of the first model ends too low."""
    values = []
    for explicit in (False, True):
        pep, anchor, x0 = PEP(), Point(), Point()
        T = pep.declare_function(NonexpansiveOperator)
        if explicit:
            T.v = Point()
            T.add_point((anchor, anchor - T.v, 0))
        else:
            T.v = anchor - T.gradient(anchor)
        pep.set_initial_condition((x0 - anchor) ** 2 <= 1)
        x = x0
        for k in range(13):
            if explicit:
                T.add_point((x, x - T.v - Point(), 0))
            residual = x - T.gradient(x)
            x = (x0 + (k + 1) * T.gradient(x)) / (k + 2)
        pep.set_performance_metric((residual - T.v) ** 2)
        values.append(pep.solve())
    assert values[0] == pytest.approx(values[1], rel=2e-3)


def test_silent_unless_asked(capsys):
    descent(1)[0].solve(wrapper="cvxpy", solver=None)
    assert capsys.readouterr() == ("", "")
    with pytest.warns(UserWarning, match="eps"):
        descent(1)[0].solve(verbose=1, eps=1e-3)
    assert "0.166666" in capsys.readouterr().err
