"""The tolerances that several checks share. One that a single check uses stands beside that check.

Each is a share of the terms that it is compared with, so none depends on the units of a variable or a row.
"""

from typing import Any

# A short computation in double precision errs by less than this share of the size of its terms.
ROUNDING = 2e-15


def sum_error(count: Any) -> Any:
    """The same share for a sum of `count` products, in the worst case. `count` may be an array."""
    return ROUNDING + count * 2.0**-52


# A sum below this share of the size of its own terms counts as zero. A claim that uses this is exact for
# coefficients changed by that share. It is all that is forgiven on a variable that has no bound.
CANCELLATION = 1e-13

# A box is not called empty for a row that it misses by less than this, in the row's own units, since such a
# point counts as feasible. This only withholds claims.
NEAR_MISS = 1e-7
