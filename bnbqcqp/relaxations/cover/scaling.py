"""Units in which a parametric program is well scaled.

The interior-point method is indifferent to units but for its start, which suits data and solutions of size 1.
Least squares in logarithms level the coefficients, whatever units they came in. That gives a tiny stray
coefficient too much say, so rounds of Ruiz's method then bring each row's and column's largest entry to 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bnbqcqp.backends.parametric import ParametricProgram
from bnbqcqp.support.arrays import Floats

RUIZ_ROUNDS = 8
# Units that no coefficient determines stay near 1.
RIDGE = 1e-9


class Scaling(NamedTuple):
    """Row r is multiplied by `rows[r]`, and y_i is counted in units of `y[i]`."""

    rows: Floats
    y: Floats


def equilibrate(program: ParametricProgram, sizes: Floats) -> Scaling:
    """For a cover whose variables have about these sizes."""
    count, scalars = len(program.free), program.scalar_rows
    terms = np.abs(program.terms_at(sizes, np.ones(count)))
    entries = sparse.coo_array((terms, (program.row, program.variable)), (program.rows, count))
    entries.sum_duplicates()
    # The objective's constant says nothing about sizes.
    kept = (entries.data > 0) & np.isfinite(entries.data) & (entries.row + entries.col > 0)
    row, variable, logs = entries.row[kept], entries.col[kept], np.log(entries.data[kept])
    # A row has two halves, so that a matrix is scaled by a congruence.
    halves = np.hstack([np.tile(np.arange(scalars), (2, 1)), scalars + np.array(program.sides)])
    first_y = scalars + sum(program.psd)
    owners, unknowns = np.vstack([halves[:, row], first_y + variable]), first_y + count
    weights = np.vstack([np.full((2, len(row)), 0.5), variable > 0])
    system = sparse.csr_array(
        (weights.ravel(), (np.tile(np.arange(len(row)), 3), owners.ravel())), (len(row), unknowns)
    )
    normal = sparse.csc_array(system.T @ system + RIDGE * sparse.eye_array(unknowns))
    units = spsolve(normal, -system.T @ logs)
    for _ in range(RUIZ_ROUNDS):
        largest = np.full(unknowns, -np.inf)
        np.maximum.at(largest, owners.ravel(), np.tile(logs + system @ units, 3))
        units -= 0.5 * np.nan_to_num(largest, neginf=0.0)
        units[:first_y] += units[first_y]
        units[first_y:] -= units[first_y]
    return Scaling(np.exp(units[halves].mean(axis=0)), np.exp(units[first_y:]))
