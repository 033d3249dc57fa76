"""Time each way of stating a problem, beside gurobipy, at several numbers of terms.

    python bench/reading.py [--terms 1000 100000 1000000] [--ways lp mps ...] [--shapes rows dense]

Every way states the same problem, and is timed in CPU seconds until it has a `Problem`, which is compared
with the original. Gurobi's time is that of reading the same file, where it knows the format, and else the LP
file. For `cvxpy` and `gurobipy` it is that of building the model from the matrices. For `pyomo`, both times
include Pyomo's writing of the file: NL for us, and LP for Gurobi. Gurobi needs no licence for any of this.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gurobipy as gp
import numpy as np
from scipy import sparse

import bnbqcqp
from bnbqcqp.interop import from_cvxpy, from_gurobi

WAYS = ("lp", "lp-gurobi", "mps", "qplib", "nl", "pyomo", "cvxpy", "gurobipy")
SHAPES = ("rows", "dense")
SHORT_ROW = 10


class Data(NamedTuple):
    """Minimise x'Qx + c'x subject to A x <= b and -1 <= x <= 2."""

    Q: Any
    c: Any
    A: Any
    b: Any


def make_data(shape: str, terms: int) -> Data:
    """`rows` has many short rows. `dense` has half of its terms in long rows, and half in the objective."""
    random = np.random.default_rng(terms)
    if shape == "rows":
        size = terms // (SHORT_ROW + 2)
        A = sparse.random_array((size, size), density=SHORT_ROW / size, rng=random)
        Q = sparse.diags_array(random.normal(size=size - 1), offsets=1)
    else:
        size = round(terms**0.5)
        A, Q = random.normal(size=(size // 2, size)), np.triu(random.normal(size=(size, size)))
    return Data(sparse.csr_array(Q), random.normal(size=size), sparse.csr_array(A), random.random(A.shape[0]))


def in_gurobipy(data: Data, env: Any) -> Any:
    model = gp.Model(env=env)
    x = model.addMVar(len(data.c), -1, 2)
    model.setObjective(x @ data.Q @ x + data.c @ x)
    model.addConstr(data.A @ x <= data.b)
    model.update()
    return model


def in_cvxpy(data: Data) -> Any:
    import cvxpy as cp

    x = cp.Variable(len(data.c), bounds=[-1, 2])
    cost = cp.quad_form(x, (data.Q + data.Q.T) / 2) + data.c @ x
    return cp.Problem(cp.Minimize(cost), [data.A @ x <= data.b])


def in_pyomo(data: Data) -> Any:
    import pyomo.environ as pyo

    model, Q, rows = pyo.ConcreteModel(), data.Q.tocoo(), data.A.tolil()
    x = model.x = pyo.Var(range(len(data.c)), bounds=(-1, 2))
    products = zip(Q.data.tolist(), Q.row.tolist(), Q.col.tolist(), strict=True)
    linear = sum(c * x[j] for j, c in enumerate(data.c.tolist()))
    model.cost = pyo.Objective(expr=sum(q * x[i] * x[j] for q, i, j in products) + linear)
    model.rows = pyo.ConstraintList()
    for columns, values, side in zip(rows.rows, rows.data, data.b.tolist(), strict=True):
        if columns:
            model.rows.add(sum(a * x[j] for a, j in zip(values, columns, strict=True)) <= side)
    return model


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """The least of several runs, if they are short."""
    times: list[float] = []
    while sum(times) < 0.3 and len(times) < 5:
        began = time.process_time()
        value = function()
        times.append(time.process_time() - began)
    return value, min(times)


def contenders(
    way: str, data: Data, problem: bnbqcqp.Problem, folder: Path, env: Any
) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """Our way in, and Gurobi's."""
    if way == "gurobipy":
        model = in_gurobipy(data, env)
        return lambda: from_gurobi(model), lambda: in_gurobipy(data, env)
    if way == "cvxpy":
        return lambda: from_cvxpy(in_cvxpy(data)), lambda: in_gurobipy(data, env)
    ours = folder / f"problem.{'nl' if way == 'pyomo' else way.removesuffix('-gurobi')}"
    theirs = ours if ours.suffix in (".lp", ".mps") else folder / "problem.lp"
    if way == "pyomo":
        model = in_pyomo(data)
        return (
            lambda: bnbqcqp.read(model.write(str(ours))[0]),
            lambda: gp.read(model.write(str(theirs))[0], env),
        )
    if way == "lp-gurobi":
        in_gurobipy(data, env).write(str(ours))
    else:
        bnbqcqp.write(problem, theirs)
    if way == "nl":
        in_pyomo(data).write(str(ours))
    elif way == "qplib":
        bnbqcqp.write(problem, ours)
    return lambda: bnbqcqp.read(ours), lambda: gp.read(str(theirs), env)


def coefficients(problem: bnbqcqp.Problem) -> Any:
    return np.sort(np.concatenate([part.coefficient for part in problem.parts]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--terms", type=int, nargs="+", default=[1_000, 100_000, 1_000_000])
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    arguments = parser.parse_args()
    print("| terms | shape | way | bnbqcqp (s) | Gurobi (s) | ratio |\n|---|---|---|---|---|---|")
    with gp.Env(params={"OutputFlag": 0}) as env, tempfile.TemporaryDirectory() as folder:
        for terms in arguments.terms:
            for shape in arguments.shapes:
                data = make_data(shape, terms)
                problem = bnbqcqp.from_matrices(
                    Q=data.Q, c=data.c, A=data.A, row_upper=data.b, lower=-1, upper=2
                )
                for way in arguments.ways:
                    ours, theirs = contenders(way, data, problem, Path(folder), env)
                    (stated, seconds), (_, peer) = timed(ours), timed(theirs)
                    np.testing.assert_allclose(coefficients(stated), coefficients(problem), atol=1e-9)
                    cells = [
                        f"{terms:,}",
                        shape,
                        way,
                        f"{seconds:.3g}",
                        f"{peer:.3g}",
                        f"{seconds / peer:.1f}",
                    ]
                    print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
