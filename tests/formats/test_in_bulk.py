"""Reading many statements at once gives what reading them one by one gives, damaged files included."""

import math
import random
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from formats.samples import read_as

import bnbqcqp
from bnbqcqp.formats import lp_runs, mps_records, nl_stream, qplib_reader

JUNK = [
    "",
    "\n",
    "-",
    "+",
    "[",
    "]",
    ":",
    "*",
    "^",
    "/",
    "=",
    "<=",
    "2",
    "1e999",
    "nan",
    "inf",
    "1_0",
    "free",
    "end",
]
GUROBI = "\\ LP format - for model browsing.\n"


def problem():
    rng = np.random.default_rng(0)
    Q, A = rng.integers(-2, 3, (2, 7, 7)) * rng.choice([1, 0.5, 1e-7], (2, 7, 7))
    lower, upper = rng.choice([-np.inf, -1, 0, 2], 7), rng.choice([np.inf, 2], 7)
    sides = {"row_lower": upper - 3 * (lower < 0) - 9 * (upper > 2), "row_upper": upper}
    sides["row_lower"][upper > 2] = -1
    return bnbqcqp.from_matrices(Q=Q, c=A[0], A=A, row_Q={1: Q.T, 4: A}, lower=lower, upper=upper, **sides)


def text_of(folder, dialect):
    path = folder / f"clean.{dialect.removesuffix('-gurobi')}"
    if dialect == "nl":
        model = pyo.ConcreteModel()
        x = model.x = pyo.Var(range(12), bounds=(-1, 1))
        model.cost = pyo.Objective(expr=sum((k + 2) * x[k] * x[k // 2] for k in range(12)) + sum(x.values()))
        model.row = pyo.Constraint(expr=sum(x[k] * x[11 - k] for k in range(12)) - 3 * x[1] <= 1)
        model.write(str(path))
    else:
        bnbqcqp.write(problem(), path)
    return GUROBI + path.read_text().replace("+ 1 x", "+ x") if dialect == "lp-gurobi" else path.read_text()


def outcome(folder, suffix, text):
    try:
        found = read_as(folder, suffix, text)
    except bnbqcqp.InputError as error:
        return str(error)
    arrays = [found.lower, found.upper, found.integer, found.row_lower, found.row_upper]
    arrays += [
        field for part in found.parts for field in (part.row, part.first, part.second, part.coefficient)
    ]
    return found.names, found.row_names, [array.tolist() for array in arrays]


@pytest.mark.parametrize("dialect", ["lp", "lp-gurobi", "mps", "qplib", "nl"])
def test_shortcuts_change_nothing(tmp_path, monkeypatch, dialect):
    choose, suffix = random.Random(1), dialect.removesuffix("-gurobi")
    texts = [text_of(tmp_path, dialect)]
    for _ in range(60):
        pieces = re.split(r"(\s+)", texts[0])
        place = choose.randrange(len(pieces))
        pieces[place : place + choose.randrange(3)] = [choose.choice(JUNK)]
        texts.append("".join(pieces))
    monkeypatch.setattr(lp_runs, "SHORTEST_RUN", 0)
    monkeypatch.setattr(mps_records, "_INDENTED_LINES", re.compile(r"(?:\n [^\n]*){2,9}"))
    in_bulk = [outcome(tmp_path, suffix, text) for text in texts]
    monkeypatch.setattr(lp_runs, "SHORTEST_RUN", math.inf)
    monkeypatch.setattr(mps_records, "_columns", lambda _: None)
    monkeypatch.setattr(qplib_reader._Reader, "_plain_table", lambda *_: None)
    for method in ("pairs", "products"):
        monkeypatch.delattr(nl_stream._TextStream, method)
    assert not isinstance(in_bulk[0], str)
    for text, expected in zip(texts, in_bulk, strict=True):
        assert outcome(tmp_path, suffix, text) == expected, text
