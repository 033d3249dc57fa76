"""A node program as arrays.

    minimise cost'x   subject to   B x = e_0,   P x in K
    maximise w_0      subject to   B'w + P'z = cost,   z in K            (its dual)

x is a row of blocks that only B couples. A moment block holds the moments of one y_i; block 0 belongs to
y_0 = 1, which row 0 of B says. A matrix block holds the triangles Z_0, ..., Z_n of one PSD constraint's
moments, with Z_0 + Z_k and Z_0 - Z_k in K. Matrix blocks come last in x, and their part of B is -I in the
last rows. K is a nonnegative orthant followed by PSD cones, each stored as a whole square.
"""

from typing import NamedTuple

from bnbqcqp.backends.vectors import Indices, Sparse
from bnbqcqp.support.arrays import Ints


class Coupling(NamedTuple):
    """Where the entries of B go in the Schur matrix.

    Row r of B has the place `position[r]` there, which puts the multiples of one constraint side by side. So
    the places that a moment block meets lie in few *runs* of four. `runs` lists where those begin, block by
    block. Each entry of B has its `column`, and its `place` in its block's runs.
    """

    position: Indices
    runs: Indices
    column: Indices
    place: Indices


class Blocks(NamedTuple):
    """`table` has a row for each block and a closing one, with the columns named below.

    `groups` has a row for each moment m: the kind of its linear rows in P, and the places of its factors in
    the block, of which a product has two and a square one. `squares` are the other rows of P.
    """

    table: Ints
    moment_blocks: int
    dimension: int
    groups: Indices
    squares: Sparse
    coupling: Coupling


# HEAD is the size of a block's head. The others are where its share begins: of x, the linear rows of P,
# the PSD cones, the runs, and the storage of its factor.
HEAD, VARIABLES, INEQUALITIES, CONES, RUNS, FACTOR = range(6)

# The kinds of groups: 1, then 1 +- m, then 1 +- (2m - 1), then (1 +- d_k)(1 +- d_l), and for d_k^2 the
# multiples of (1 +- d_k)^2, d_k^2 and 1 - d_k^2 whose terms in 1, d_k and d_k^2 are below.
MASS, ODD, EVEN, PRODUCT, SQUARE = range(5)
SQUARE_ONE, SQUARE_SIDE, SQUARE_OWN = (0.5, 0.5, 0.0, 3.0), (1.0, -1.0, 0.0, 0.0), (0.5, 0.5, 2.0, -3.0)
