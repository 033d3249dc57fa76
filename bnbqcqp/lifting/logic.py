"""Special ordered sets, as products that vanish."""

import math

import numpy as np

from bnbqcqp.support.arrays import Ints
from bnbqcqp.support.errors import InputError

# A special ordered set takes a row for each pair of its members.
MAX_SOS_ROWS = 200_000


def sos_pairs(count: int, kind: int) -> tuple[Ints, Ints]:
    """The positions of the pairs with a zero, if at most `kind` adjacent members of `count` are nonzero."""
    if kind not in (1, 2):
        raise InputError(f"SOS sets of type {kind!r} are not supported: the types are 1 and 2")
    if math.comb(count, 2) > MAX_SOS_ROWS:
        raise InputError(f"the SOS set has more pairs of members than the limit of {MAX_SOS_ROWS}")
    first, second = np.triu_indices(count, kind)
    return first, second
