import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from bnbqcqp import InputError, Model
from bnbqcqp.expression import Expression

evaluate = Expression.evaluate
RANDOM = np.random.default_rng(0)
POINT, Q, A = RANDOM.normal(size=3), RANDOM.normal(size=(3, 3)), RANDOM.normal(size=(2, 3))


@pytest.fixture
def model():
    return Model()


@pytest.fixture
def x(model):
    return model.add_variables(3, name="x")


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: x @ Q @ x,
        lambda x: x.T @ (Q @ x) + A[0] @ x - x @ A[1],
        lambda x: A @ x + 1,
        lambda x: A.tolist() @ x,
        lambda x: x @ sparse.csr_array(A).T,
        lambda x: A @ np.outer(x, x) @ A.T,
        lambda x: np.trace(Q @ np.outer(x, x + 1)),
        lambda x: np.std(x) + np.real(x) + np.imag(x) + x.var() + x[0].real,
        lambda x: np.dot(x, x) + np.sum(x**2) + x.mean() + np.var(x) + np.vdot(x, x),
        lambda x: (1 - x) * (x[::-1] / 3) - np.square(x),
        lambda x: np.float64(2) * x[0] - np.int64(3) + x[1] ** 1 + x[2] ** 0,
        lambda x: x[0] * A + A * x,
        lambda x: sum(+v * k for k, v in enumerate(x)) ** 2,
        lambda x: (x[0] * x[1] - x[1] * x[0] + 2) * x[2],
        lambda x: np.concatenate([np.diff(x), np.cumsum(-x)]),
        lambda x: np.prod(x) * x**5 / (x - 7) + x**-2.0 + np.sqrt(x @ x) + abs(x) ** 0.75,
        lambda x: np.maximum(A * x, 0.1).min(axis=1) + np.max(x) + np.minimum(x[0], x[1]),
        lambda x: np.linalg.norm(A * x, axis=0) + np.linalg.norm(x, 1) * np.linalg.norm(x, np.inf),
        lambda x: np.linalg.norm(A * x) ** 2 + np.linalg.norm(x - 1) ** 3 + np.amax(A * x, keepdims=True),
    ],
)
def test_algebra_agrees_with_numpy(x, formula):
    assert evaluate(formula(x), POINT) == pytest.approx(formula(POINT))


@given(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99), st.booleans()), max_size=30))
def test_sums_that_share_their_terms_never_change_each_other(steps):
    expressions, values = list(Model().add_variables(3)), list(POINT)
    for left, right, look in steps:
        for items in (expressions, values):
            items.append(items[left % len(items)] + items[right % len(items)])
        if look:
            assert evaluate(expressions[-1], POINT) == pytest.approx(values[-1])
    assert evaluate(expressions, POINT) == pytest.approx(values)


def test_a_long_sum_extends_one_list_instead_of_copying_it(x):
    first = total = x[0] + x[1]
    for _ in range(1000):
        total = x[2] + total - x[0]
    assert total._buffer is first._buffer
    assert evaluate([first, total], np.array([1.0, 2.0, 4.0])).tolist() == [3, 3003]


def test_comparisons_become_rows(model, x):
    model.add_constraint(x[:2] <= [1, 2], name="cap")
    model.add_constraint(np.float64(3) <= x[0] * x[1])
    model.add_constraint(x[k] == x[2] for k in range(1))
    model.add_constraint([np.zeros(2) >= A @ x, [x[0] >= -np.inf]])
    problem = model.to_problem()
    assert problem.row_names[:4] == ("cap[0]", "cap[1]", "c3", "c4")
    assert problem.row_lower.tolist() == [-np.inf, -np.inf, 3, 0, -np.inf, -np.inf, -np.inf]
    assert problem.row_upper.tolist() == [1, 2, np.inf, 0, 0, 0, np.inf]
    a, b, c = POINT
    assert problem.rows(POINT) == pytest.approx([a, b, a * b, a - c, *(A @ POINT), a])


@pytest.mark.parametrize(
    "stack",
    [
        lambda x: np.concatenate([x, [1.0], x]),
        lambda x: np.hstack([x[0], 2.0, x[1]]),
        lambda x: np.stack([x[0], x[1]]),
        lambda x: np.vstack([x, A * x]),
        lambda x: np.column_stack([x, -x]),
        lambda x: np.block([[np.outer(x, x), x[:, None]]]),
        lambda x: np.append(x, x[0]),
        lambda x: np.where(POINT > 0, x, -x),
        lambda x: np.kron(A, x) + np.tile(x, 3),
        lambda x: np.diag(x),
        lambda x: np.dot(A, x),
        lambda x: np.split(x, 3)[1],
    ],
)
def test_numpys_functions_give_arrays_that_can_be_compared(model, x, stack):
    model.add_constraint(stack(x) <= 7)
    problem = model.to_problem()
    assert problem.rows(POINT) - problem.row_upper == pytest.approx(np.ravel(stack(POINT)) - 7)


def test_variables(model):
    model.add_variable(name="x2", lower=None, upper=1)
    model.add_variable()
    model.add_variables((1, 2), lower=[0, 1], integer=True, name="y")
    problem = model.to_problem()
    assert problem.names == ("x2", "x2_", "y[0,0]", "y[0,1]")
    assert problem.lower.tolist() == [-np.inf, -np.inf, 0, 1]
    assert problem.integer.tolist() == [False, False, True, True]


def test_psd_constraint_keeps_its_matrix(model, x):
    model.add_psd_constraint([[1, x[0]], [x[0], x[0] * x[1] + 1]])
    a, b, _ = POINT
    assert model.to_problem().psd[0](POINT) == pytest.approx(np.array([[1, a], [a, a * b + 1]]))


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda m, x: m.add_variable(2, 1), "reversed or NaN"),
        (lambda m, x: m.add_variables(2, lower=[0, np.nan], name="y"), r"'y\[1\]' are reversed or NaN"),
        (lambda m, x: m.add_variable(lower=np.inf), "no finite value"),
        (lambda m, x: m.add_variables(2, lower=[0, 0, 0]), "do not fit together"),
        (lambda m, x: m.add_variables(-1), "do not fit together"),
        (lambda m, x: m.add_variables(4, name="x"), r"two variables are named 'x\[0\]'"),
        (lambda m, x: m.minimize(np.nan * x[0]), "the objective has a NaN"),
        (lambda m, x: (x + np.nan) * (x + 1), "the expression has a NaN"),
        (lambda m, x: m.maximize(x), "one expression"),
        (
            lambda m, x: m.add_constraint([x[0] <= 1, np.inf * x[0] <= 1]),
            "the constraint has a NaN or infinite",
        ),
        (lambda m, x: m.add_constraint(x[0] <= np.nan), "compares with NaN"),
        (lambda m, x: m.add_constraint(x[0]), "needs a comparison"),
        (lambda m, x: m.add_constraint(1.0), "needs a comparison"),
        (lambda m, x: m.add_constraint(0 <= x[0] <= 1), "two constraints"),
        (lambda m, x: x[0] < 1, "not by <, > or !="),
        (lambda m, x: x != 1, "not by <, > or !="),
        (lambda m, x: m.solve(start={2 * x[0]: 1}), "a key of start must be a variable"),
        (lambda m, x: x[0] / 0, "by zero"),
        (lambda m, x: x @ A, r"cannot multiply shapes \(3,\) and \(2, 3\)"),
        (lambda m, x: m.add_psd_constraint([[1, x[0]], [x[1], 1]]), r"not symmetric: entries \[1\]\[0\]"),
        (lambda m, x: m.add_psd_constraint([[1, x[0]]]), "must be square"),
        (lambda m, x: m.add_psd_constraint([[np.nan]]), "the PSD matrix has a NaN"),
        (lambda m, x: x[0] + Model().add_variable(), "two models"),
        (lambda m, x: m.minimize(Model().add_variable()), "another model"),
    ],
)
def test_bad_input_is_refused_at_once_and_changes_nothing(model, x, mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake(model, x)
    problem = model.to_problem()
    assert (problem.size, problem.rows.count, problem.psd, problem.maximize) == (3, 0, (), False)
