"""Random small problems, and two ways to solve them that share no code with the relaxator."""

import itertools

import numpy as np
from hypothesis import reject

import bnbqcqp

KINDS = ("continuous", "integer", "mixed", "complementarity", "unbounded", "cone", "packing", "binary")
# The relaxator on its own: neither presolve nor a heuristic may do its work, or hide its faults.
ALONE = ("presolve", "cover", "shor", "convex", "heuristics")


def solve(problem, *parts, **keywords):
    keywords = {"threads": 1, "node_limit": 2000, "disable": (*ALONE, *parts), **keywords}
    return bnbqcqp.solve(problem, **keywords)


def quadratic(random, x, density=0.5):
    size = len(x)
    matrix = np.triu(random.integers(-4, 5, (size, size)) * (random.random((size, size)) < density))
    return x @ matrix @ x + random.integers(-5, 6, size) @ x


def random_problem(kind, seed):
    random, model = np.random.default_rng(seed), bnbqcqp.Model()
    size = int(random.integers(2, 4 if kind == "unbounded" else 6)) + 4 * (kind == "binary")
    lower = random.integers(-3, 2, size).astype(float)
    upper = lower + random.integers(1, 5, size)
    integer = random.random(size) < {"integer": 1, "binary": 1, "mixed": 0.5}.get(kind, 0)
    if kind in ("binary", "complementarity"):
        lower, upper = np.zeros(size), np.ones(size) if kind == "binary" else upper - lower
    free = kind == "unbounded"
    x = model.add_variables(size, None if free else lower, None if free else upper, integer)
    if free:
        factor = random.integers(-1, 2, (size, size)) + 6 * np.eye(size)
        model.add_constraint((factor @ x) @ (factor @ x) <= 100)
    if kind == "complementarity":
        model.add_constraint([x[j] * x[j + 1] == 0 for j in range(0, size - 1, 2)])
    if kind == "cone":
        head = x[0] * x[int(random.integers(2))]
        model.add_constraint(sum((y - 0.5) * (y - 0.5) for y in x[2:]) + 0.25 <= 3 * head)
    if kind == "packing":
        model.add_constraint([(x[0] - y) * (x[0] - y) + x[-1] * x[-1] >= 2 for y in x[1:-1]])
        model.add_constraint(x[0] * x[0] + 2 * x[1] * x[1] + x[-1] >= 3)
    for _ in range(random.integers(0, 4)):
        row, side = quadratic(random, x, random.choice([0, 0.5])) + 0.5 * x[0], int(random.integers(-2, 9))
        model.add_constraint(row == side if random.random() < 0.15 else row <= side + 0.25)
    model.minimize(quadratic(random, x, random.choice([0.3, 0.9])) + 1)
    return model.to_problem()


def whole_points(problem):
    """Every feasible point of a problem in bounded integers."""
    ranges = [np.arange(low, high + 1) for low, high in zip(problem.lower, problem.upper, strict=True)]
    points = [np.array(x) for x in itertools.product(*ranges)]
    rows = [problem.rows(x) for x in points]
    inside = [((problem.row_lower <= row) & (row <= problem.row_upper)).all() for row in rows]
    return list(itertools.compress(points, inside))


def reference_point(problem):
    """An optimal point by brute force or from SCIP, or None if the problem is infeasible."""
    if problem.integer.all():
        return min(whole_points(problem), key=problem.value, default=None)
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams(
        {"numerics/feastol": 1e-7, "limits/absgap": 1e-5, "limits/gap": 1e-5, "limits/nodes": 2000}
    )
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    model.setParam("nlp/disable", True)
    # This box holds every other box, and the ellipsoid around the free variables.
    x = [
        model.addVar(lb=max(low, -4), ub=min(high, 6), vtype="I" if whole else "C")
        for low, high, whole in zip(problem.lower, problem.upper, problem.integer, strict=True)
    ]

    def functions(part):
        sums, factors = [pyscipopt.Expr() for _ in range(part.count)], [*x, 1.0]
        for row, i, j, value in zip(part.row, part.first, part.second, part.coefficient, strict=True):
            sums[row] = sums[row] + float(value) * factors[i] * factors[j]
        return sums

    for row, low, high in zip(functions(problem.rows), problem.row_lower, problem.row_upper, strict=True):
        model.addCons(row == low if low == high else row <= high if high < np.inf else row >= low)
    objective = model.addVar(lb=None)
    model.addCons(functions(problem.objective)[0] <= objective)
    model.setObjective(objective)
    model.optimize()
    if model.getStatus() not in ("optimal", "gaplimit", "infeasible"):
        reject()
    return None if model.getStatus() == "infeasible" else np.array([model.getVal(y) for y in x])


def assert_agrees(result, problem, point):
    if point is None:
        assert result.status == "infeasible"
        return
    value = problem.value(point)
    assert result.status == "optimal"
    assert result.bound <= value + 1e-5 * (1 + abs(value))
    assert abs(result.objective - value) <= 2e-4 * (1 + abs(value))
