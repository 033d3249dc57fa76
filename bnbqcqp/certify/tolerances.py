"""The tolerances that several checks share. One that a single check uses stands beside that check.

Each is a share of the terms that it is compared with, so none depends on the units of a variable or a row.
"""

from typing import Any

# A short computation in double precision errs by less than this share of the size of its terms.
ROUNDING = 2e-15


def sum_error(count: Any) -> Any:
    """The same share for a sum of `count` products, in the worst case. `count` may be an array."""
    return ROUNDING + count * 2.0**-52


# A sum below this share of its own terms may be a zero that rounding has blurred. That is never assumed: such
# a sum is only worth the exact tests of `remainders` and `rational`.
CANCELLATION = 1e-13

# What is left of a cancelled sum after several rounded steps stays below this share of its terms. No jump,
# such as calling a factor positive, rests on less. This only withholds claims.
STRAY = 1e-11

# A box is not called empty for a row that it misses by less than this, in the row's own units, since such a
# point counts as feasible. This only withholds claims.
NEAR_MISS = 1e-7
