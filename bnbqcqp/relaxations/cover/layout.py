"""A node program as arrays.

    minimise cost'x   subject to   B x = e_0,   P x in K
    maximise w_0      subject to   B'w + P'z = cost,   z in K            (its dual)

x is a row of blocks that only B couples. A moment block holds the moments of one y_i; block 0 belongs to
y_0 = 1, which row 0 of B says. A matrix block holds the triangles Z_0, ..., Z_n of one PSD constraint's
moments, with Z_0 + Z_k and Z_0 - Z_k in K. Matrix blocks come last in x, and their part of B is -I in the
last rows. K is a nonnegative orthant followed by PSD cones, each stored as a whole square.
"""

from typing import NamedTuple

from bnbqcqp.backends.vectors import Indices
from bnbqcqp.support.arrays import Ints


class Blocks(NamedTuple):
    """`table` has a row for each block and a closing one, with the columns named below.

    `rows` lists the rows of B that each moment block meets, and `place` is where each entry of B stands
    in its block's list.
    """

    table: Ints
    moment_blocks: int
    dimension: int
    rows: Indices
    place: Indices


# HEAD is the size of a block's head. The others are where its share begins: of x, the linear rows of P,
# the PSD cones, `rows`, and the storage of its factor.
HEAD, VARIABLES, INEQUALITIES, CONES, COUPLINGS, FACTOR = range(6)
