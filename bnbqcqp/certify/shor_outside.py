"""The part of a Shor bound that comes from the variables outside the moment matrix.

They add cost's to the objective and B s to the rows. With the rows' multipliers y, the Lagrangian gains
(cost - B'y)'s, whose least value on the box is the bound of an LP with the rows B s >= 0, or = 0.
"""

from dataclasses import replace

import numpy as np

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.certify.linear import dual_bound
from bnbqcqp.certify.shor_bound import Certificate
from bnbqcqp.certify.tolerances import ROUNDING, sum_error
from bnbqcqp.support.arrays import Floats


def with_linear_part(
    certificate: Certificate,
    program: LinearProgram,
    duals: Floats,
    point: Floats,
    weight: float,
    scale: float,
) -> Certificate:
    """`certificate` came from the same multipliers. `scale` is that of the objective."""
    part = scale * dual_bound(program, weight, duals, point).value
    bound = certificate.bound + part - ROUNDING * (abs(certificate.bound) + abs(part))
    return replace(certificate, bound=bound)


def highest_cost(program: LinearProgram) -> float:
    """A value that cost's does not pass on the box, which holds 0."""
    used = program.cost != 0
    sides = np.where(program.cost > 0, program.upper, program.lower)[used]
    return float(program.cost[used] @ sides) * (1 + sum_error(len(sides)))
