import numpy as np
import pytest
from formats.samples import INF, read_as, terms

from bnbqcqp import InputError
from bnbqcqp.certify.feasibility import is_feasible


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("[ 2 x ^ 2 + 4 x * y ] / 2", {(0, 0): 1, (0, 1): 2}),
        ("obj:[x^2+x*y]/2", {(0, 0): 0.5, (0, 1): 0.5}),
        ("x - [ x ^2 ] / 2", {(-1, 0): 1, (0, 0): -0.5}),
        ("[ x * x + x * y ]", {(0, 0): 1, (0, 1): 1}),
        ("3 + x + [ ] / 2 - 1", {(-1, -1): 2, (-1, 0): 1}),
        ("2x + -1.5e1y + 2 * x", {(-1, 0): 4, (-1, 1): -15}),
        ("o: x +\n[\n+2 y\n* x\n]\n/ 2", {(-1, 0): 1, (0, 1): 1}),
        ("x[0,1] + [ x[0,1] * y[a[2]]] / 2", {(-1, 0): 1, (0, 1): 0.5}),
        ("5", {(-1, -1): 5}),
        ("obj:", {}),
        ("", {}),
    ],
)
def test_objective(tmp_path, objective, expected):
    assert terms(read_as(tmp_path, "lp", f"min\n {objective}\nst\nend").objective) == expected


@pytest.mark.parametrize(
    ("row", "expected", "sides"),
    [
        ("c: [ x^2 ] =< 3", {(0, 0): 1}, (-INF, 3)),
        ("c: [ x^2 ] / 2 > -3", {(0, 0): 0.5}, (-3, INF)),
        ("a-1: x\n == + 2", {(-1, 0): 1}, (2, 2)),
        ("5 >= 2 x >= -1", {(-1, 0): 2}, (-1, 5)),
        ("c: x + 1 <= 1e30", {(-1, -1): 1, (-1, 0): 1}, (-INF, INF)),
        ("c: >= 1", {}, (1, INF)),
        ("c: 0 >= 1", {}, (1, INF)),
    ],
)
def test_row(tmp_path, row, expected, sides):
    problem = read_as(tmp_path, "lp", f"min x\nsuch that\n {row}\n -x >= -9\nend")
    assert terms(problem.rows) == expected
    assert list(zip(problem.row_lower, problem.row_upper, strict=True)) == [sides, (-9, INF)]


@pytest.mark.parametrize(
    ("text", "domain"),
    [
        ("", (0, INF, False)),
        ("bounds\n x FREE", (-INF, INF, False)),
        ("bounds\n x <= -2", (0, -2, False)),
        ("bounds\n +Infinity >= x >= -1e20", (-INF, INF, False)),
        ("bounds\n -3 <= x\n x < 4\nintegers x", (-3, 4, True)),
        ("binaries\n x\nbounds\n 1 <= x <= 5", (1, 1, True)),
        ("bound\n x = 2\nsemi-continuous\ngeneral", (2, 2, False)),
    ],
)
def test_domain(tmp_path, text, domain):
    problem = read_as(tmp_path, "lp", f"min x\n{text}\nend")
    assert (problem.lower[0], problem.upper[0], problem.integer[0]) == domain


def test_keywords_may_name_variables_and_rows(tmp_path):
    text = (
        "min\n bin + max + end\nst\n bounds: bin >= 1\nmax + end >= 2\nbounds\nmax <= 4\ngeneral\n bin\nend"
    )
    problem = read_as(tmp_path, "lp", text)
    assert (problem.names, problem.row_names) == (("bin", "max", "end"), ("bounds", "c2"))
    assert (problem.upper.tolist(), problem.integer.tolist()) == ([INF, 4, INF], [True, False, False])


def test_a_hyphen_is_part_of_a_name_only_in_gurobis_files(tmp_path):
    assert read_as(tmp_path, "lp", "min a-b\nend").names == ("a", "b")
    assert read_as(tmp_path, "lp", "\\ LP format - for model browsing.\nmin a-b\nend").names == ("a-b",)


@pytest.mark.parametrize(
    ("text", "feasible", "infeasible"),
    [
        ("sos\n s: S1:: x:1 y:2 z:3\n S1 :: x : 1", [(0, 2, 0)], [(1, 0, 1), (1, 1, 0)]),
        ("sos\n s: S2:: x:1 y:3 z:2", [(1, 0, 1), (0, 1, 1)], [(1, 1, 0)]),
        ("bounds\n 2 <= x <= 4\nsemis\n x", [(0, 0, 0), (2, 0, 0), (4, 0, 0)], [(1, 0, 0), (5, 0, 0)]),
        ("bounds\n -4 <= x <= -2\nsemi\n x", [(0, 0, 0), (-3, 0, 0)], [(-1, 0, 0), (1, 0, 0)]),
        ("st\n i: z = 1 -> x + y <= 2\nbin\n z", [(5, 5, 0), (1, 1, 1)], [(2, 1, 1)]),
        ("st\n z = 0 -> x = 2\nbin\n z", [(2, 0, 0), (1, 0, 1)], [(1, 0, 0), (3, 0, 0)]),
        ("st\n z = 0 -> x >= 2\nbin\n z", [(3, 0, 0), (1, 0, 1)], [(1, 0, 0)]),
        ("lazy constraints\n x <= 1", [(1, 0, 0)], [(2, 0, 0)]),
    ],
)
def test_logical_constraints_keep_their_meaning(tmp_path, text, feasible, infeasible):
    problem = read_as(tmp_path, "lp", f"min x + y + z\n{text}\nend")
    assert all(is_feasible(problem, np.array(x, dtype=float)) for x in feasible)
    assert not any(is_feasible(problem, np.array(x, dtype=float)) for x in infeasible)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (" c: x y <= 1", "expected '\\+', '-', '<=', '>=' or '=', not 'y'"),
        (" c: [ x * y <= 1", "expected '\\+', '-' or '\\]', not '<='"),
        (" c: [ x ^ 3 ] <= 1", "expected the exponent 2, not '3'"),
        (" c: [ x * y * x ] <= 1", "a term of degree above 2"),
        (" c: 2 [ x * y ] <= 1", "a factor in front of"),
        (" c: x <= y", "expected a number, not 'y'"),
        (" c: x <= 2 y", "the right-hand side must be one number"),
        (" c: x <= 1,5", "the right-hand side must be one number"),
        (" c: 1,5 x <= 1", "expected"),
        (" c: 1 <= x >= 0", "the two comparisons of a range"),
        (" c: 1e999 x <= 1", "the coefficient '1e999' is infinite"),
        (" c: nan x <= 1", "'nan' can be neither"),
        (" c: x <= nan", "expected a number, not 'nan'"),
        (" c: x = 1 -> y <= 1", "the indicator variable 'x' is not binary"),
        ("Delayed Rows", "the section 'Delayed Rows' is not supported"),
        ("Cones\n k: x >= y", "the section 'Cones' is not supported"),
        ("Maximize", "a second objective"),
        ("End x", "expected nothing after 'End'"),
    ],
)
def test_error_gives_file_line_and_cause(tmp_path, line, cause):
    with pytest.raises(InputError, match=rf"problem\.lp, line 4: {cause}"):
        read_as(tmp_path, "lp", f"min x\n\\ comment\nst\n{line}\nend")


@pytest.mark.parametrize("heading", ["Generls", "Cones"])
def test_unknown_section_after_a_list_of_variables_is_not_taken_for_one(tmp_path, heading):
    with pytest.raises(InputError, match=f"line 4: the section '{heading}' is not supported"):
        read_as(tmp_path, "lp", f"min x + y\nBinaries\n x\n{heading}\n y\nend")


def test_multiple_objectives_are_refused(tmp_path):
    with pytest.raises(InputError, match="'multi-objectives' is not supported"):
        read_as(tmp_path, "lp", "Minimize multi-objectives\n a: Priority=1\n x\nEnd")


@pytest.mark.parametrize(
    "formula",
    [
        "(p + q)^2",
        "2 (p + q)",
        "p * (q - 1)",
        "(p)(q)",
        "r(p + q)",
        "p/q",
        "p/2",
        "u/v",
        "abs(p)",
        "SQRT(u)",
        "max(p,q)",
        "|p|",
        "p\u00b2",
        "p\u00b7q",
        "p\u2212q",
        "\u221ap",
        "p!",
        "p%2",
        "{p}",
        "p,q",
    ],
)
def test_algebra_that_the_format_lacks_makes_no_new_variable(tmp_path, formula):
    with pytest.raises(InputError, match=r"line 4: .*(formula|parentheses)"):
        read_as(tmp_path, "lp", f"min\n p + q\nst\n c: {formula} >= 1\nend")


@pytest.mark.parametrize("section", ["bounds\n abs(p) <= 1", "bounds\n p/q <= 1", "generals\n p, q"])
def test_a_formula_is_no_name_in_a_declaration_either(tmp_path, section):
    with pytest.raises(InputError, match=r"line 3: .*formula of variables"):
        read_as(tmp_path, "lp", f"min p + q\n{section}\nend")


def test_odd_names_are_kept_where_the_file_shows_that_they_are_names(tmp_path):
    names = ("x(p,q)", "C7(2)", "p", "r\u00e9.a#1", "km/h", "max(1)", "rate%")
    text = f"min {' + '.join(names)}\nbounds\n km/h <= 3\nbinaries\n max(1)\nend"
    assert read_as(tmp_path, "lp", text).names == names


def test_stand_in_that_a_comment_explains_is_a_name(tmp_path):
    text = '\\ bnbqcqp-name-1 variable max(0) "max[0]"\nMinimize\n obj: + 1 max(0)\nEnd'
    assert read_as(tmp_path, "lp", text).names == ("max[0]",)


def test_lone_number_in_gurobis_file_is_not_guessed(tmp_path):
    text = "\\ LP format - for model browsing.\nmin\n x + 7\nbounds\n {} <= 4\nend"
    assert read_as(tmp_path, "lp", text.format(7)).names == ("x", "7")
    with pytest.raises(InputError, match=r"line 3: .*'7' may be a constant or a name"):
        read_as(tmp_path, "lp", text.format("x"))


def test_accent_may_follow_its_letter_but_not_make_a_second_variable(tmp_path):
    assert read_as(tmp_path, "lp", "min cafe\u0301\nend").names == ("cafe\u0301",)
    with pytest.raises(InputError, match="two kinds of accent"):
        read_as(tmp_path, "lp", "min cafe\u0301\nbounds\n caf\u00e9 <= 1\nend")
