"""The check of a dual point, from which every bound of this relaxator comes.

Given z in K, take the matrix rows of w from z, so that the dual matrices are PSD on the whole box. Then
`cost - B'w` lists, for each y_i, the coefficients of a polynomial s_i(d), and the objective is at least
`s_0(d) + sum_i y_i s_i(d)` at every feasible point. P'z is a sum of polynomials that are nonnegative on
the box, so s_i is at least its constant part less the residual. A deficit is charged against y_i's bound.
"""

import numpy as np

from bnbqcqp.backends.cones import Cones, invert
from bnbqcqp.backends.vectors import Sparse, add_lines, assign, clear
from bnbqcqp.relaxations.cover.layout import GROUPS, INEQUALITIES, VARIABLES, Blocks
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel

# Where two iterates of a method coincide, no dual point has room to spare. So for a y_i without a bound, a
# deficit this small beside the largest cost is accepted. It is still charged, as if y_i were this large, or
# this many times its estimate.
DUAL_TOLERANCE = 1e-6
LARGE_Y = 1e3
ESTIMATE_MARGIN = 10.0
# The rounding error of a sum, beside the sum of its terms' sizes.
ROUNDING = 2e-15


@kernel
def certify(
    blocks: Blocks,
    cones: Cones,
    rows: Sparse,
    coupling: Sparse,
    cost: Floats,
    ceiling: Floats,
    x: Floats,
    w: Floats,
    z: Floats,
    minorant: Floats,
) -> float:
    """A bound on the objective in the box, or -inf. The largest cost is at most 1.

    With a finite bound, the objective is also at least the polynomial `minorant`, in block 0's monomials.
    """
    table, (start, index, value) = blocks.table, coupling
    if not invert(cones, z, np.empty(len(z)), np.empty(len(z))):
        return -np.inf
    nonnegative, dual = np.empty(len(x)), np.empty(len(w))
    clear(nonnegative)
    add_lines(rows, z, 1.0, nonnegative)
    assign(dual, 1.0, w)
    for column in range(table[blocks.moment_blocks, VARIABLES], len(x)):
        dual[len(w) - len(x) + column] = nonnegative[column]
    bound, charges = 0.0, 0.0
    for block in range(blocks.moment_blocks - 1, -1, -1):
        first, is_free = table[block, VARIABLES], table[block, INEQUALITIES] == table[block + 1, INEQUALITIES]
        margin = 0.0
        for group in range(table[block, GROUPS], table[block + 1, GROUPS]):
            least = np.inf
            for row in range(blocks.groups[group], blocks.groups[group + 1]):
                least = min(least, z[row])
            margin += least * (blocks.groups[group + 1] - blocks.groups[group])
        for column in range(first, table[block + 1, VARIABLES]):
            slack, terms = cost[column], abs(cost[column]) + abs(nonnegative[column])
            for entry in range(start[column], start[column + 1]):
                slack -= value[entry] * dual[index[entry]]
                terms += abs(value[entry] * dual[index[entry]])
            residual = slack - nonnegative[column]
            margin += (residual if column == first and not is_free else -abs(residual)) - ROUNDING * terms
            if block == 0:
                minorant[column] = slack
                minorant[0] += (w[0] - charges if column == 0 else 0.0) - ROUNDING * terms
        if block == 0:
            bound = w[0] + margin - charges
        elif not margin >= 0:
            estimate = max(LARGE_Y, ESTIMATE_MARGIN * abs(x[first])) if margin >= -DUAL_TOLERANCE else np.inf
            charges -= margin * (estimate if estimate < ceiling[block] else ceiling[block])
    return bound if abs(bound) < np.inf else -np.inf
