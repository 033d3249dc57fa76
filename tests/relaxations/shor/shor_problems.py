"""Small problems for the Shor relaxator, and their optima by other means."""

import itertools
import math

import numpy as np
import pyscipopt

from bnbqcqp import Model
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import Quadratics


def quadratics(matrices):
    """One function (1, x)' M (1, x) for each matrix."""
    matrices = np.asarray(matrices, dtype=float)
    row, first, second = np.nonzero(matrices)
    return Quadratics.from_terms(len(matrices), row, first - 1, second - 1, matrices[row, first, second])


def make_problem(objective, lower, upper, rows=(), integer=False):
    """`rows` are (matrix, lower, upper)."""
    matrices, row_lower, row_upper = zip(*rows, strict=True) if rows else ((), (), ())
    return Problem(
        lower=lower,
        upper=upper,
        integer=np.broadcast_to(integer, len(lower)),
        objective=quadratics([objective]),
        rows=quadratics(matrices) if rows else Quadratics.zeros(0),
        row_lower=np.array(row_lower, dtype=float),
        row_upper=np.array(row_upper, dtype=float),
    )


def box_problem(seed, size):
    rng = np.random.default_rng(seed)
    return make_problem(rng.normal(size=(size + 1, size + 1)), np.zeros(size), np.ones(size))


def random_problem(seed, size, kinds, integers=0):
    """Feasible by construction. Each of `kinds` adds one row."""
    rng = np.random.default_rng(seed)
    lower = rng.integers(-2, 1, size).astype(float)
    upper, integer = lower + rng.integers(1, 4, size), np.arange(size) >= size - integers
    x = rng.uniform(lower, upper)
    x[integer] = np.round(x[integer])
    for k in range(min(kinds.count("pair"), size // 2)):
        lower[2 * k : 2 * k + 2], upper[2 * k : 2 * k + 2], x[2 * k : 2 * k + 2] = 0, 2, (0, 1)
    v, rows, pairs = np.append(1, x), [], 0
    for kind in kinds:
        matrix = rng.normal(size=(size + 1, size + 1))
        if kind in ("linear", "linear equation"):
            matrix[1:] = 0
        elif kind == "ball":
            matrix[1:, 1:] = matrix[1:, 1:] @ matrix[1:, 1:].T + np.eye(size)
        elif kind == "paraboloid":
            matrix[1:, 1:] = np.outer(matrix[1, 1:], matrix[1, 1:])
        elif kind == "pair":
            k, pairs = pairs % (size // 2), pairs + 1
            matrix = np.outer(np.eye(size + 1)[1 + 2 * k], np.eye(size + 1)[2 + 2 * k])
        value = v @ matrix @ v
        exact = kind == "pair" or kind.endswith("equation")
        rows.append((matrix, value, value) if exact else (matrix, -math.inf, value + rng.uniform(0.1, 1)))
    return make_problem(rng.normal(size=(size + 1, size + 1)), lower, upper, rows, integer)


def rectifier_problem(seed, size, count):
    """Maximise a convex quadratic of y = max(0, affine(u)) over a ball, written with y (y - affine) = 0."""
    rng, model = np.random.default_rng(seed), Model()
    u = model.add_variables(size, lower=-1, upper=1, name="u")
    y = model.add_variables(count, lower=0, upper=10, name="y")
    weights, shifts = rng.normal(size=(count, size)), 0.3 * rng.normal(size=count)
    mixing = rng.normal(size=(2, count))
    model.add_constraint(u @ u <= 1)
    for output, affine in zip(y, weights @ u + shifts, strict=True):
        model.add_constraint(output >= affine)
        model.add_constraint(output * (output - affine) == 0)
    model.maximize((mixing @ y) @ (mixing @ y))
    return model, lambda points: ((np.maximum(points @ weights.T + shifts, 0) @ mixing.T) ** 2).sum(axis=1)


def box_optimum(problem):
    """The best stationary point of any face of the unit box."""
    terms, size = problem.objective, problem.size
    matrix = np.zeros((size + 1, size + 1))
    matrix[terms.first + 1, terms.second + 1] = terms.coefficient
    matrix, best = matrix + matrix.T, math.inf
    for face in itertools.product((0.0, 1.0, math.nan), repeat=size):
        v = np.append(1.0, face)
        free = np.isnan(v)
        v[free] = np.linalg.solve(matrix[np.ix_(free, free)], -matrix[np.ix_(free, ~free)] @ v[~free])
        if ((v >= 0) & (v <= 1)).all():
            best = min(best, problem.value(v[1:]))
    return best


def scip_optimum(problem):
    """An optimal point."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("numerics/feastol", 1e-8)
    model.setParam("limits/gap", 1e-6)
    bounds = zip(problem.lower, problem.upper, problem.integer, strict=True)
    x = [model.addVar(lb=low, ub=high, vtype="I" if whole else "C") for low, high, whole in bounds]

    def function(terms, row):
        factors, chosen = [*x, 1.0], np.flatnonzero(terms.row == row)
        return pyscipopt.quicksum(
            float(terms.coefficient[k]) * factors[terms.first[k]] * factors[terms.second[k]] for k in chosen
        )

    for row, (low, high) in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
        body = function(problem.rows, row)
        model.addCons(body == high if low == high else body <= high)
    level = model.addVar(lb=None)
    model.addCons(function(problem.objective, 0) <= level)
    model.setObjective(level)
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit")
    return np.array([model.getVal(variable) for variable in x])
