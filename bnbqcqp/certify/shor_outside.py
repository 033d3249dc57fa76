"""The part of a Shor bound that comes from the variables s outside the moment matrix V.

Let w_i be row i's part in V, so that the row says w_i + b_i's >= 0, or = 0. For any multipliers y,

    objective = (its part in V  -  y'w)  +  (cost's + y'w).

`shor_bound.certify` bounds the first bracket. The second is at least the value of an LP in s and w, with
those rows and with |w_i| at most the sum of its terms' sizes. Its own multipliers are y, or very nearly.
"""

from dataclasses import replace

import numpy as np

from bnbqcqp.backends.highs import LinearProgram
from bnbqcqp.certify.shor_bound import Certificate, MomentProgram
from bnbqcqp.certify.tolerances import ROUNDING, sum_error
from bnbqcqp.support.arrays import Floats


def linear_part(moments: MomentProgram, outside: LinearProgram, y: Floats, weight: float) -> LinearProgram:
    """That LP. `outside` has the costs, the box and the rows of s alone."""
    largest, count, ends = moments.frame.largest, len(y), outside.start[1:]
    sizes = abs(moments.matrix[:count]) @ np.outer(largest, largest).ravel()
    reach = sizes * (1 + sum_error(len(largest) ** 2)) + moments.errors[1:]
    own = np.arange(count + 1, dtype=np.int32)
    return outside._replace(
        cost=np.append(weight * outside.cost, y),
        lower=np.append(outside.lower, -reach),
        upper=np.append(outside.upper, reach),
        start=outside.start + own,
        column=np.insert(outside.column, ends, len(outside.cost) + own[:-1]),
        value=np.insert(outside.value, ends, 1.0),
    )


def raised(certificate: Certificate, part: float) -> Certificate:
    """With a bound on the second bracket added, in the objective's units."""
    bound = certificate.bound + part - ROUNDING * (abs(certificate.bound) + abs(part))
    return replace(certificate, bound=bound)


def highest_cost(outside: LinearProgram) -> float:
    """A value that cost's does not pass on the box, which holds 0."""
    used = outside.cost != 0
    sides = np.where(outside.cost > 0, outside.upper, outside.lower)[used]
    return float(outside.cost[used] @ sides) * (1 + sum_error(len(sides)))
