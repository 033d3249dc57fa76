from dataclasses import replace

import pytest
from formats.samples import NAMES, NUMBERS, sample
from hypothesis import given
from hypothesis import strategies as st

import bnbqcqp
from bnbqcqp import InputError


@given(st.lists(NAMES, min_size=3, max_size=3, unique=True), st.tuples(NUMBERS, NUMBERS, NUMBERS))
def test_round_trip(tmp_path_factory, names, values):
    x = dict(zip(names, values, strict=True))
    result = bnbqcqp.Result(
        status="local",
        objective=1.0,
        bound=None,
        gap=None,
        x=x,
        nodes=0,
        seconds=0,
        assumptions=[],
        message="",
    )
    path = tmp_path_factory.getbasetemp() / "point.sol"
    bnbqcqp.write_solution(result, path)
    assert tuple(bnbqcqp.read_solution(path, replace(sample(), names=names))) == values


@pytest.mark.parametrize(
    "text",
    [
        "# Objective value = 3\nx3 2\nx1 1.5\nx2 0\n",
        "objective value:   3\nx1   1.5 \t(obj:3)\nx3   2 \t(obj:0)\n",
        '{"status": "optimal", "x": {"x1": 1.5, "x2": 0, "x3": 2}}',
    ],
    ids=["gurobi", "scip", "json"],
)
def test_other_writers(tmp_path, text):
    (tmp_path / "start").write_text(text, encoding="utf-16")
    assert bnbqcqp.read_solution(tmp_path / "start", sample()).tolist() == [1.5, 0, 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x1 1\nx3 1", "no value for 'x2'"),
        ("x1 1\nx2 1\nx3 1\ny 1", "no variable 'y'"),
        ("x1 1\nx1 2", "line 2: 'x1' has two values"),
        ("x1 nan", "line 1: expected a number"),
        ("x1", "line 1: expected a name and a number"),
        ("# bnbqcqp solution, format 2", "format 1 only"),
        ('{"x": null}', "the key 'x' must map"),
        ('{"x":\n', "line 1: malformed JSON"),
    ],
)
def test_bad_start(tmp_path, text, cause):
    (tmp_path / "start").write_text(text)
    with pytest.raises(InputError, match=cause):
        bnbqcqp.read_solution(tmp_path / "start", sample())
