import numpy as np
import pytest
from formats.samples import NL, read_as, terms

from bnbqcqp import InputError
from bnbqcqp.certify.feasibility import is_feasible, snap
from bnbqcqp.formats import nl_expressions


def small(objective, before="", bounds="3,3", rows=0):
    header = f"g3 1 1 0,2 {rows} 1 0 0,0 1,0 0,0 2 0,0 0 0 1,0 0 0 0 0,0 0,0 0,0 0 0 0 0"
    return f"{header},{before},O0 0,{objective},b,{bounds}".replace(",", "\n")


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("o1,v0,o3,v1,n4", {(-1, 0): 1, (-1, 1): -0.25}),
        ("o5,o0,v0,s1,n2", {(-1, -1): 1, (-1, 0): 2, (0, 0): 1}),
        ("o2,o5,n2,l3,o77,v1", {(1, 1): 8}),
        ("o0,o5,v0,n1,o5,v1,n0", {(-1, -1): 1, (-1, 0): 1}),
        ("o0," * 5000 + "v0," * 5000 + "v1", {(-1, 0): 5000, (-1, 1): 1}),
    ],
    ids=range(5),
)
def test_expressions(tmp_path, objective, expected):
    assert terms(read_as(tmp_path, "nl", small(objective)).objective) == expected


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        ("o2,v0,o2,v0,v1", -12),
        ("o5,o0,v0,v1,n5", -1),
        ("o76,v0,n-2", 0.25),
        ("o3,v0,o15,v1", 2 / 3),
        ("o39,o0,o77,v1,n7", 4),
        ("o1,o12,3,v0,v1,n1,o11,2,v0,v1", 5),
    ],
)
def test_what_is_not_quadratic_is_lifted(tmp_path, objective, value):
    problem = read_as(tmp_path, "nl", small(objective))
    assert problem.value(snap(problem, np.r_[2, -3, np.zeros(problem.size - 2)])) == pytest.approx(value)


def test_defined_variable_may_be_used_twice(tmp_path):
    problem = read_as(tmp_path, "nl", small("o54,3,v2,v0,o2,v2,v1", before="V2 1 0,0 3,n1"))
    assert terms(problem.objective) == {(-1, -1): 1, (-1, 0): 4, (-1, 1): 1, (0, 1): 3}


@pytest.mark.parametrize("bounds", [(0, np.inf), (-np.inf, 2), (0, 2), (-np.inf, np.inf)])
def test_complementarity(tmp_path, bounds):
    text = small("n0", "C0,n0,J0 1,1 1,r,5 1 1", f"0 {bounds[0]} {bounds[1]},3", rows=1)
    problem = read_as(tmp_path, "nl", text)
    for x in (0.0, 1.0, 2.0):
        for body in (-1.0, 0.0, 1.0):
            holds = body == 0 or x == bounds[body < 0]
            assert is_feasible(problem, np.array([x, body])) == holds


def test_ordered_set_in_suffixes_is_not_skipped(tmp_path):
    problem = read_as(tmp_path, "nl", small("n0", "S0 2 sosno,0 1,1 1,S4 2 ref,0 0.5,1 1.5"))
    assert is_feasible(problem, np.array([0.0, 1.0]))
    assert not is_feasible(problem, np.array([1.0, 1.0]))


def test_names_come_from_the_files_beside_it(tmp_path):
    (tmp_path / "problem.col").write_text("a\nb[1]\nc\n")
    (tmp_path / "problem.row").write_text("first\nsecond\ncost\n")
    problem = read_as(tmp_path, "nl", NL)
    assert (problem.names, problem.row_names) == (("a", "b[1]", "c"), ("first", "second"))
    (tmp_path / "problem.col").write_text("a\n")
    with pytest.raises(InputError, match=r"problem\.col: it has 1 names"):
        read_as(tmp_path, "nl", NL)


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        ("o44,v0", "13: the operator 'exp' \\(o44\\) is not supported"),
        ("o5,v0,n2000", "15: the exponent 2000"),
        ("o5,n2,v0", "15: a variable exponent is not supported"),
        ("o3,v0,n0", "15: cannot divide an expression by zero"),
        ("v7", "13: the variable v7 is not defined"),
        ("n0,L0", "14: the segment 'L' is not supported"),
    ],
)
def test_error_gives_file_line_and_cause(tmp_path, objective, cause):
    with pytest.raises(InputError, match=rf"problem\.nl, line {cause}"):
        read_as(tmp_path, "nl", small(objective))


def test_expansion_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(nl_expressions, "MAX_EXPANDED_TERMS", 1)
    with pytest.raises(InputError, match="more terms than the limit of 1"):
        read_as(tmp_path, "nl", small("o77,o0,v0,v1"))


def test_suffix_is_skipped_only_if_it_is_known_to_be_advice(tmp_path):
    assert read_as(tmp_path, "nl", small("v0", "S0 1 priority,0 1")).size == 2
    with pytest.raises(InputError, match="the suffix 'lbpen' is not supported"):
        read_as(tmp_path, "nl", small("v0", "S4 1 lbpen,0 1"))


def test_second_list_of_bounds_does_not_replace_the_first(tmp_path):
    with pytest.raises(InputError, match="the segment b appears twice"):
        read_as(tmp_path, "nl", small("v0", "b,2 1,2 1"))
