"""One problem in every format, random problems, and ways to compare problems."""

from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

import bnbqcqp
from bnbqcqp.quadratics import Quadratics

INF = np.inf

LP = """\\ the sample
Maximize
 obj: 3 x1 - x2 + [ 4 x1 ^2 - 6 x1 * x2 ] / 2 + 7
Subject To
 c1: x3 + [ x1 * x2 + 2 x2 ^2 ] <= 10
 c2: 1 <= x1 + x3 <= 4
Bounds
 -2 <= x1 <= 5
 x2 free
 x3 <= 8
Generals
 x3
End
"""

MPS = """* the sample
NAME          sample
OBJSENSE
    MAX
ROWS
 N  obj
 L  c1
 G  c2
COLUMNS
    x1        obj       3              c2        1
    x2        obj       -1
    M         'MARKER'                 'INTORG'
    x3        c1        1              c2        1
    M         'MARKER'                 'INTEND'
RHS
    rhs       obj       -7             c1        10
    rhs       c2        1
RANGES
    rng       c2        3
BOUNDS
 LO bnd       x1        -2
 UP bnd       x1        5
 FR bnd       x2
 UP bnd       x3        8
QUADOBJ
    x1        x1        4
    x1        x2        -3
QCMATRIX      c1
    x1        x2        0.5
    x2        x1        0.5
    x2        x2        2
ENDATA
"""

QPLIB = """! the sample
sample
QGQ
maximize
3 # variables
2 # constraints
2 quadratic terms
1 1 4
2 1 -6
0
2
1 3
2 -1
7 # constant
2
1 2 1 2
1 2 2 4
3
1 3 1
2 1 1
2 3 1
1.0D+20 # infinity
-1e20
1
2 1
10
1
2 4
0
2
1 -2
2 -1e20
1e20
2
1 5
3 8
0
1
3 1
0
0
0
0
0
0
0
0
"""

NL = """g3 1 1 0 # the sample
 3 2 1 1 0
 1 1
 0 0
 2 2 2
 0 0 0 1
 0 1 0 0 0
 5 2
 0 0
 0 0 0 0 0
""" + "\n".join(
    "C0,o2,v1,o0,v0,o2,n2,v1,C1,n0,O0 1,o54,3,o2,n2,o5,v0,n2,o16,o2,o2,n3,v0,v1,n7,r,1 10,0 1 4,"  # noqa: SIM905
    "b,0 -2 5,3,0 0 8,k2,2,3,J0 3,0 0,1 0,2 1,J1 2,0 1,2 1,G0 2,0 3,1 -1,".split(",")
)

TEXTS = {"lp": LP, "mps": MPS, "qplib": QPLIB, "nl": NL}


def sample():
    return bnbqcqp.from_matrices(
        Q=[[2, -3, 0], [0, 0, 0], [0, 0, 0]],
        c=[3, -1, 0],
        constant=7,
        A=[[0, 0, 1], [1, 0, 1]],
        row_Q={0: [[0, 1, 0], [0, 2, 0], [0, 0, 0]]},
        row_lower=[-INF, 1],
        row_upper=[10, 4],
        lower=[-2, -INF, 0],
        upper=[5, INF, 8],
        integer=[False, False, True],
        maximize=True,
    )


def read_as(folder, suffix, content):
    path = folder / f"problem.{suffix}"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return bnbqcqp.read(path)


def terms(functions, row=0):
    chosen = functions.row == row
    keys = zip(functions.first[chosen].tolist(), functions.second[chosen].tolist(), strict=True)
    return dict(zip(keys, functions.coefficient[chosen].tolist(), strict=True))


def less(side, constant):
    """The difference of two numbers as they are written."""
    return float(Fraction(str(side)) - Fraction(str(constant))) if abs(side) < INF else side


def meaning(problem):
    """All but names, as plain values. Rows are one-sided and sorted, so that a split range compares equal."""
    sides = []
    for row, (lower, upper) in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
        body = terms(problem.rows, row)
        constant = body.pop((-1, -1), 0.0)
        sides += [(sorted(body.items()), ">", less(lower, constant))] * int(lower > -INF)
        sides += [(sorted(body.items()), "<", less(upper, constant))] * int(upper < INF)
    domains = [problem.lower.tolist(), problem.upper.tolist(), problem.integer.tolist()]
    return problem.maximize, terms(problem.objective), domains, sorted(sides)


NUMBERS = st.one_of(
    st.integers(-5, 5).map(float), st.floats(-1e9, 1e9).filter(lambda value: abs(value) > 1e-9)
)
AWKWARD_NAMES = [
    "end",
    "st",
    "x[1]",
    "x(1)",
    "a b",
    "a_b",
    "1",
    "e5",
    "inf",
    "RHS",
    "Constant",
    "obj",
    "é",
    "",
]
NAMES = st.one_of(st.sampled_from(AWKWARD_NAMES), st.text(max_size=4))


@st.composite
def problems(draw, names=NAMES, numbers=NUMBERS):
    size, count = draw(st.integers(1, 4)), draw(st.integers(0, 3))

    def listed(elements, length, **keywords):
        return draw(st.lists(elements, min_size=length, max_size=length, **keywords))

    def functions(length):
        index = st.integers(-1, size - 1)
        entries = st.lists(st.tuples(st.integers(0, max(0, length - 1)), index, index, numbers), max_size=8)
        return Quadratics.from_terms(length, *np.reshape(draw(entries) if length else [], (-1, 4)).T)

    lowers, uppers = (st.one_of(numbers, st.sampled_from([0.0, 1.0, side])) for side in (-INF, INF))
    return bnbqcqp.Problem(
        lower=listed(lowers, size),
        upper=listed(uppers, size),
        integer=listed(st.booleans(), size),
        objective=functions(1),
        rows=functions(count),
        row_lower=listed(lowers, count),
        row_upper=listed(uppers, count),
        maximize=draw(st.booleans()),
        names=listed(names, size, unique=True),
        row_names=listed(names, count),
    )
