import numpy as np
import pytest
from scipy import sparse

from bnbqcqp import InputError
from bnbqcqp.certify.feasibility import snap
from bnbqcqp.interop import from_cvxpy, register_cvxpy

cp = pytest.importorskip("cvxpy")

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(2, 3)), RANDOM.normal(size=(3, 3))


def solve(problem, **keywords):
    register_cvxpy()
    return problem.solve(method="bnbqcqp", threads=1, **keywords)


def pooling():
    """Haverly's first problem, with a profit of 400."""
    crude, pooled, direct = (cp.Variable(2, bounds=[0, 300]) for _ in range(3))
    sulphur = cp.Variable(bounds=[1, 3])
    sold = pooled + direct
    constraints = [
        cp.sum(crude) == cp.sum(pooled),
        crude @ [3, 1] == sulphur * cp.sum(pooled),
        sulphur * pooled + 2 * direct <= cp.multiply([2.5, 1.5], sold),
        sold <= [100, 200],
    ]
    profit = sold @ [9, 15] - crude @ [6, 16] - 10 * cp.sum(direct)
    return cp.Problem(cp.Maximize(profit), constraints), sulphur, pooled


def test_pooling():
    problem, sulphur, pooled = pooling()
    assert solve(problem, rel_gap=1e-6) == pytest.approx(400, abs=1e-2)
    assert problem.status == cp.OPTIMAL
    assert [sulphur.value, *pooled.value] == pytest.approx([1, 0, 100], abs=1e-2)
    assert problem.solver_stats.extra_stats.bound == pytest.approx(400, abs=1e-2)


def test_infeasible_clears_old_values():
    problem, sulphur, pooled = pooling()
    sulphur.value = 2
    problem = cp.Problem(problem.objective, [*problem.constraints, sulphur * pooled[0] >= 301])
    assert (solve(problem), problem.status, sulphur.value) == (-np.inf, cp.INFEASIBLE, None)


def test_unbounded():
    problem = cp.Problem(cp.Maximize(cp.square(cp.Variable())))
    assert (solve(problem), problem.status) == (np.inf, cp.UNBOUNDED)


def test_time_limit_returns_the_best_point_so_far():
    Q, x = RANDOM.normal(size=(12, 12)), cp.Variable(12, bounds=[-1, 1], value=np.full(12, 0.5))
    Q = Q + Q.T
    problem = cp.Problem(cp.Minimize(x @ Q @ x))
    value = solve(problem, time_limit=0, warm_start=True)
    assert problem.status == cp.USER_LIMIT
    assert value == pytest.approx(x.value @ Q @ x.value)
    assert value == pytest.approx(problem.solver_stats.extra_stats.objective)
    assert value <= Q.sum() / 4 + 1e-9


def test_warm_start_may_leave_variables_without_a_value():
    problem, sulphur, _ = pooling()
    sulphur.value, seen = 3, []
    solve(problem, warm_start=True, on_incumbent=lambda now: seen.append(now.x[sulphur.name()]) or True)
    assert seen[0] == 3


def test_time_limit_stops_the_translation():
    x = cp.Variable(3000, value=np.ones(3000))
    problem = cp.Problem(cp.Maximize(cp.norm1(x)))
    assert (solve(problem, time_limit=0), problem.status, x.value) == (None, cp.USER_LIMIT, None)
    assert "being built" in problem.solver_stats.extra_stats.message


def test_limit_without_a_point():
    problem, sulphur, pooled = pooling()
    problem = cp.Problem(problem.objective, [*problem.constraints, sulphur * pooled[0] == 77])
    assert (solve(problem, time_limit=0), problem.status, sulphur.value) == (None, cp.USER_LIMIT, None)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, X: cp.quad_form(x, B + B.T) + cp.quad_form(x, sparse.eye_array(3)),
        lambda x, X: cp.quad_form(x[:2], cp.psd_wrap(A @ A.T)),
        lambda x, X: cp.sum_squares(X @ B - A) + cp.quad_over_lin(x, 4),
        lambda x, X: X @ x + sparse.csr_array(A) @ cp.square(x),
        lambda x, X: X.T @ X - cp.outer(x, x) / 3,
        lambda x, X: cp.multiply(X, X[::-1]) + x + cp.power(X, 1),
        lambda x, X: cp.multiply(sparse.csr_array(A), X) / A,
        lambda x, X: cp.trace(X @ B @ X.T) * cp.Parameter(value=2.0) + cp.exp(cp.Parameter(value=1.0)),
        lambda x, X: cp.sum(X, axis=0) + cp.sum(X, axis=1, keepdims=True) + cp.mean(X),
        lambda x, X: cp.reshape(X, (3, 2), order="F") - cp.reshape(X, (3, 2), order="C"),
        lambda x, X: cp.hstack([x, cp.vec(X, order="F"), 1, x[[2, 0]], X[A > 0]]),
        lambda x, X: cp.vstack([X, x, np.ones(3)]) @ sparse.csr_array(B),
        lambda x, X: cp.bmat([[X, A], [cp.diag(x), B]]),
        lambda x, X: cp.cumsum(X, axis=1) + cp.diag(X.T @ X) + cp.sum(cp.diff(x)),
        lambda x, X: cp.kron(A, X),
        lambda x, X: cp.vec(cp.upper_tri(X.T @ X), order="F") + cp.convolve(A[0], x)[:3],
        lambda x, X: cp.vdot(x, x) + cp.vdot(X, A) + x @ x,
        lambda x, X: cp.sum_squares(x[0] + x[1] - 1) + cp.quad_over_lin(x[0], 2) + cp.trace(X[:, :2]),
        lambda x, X: cp.real(x) + cp.conj(x) + cp.norm(x - 3) ** 2 + cp.sum_squares(X, axis=0),
        lambda x, X: cp.abs(X) + cp.maximum(X, x, 0.1) - cp.minimum(X, A) + cp.pos(x) + cp.neg(x),
        lambda x, X: cp.max(X, axis=0) + cp.min(X, axis=1, keepdims=True) + cp.max(x) + cp.prod(X, axis=0),
        lambda x, X: cp.norm(X, 2, axis=0) + cp.norm(X, 1) + cp.norm(x, "inf") + cp.norm(X, "fro") + cp.tv(x),
        lambda x, X: cp.sqrt(cp.abs(x)) + cp.inv_pos(cp.abs(x)) + cp.abs(x) ** 3 + x**4 + 1 / x + x[0] / x[1],
        lambda x, X: cp.quad_over_lin(X, cp.abs(x[0])) + cp.square(x) @ x + cp.abs(x[0] - x[1]),
    ],
)
def test_expressions_agree_with_cvxpy(formula):
    x, X = cp.Variable(3, name="x", value=B[0] + 1), cp.Variable((2, 3), name="X", value=A * A - 1)
    expression = formula(x, X)
    problem = from_cvxpy(cp.Problem(cp.Minimize(0), [expression <= 0]))
    point = np.array([eval(name, {"x": x.value, "X": X.value}) for name in problem.names if name[0] != "_"])
    point = snap(problem, np.r_[point, np.zeros(problem.size - len(point))])
    expected = expression.value.toarray() if sparse.issparse(expression.value) else expression.value
    assert problem.rows(point)[: expression.size] == pytest.approx(np.ravel(expected))


def test_attributes():
    variables = [
        cp.Variable(name="a", nonpos=True),
        cp.Variable(name="a", boolean=True),
        cp.Variable(2, name="b", integer=[(1,)]),
        cp.Variable(2, name="c", bounds=[np.array([1, 2]), None]),
        cp.Variable((2, 2), name="d", diag=True),
        cp.Variable((2, 2), name="e", PSD=True),
    ]
    problem = from_cvxpy(cp.Problem(cp.Minimize(sum(map(cp.sum, variables)))))
    assert problem.names[2:] == (
        "b[0]",
        "b[1]",
        "c[0]",
        "c[1]",
        "d[0,0]",
        "d[1,1]",
        "e[0,0]",
        "e[0,1]",
        "e[1,1]",
    )
    assert problem.lower[:6].tolist() == [-np.inf, 0, -np.inf, -np.inf, 1, 2]
    assert problem.upper[:3].tolist() == [0, 1, np.inf]
    assert np.flatnonzero(problem.integer).tolist() == [1, 3]
    assert problem.psd[0](np.arange(11.0)).tolist() == [[8, 9], [9, 10]]


@pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")
def test_structured_variables_get_their_values():
    parts = [
        cp.Variable((2, 2), sparsity=([0], [1])),
        cp.Variable((2, 2), diag=True),
        cp.Variable((2, 2), symmetric=True),
    ]
    target = np.array([[1.0, 2.0], [4.0, 3.0]])
    solve(cp.Problem(cp.Minimize(sum(cp.sum_squares(part - target) for part in parts))), rel_gap=1e-7)
    expected = [[[0, 2], [0, 0]], [[1, 0], [0, 3]], [[1, 3], [3, 3]]]
    assert np.array([part.value for part in parts]) == pytest.approx(np.array(expected), abs=1e-2)


@pytest.mark.parametrize("attribute", ["integer", "boolean"])
@pytest.mark.parametrize("index", [[(0, 1), (0, 0)], [(0, 0), (1, 1)], (np.array([1]), np.array([0]))])
def test_indexed_integers_are_those_that_cvxpy_takes(attribute, index):
    X = cp.Variable((2, 3), **{attribute: index})
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(A**2, X))), [X <= 1.5, X >= 0])
    assert solve(problem) == pytest.approx(problem.solve(solver="HIGHS"), rel=1e-4)


def test_psd_constraint_holds_the_symmetric_part():
    x = cp.Variable(2)
    problem = from_cvxpy(cp.Problem(cp.Minimize(0), [cp.bmat([[1, x[0]], [3 * x[0], x[1]]]) >> 0]))
    assert problem.psd[0](np.array([3.0, 4.0])).tolist() == [[1, 6], [6, 4]]


@pytest.mark.parametrize(
    "convex",
    [
        lambda x, t: (t + cp.norm1(x), [cp.norm(A @ x - 3) <= t, x <= np.inf]),
        lambda x, t: (t + cp.max(x), [cp.SOC(cp.hstack([t, 5]), cp.vstack([x - 1, x]), axis=1)]),
        lambda x, t: (cp.sum(cp.power(x, 3) + x) + cp.abs(t), []),
        lambda x, t: (cp.inv_pos(t) + t - cp.sum(cp.sqrt(x + 1)) + cp.quad_over_lin(x, t), [t >= 0.1]),
    ],
)
def test_convex_problems_agree_with_cvxpy_and_need_no_binary(convex):
    objective, constraints = convex(cp.Variable(3, bounds=[-2, 2]), cp.Variable(bounds=[-9, 9]))
    problem = cp.Problem(cp.Minimize(objective), constraints)
    assert not from_cvxpy(problem).integer.any()
    assert solve(problem, rel_gap=1e-3) == pytest.approx(problem.solve(solver="CLARABEL"), rel=2e-3, abs=1e-5)


@pytest.mark.parametrize("sense", [cp.Minimize, lambda cost: cp.Maximize(-cost)])
def test_duals_are_those_of_cvxpys_own_solvers(sense):
    X, t = cp.Variable((2, 3)), cp.Variable()
    constraints = [
        X <= 0.1,
        X[0] >= -0.3,
        cp.sum(X, axis=1) == cp.hstack([t, -1]),
        cp.Constant(0.2) == t,
        cp.constraints.NonNeg(X[1] + 0.6),
    ]
    problem = cp.Problem(sense(cp.sum_squares(X - A) + t), constraints)
    problem.solve(solver="CLARABEL")
    expected = [np.copy(constraint.dual_value) for constraint in constraints]
    solve(problem, rel_gap=1e-7)
    for constraint, dual in zip(constraints, expected, strict=True):
        assert constraint.dual_value == pytest.approx(dual, abs=1e-3)


def test_domain_of_a_power_is_told_where_cvxpy_itself_would_not_solve():
    x = cp.Variable(bounds=[-2, 2])
    with pytest.warns(UserWarning, match="only for a base that is not negative"):
        assert solve(cp.Problem(cp.Minimize(x**3 - x**2))) == pytest.approx(-4 / 27, rel=1e-3)


class Foreign(cp.atoms.affine.unary_operators.NegExpression):
    pass


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (lambda x: cp.exp(x) <= 1, "the CVXPY atom 'exp' is not supported"),
        (lambda x: cp.cumprod(x) <= 1, "the CVXPY atom 'cumprod' is not supported"),
        (lambda x: Foreign(x) <= 1, "Foreign' is not supported"),
        (lambda x: cp.norm(x, 3) <= 1, "'pnorm' is supported for p = 1, 2 and inf"),
        (lambda x: x <= cp.Parameter(name="p"), "the parameter 'p' has no value"),
        (lambda x: x == cp.Variable(complex=True), "the attribute 'complex'"),
        (lambda x: x[0] == cp.sum(cp.Variable((2, 2), integer=[(0, 5)])), "cannot read the integer entries"),
        (lambda x: cp.FiniteSet(x, [1, 2]), "the CVXPY constraint 'FiniteSet'"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(constraint, cause):
    with pytest.raises(InputError, match=cause):
        from_cvxpy(cp.Problem(cp.Minimize(0), [constraint(cp.Variable(2))]))
