import numpy as np
import pytest
from formats.samples import INF, MPS, meaning, read_as, sample, terms

from bnbqcqp import InputError
from bnbqcqp.certify.feasibility import is_feasible


def small(rest="", kind="G", marked=False):
    x = " M 'MARKER' 'INTORG'\n x c 1\n M 'MARKER' 'INTEND'" if marked else " x c 1"
    return f"NAME\nROWS\n N obj\n {kind} c\nCOLUMNS\n{x}\n y obj 0\nRHS\n r c 2\n{rest}\nENDATA\n"


@pytest.mark.parametrize(
    ("section", "in_objective", "in_row"),
    [
        ("QUADOBJ\n x x 2\n x y 3", {(0, 0): 1, (0, 1): 3}, {}),
        ("QUADOBJ\n x y 1\n y x 1\n y x 1", {(0, 1): 3}, {}),
        ("QSECTION obj\n x x 2\n y x 3", {(0, 0): 1, (0, 1): 3}, {}),
        ("QMATRIX\n x x 2 y 3\n y x 3", {(0, 0): 1, (0, 1): 3}, {}),
        ("QSECTION c\n x x 2\n y x 3", {}, {(0, 0): 1, (0, 1): 3}),
        ("QCMATRIX c\n x x 2\n x y 3\n y x 3", {}, {(0, 0): 2, (0, 1): 6}),
    ],
)
def test_quadratic_sections(tmp_path, section, in_objective, in_row):
    problem = read_as(tmp_path, "mps", small(section))
    assert (terms(problem.objective), terms(problem.rows)) == (in_objective, {(-1, 0): 1} | in_row)


@pytest.mark.parametrize(
    ("kind", "width", "sides"), [("G", -3, (2, 5)), ("L", 3, (-1, 2)), ("E", 3, (2, 5)), ("E", -3, (-1, 2))]
)
def test_ranges(tmp_path, kind, width, sides):
    problem = read_as(tmp_path, "mps", small(f"RANGES\n r c {width}", kind))
    assert (problem.row_lower[0], problem.row_upper[0]) == sides


@pytest.mark.parametrize(
    ("bounds", "marked", "domain"),
    [
        ("", True, (0, 1, True)),
        (" LO b x 2", True, (2, INF, True)),
        (" UP b x -2", False, (-INF, -2, False)),
        (" LO b x 0\n UP b x -2", False, (0, -2, False)),
        (" MI b x\n UP b x 1D1", False, (-INF, 10, False)),
        (" UP x 1e30\n LI x -1", False, (-1, INF, True)),
        (" BV b x 1", False, (0, 1, True)),
        (" BV x", False, (0, 1, True)),
        (" FX b x 3", False, (3, 3, False)),
    ],
)
def test_bounds(tmp_path, bounds, marked, domain):
    problem = read_as(tmp_path, "mps", small(f"BOUNDS\n{bounds}", marked=marked))
    assert (problem.lower[0], problem.upper[0], problem.integer[0]) == domain


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
        ("OBJSENSE\n    MAX", "OBJSENSE\nMAX"),
        ("ROWS\n", "OBJNAME\n obj\nROWS\n N  other\n"),
        ("    rhs  ", "         "),
        ("\n    ", "\n"),
        ("\n", "\n  "),
        ("NAME          sample\n", ""),
        ("rhs       c2        1", "rhs       c2        1              $ a comment"),
    ],
)
def test_dialects(tmp_path, old, new):
    assert meaning(read_as(tmp_path, "qps", MPS.replace(old, new))) == meaning(sample())


def test_fixed_format_may_have_spaces_in_names(tmp_path):
    problem = read_as(
        tmp_path, "mps", MPS.replace("x1 ", "x 1").replace("c1 ", "c 1").replace("c1\n", "c 1\n")
    )
    assert meaning(problem) == meaning(sample())
    assert (problem.names[0], problem.row_names[0]) == ("x 1", "c 1")


@pytest.mark.parametrize(
    ("rest", "feasible", "infeasible"),
    [
        ("SOS\n S1 SOS s 1\n  x 1\n  y 2", (2, 0), (2, 1)),
        ("SOS\n S1 s\n  x:1\n  s y:2", (2, 0), (2, 1)),
        ("BOUNDS\n LO b y 2\n SC b y 4", (2, 0), (2, 1)),
        ("BOUNDS\n BV b y\nINDICATORS\n IF c y 1", (0, 0), (0, 1)),
    ],
)
def test_logical_constraints_keep_their_meaning(tmp_path, rest, feasible, infeasible):
    problem = read_as(tmp_path, "mps", small(rest))
    assert is_feasible(problem, np.array(feasible, dtype=float))
    assert not is_feasible(problem, np.array(infeasible, dtype=float))


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        (" r d 1", "10: the row 'd' is not in 'ROWS'"),
        (" r c one", "10: expected a number, not 'one'"),
        (" other c 1", "10: a second RHS set, 'other', is not supported"),
        ("BOUNDS\n UP b z 1", "11: the variable 'z' is not in 'COLUMNS'"),
        ("BOUNDS\n UP b x", "11: expected a bound type, a set name, a variable and a number"),
        ("BOUNDS\n XX b x 1", "11: the bound type 'XX' is not supported"),
        ("QMATRIX\n x y 1", "11: a QMATRIX or QCMATRIX must be symmetric"),
        ("QCMATRIX", "10: 'QCMATRIX' needs the name of a row"),
        ("CSECTION k 0.0 QUAD", "10: the section 'CSECTION' is not supported"),
        ("PWLCON", "10: the section 'PWLCON' is not supported"),
        ("ENDATA\nBOUNDS", "11: expected nothing after 'ENDATA'"),
    ],
)
def test_error_gives_file_line_and_cause(tmp_path, rest, cause):
    with pytest.raises(InputError, match=rf"problem\.mps, line {cause}"):
        read_as(tmp_path, "mps", small(rest))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("RANGES", "    rhs       c1        11\nRANGES", "the row 'c1' has two different right-hand sides"),
        ("BOUNDS", "    rng       c2        4\nBOUNDS", "the row 'c2' has two different ranges"),
        ("    MAX", "    MAX\n    MIN", "the objective has two different senses"),
        ("* the sample\nNAME          sample\nOBJSENSE\n    MAX", "*SENSE:Maximize", "only a comment says"),
    ],
)
def test_what_readers_would_take_in_different_ways_is_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_as(tmp_path, "mps", MPS.replace(old, new))


def test_long_number_in_the_last_field_of_fixed_mps_is_read_whole(tmp_path):
    entry = "    my x      obj       1              c         1.23456789012e+05"
    text = f"ROWS\n N  obj\n L  c\nCOLUMNS\n{entry}\nENDATA"
    assert read_as(tmp_path, "mps", text).rows.coefficient.tolist() == [123456.789012]
