"""Which products of sums would lose digits if they were multiplied out."""

from typing import NamedTuple

import numpy as np

from bnbqcqp.certify.ranges import times
from bnbqcqp.lifting.columns import Box
from bnbqcqp.lifting.polynomials import SMALLEST
from bnbqcqp.lifting.products import Products
from bnbqcqp.lifting.terms import Terms, distinct
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats, Ints

# Terms may cancel by this factor. Their rounding then stays 500 times below the default tolerance.
MOST_CANCELLATION = 2.0**24
# Products of three numbers of so many bits, and sums of thousands of those, are exact.
SHORT_BITS = 12
# The most variables of a fit whose eigenvalues are worth their time.
LARGEST_FIT = 2000


class Cancellation:
    """Function k must keep the digits of numbers like `levels[k]`."""

    def __init__(self, products: Products, levels: Floats) -> None:
        plain, left, is_square = products.plain, products.left, products.is_square
        # A product must not drown the function's squares and plain products either.
        terms = plain.select((plain.first != ONE) & (plain.coefficient != 0))
        levels = _extreme(np.minimum, terms.row, np.abs(terms.coefficient), levels)
        squares = np.abs(products.weight) * _largest_coefficients(left) ** 2
        chosen = is_square & (squares > 0)
        self._levels = _extreme(np.minimum, products.row[chosen], squares[chosen], levels)
        self.has_only_squares = products.count_by_function(~is_square) == 0

    def loses_digits(self, products: Products, box: Box) -> Flags:
        left = _Sizes.of(products.left, box)
        right = left if products.right is products.left else _Sizes.of(products.right, box)
        row, weight = products.row, np.abs(products.weight)
        # If one factor keeps its digits, rounding the terms only changes the other's data in the last place.
        cancels = (left.cancelling > 0) & (right.cancelling > 0)
        # A wide box alone is no reason where nothing is rounded. Nor is it in a form such as r' W r, whose
        # convexity would be lost with a variable for each factor.
        is_exact = left.is_short & right.is_short & _is_short(weight)
        size, forced = left.cancelling * right.cancelling, 4 * left.forced * right.forced
        size = np.where(is_exact | ~self.has_only_squares[row], np.minimum(size, forced), size)
        unit = left.largest * right.largest
        risky = weight * np.maximum(size, unit) > MOST_CANCELLATION * self._levels[row]
        risky = cancels & (risky | (size > MOST_CANCELLATION * np.minimum(unit, left.reach * right.reach)))
        for members in _fits(products, risky):
            risky[members] &= not _is_definite(products, members)
        return risky | (weight * left.smallest * right.smallest < SMALLEST)


class _Sizes(NamedTuple):
    """Of affine forms on a box."""

    cancelling: Floats  # the terms' total size, at most, where they cancel
    forced: Floats  # the terms' total size, at least
    reach: Floats  # the largest absolute value
    largest: Floats  # of the variables' coefficients
    smallest: Floats  # of all coefficients
    is_short: Flags

    @staticmethod
    def of(forms: Terms, box: Box) -> "_Sizes":
        coefficient, column = forms.coefficient, box.columns.of(forms.second)
        low, high = times(coefficient, box.lower[column], box.upper[column])
        size = np.maximum(-low, high)
        finite, unbounded = np.where(np.isinf(size), 0.0, size), forms.sum_by_row(np.isinf(size))
        # Only the other terms can cancel the largest, and only negative ones the positive.
        largest = _extreme(np.maximum, forms.row, finite, np.zeros(forms.count))
        others = forms.sum_by_row(finite) - (unbounded == 0) * largest
        opposed = np.minimum(forms.sum_by_row(np.maximum(high, 0)), forms.sum_by_row(np.maximum(-low, 0)))
        # With two unbounded variables, a rounded square is no longer convex where they run off together.
        return _Sizes(
            np.where(unbounded > 1, np.inf, 2 * np.minimum(others, opposed)),
            forms.sum_by_row(np.abs(np.clip(0.0, low, high))),
            np.maximum(-forms.sum_by_row(low), forms.sum_by_row(high)),
            _largest_coefficients(forms),
            _extreme(np.minimum, forms.row, np.abs(coefficient), np.ones(forms.count)),
            forms.sum_by_row(~_is_short(coefficient)) == 0,
        )


def _largest_coefficients(forms: Terms) -> Floats:
    sizes = np.abs(forms.coefficient) * (forms.second != ONE)
    return _extreme(np.maximum, forms.row, sizes, np.zeros(forms.count))


def _fits(products: Products, risky: Flags) -> list[Ints]:
    """The products of each function that has a risky one, and no fewer products than variables."""
    if not risky.any():
        return []
    counts = np.bincount(products.row, minlength=products.plain.count)
    is_fit = products.variables_by_function(products.left) <= np.minimum(counts, LARGEST_FIT)
    order, ends = np.argsort(products.row, kind="stable"), np.cumsum(counts)
    chosen = np.flatnonzero(is_fit & (products.count_by_function(risky) > 0))
    return [order[ends[k] - counts[k] : ends[k]] for k in chosen]


def _is_definite(products: Products, members: Ints) -> bool:
    """Whether the products' sum is nowhere much smaller than its terms, as in a fit with a residual."""
    from scipy import sparse

    forms = Terms.stack(
        [products.left.take(members).scaled(products.weight[members]), products.right.take(members)]
    )
    indices, columns = distinct(forms.second)
    if len(indices) > LARGEST_FIT:
        return False
    matrix = sparse.csr_array((forms.coefficient, (forms.row, columns)), shape=(forms.count, len(indices)))
    if 4 * matrix.nnz > np.prod(matrix.shape):
        matrix = matrix.toarray()
    left, right = matrix[: len(members)], matrix[len(members) :]
    scales = np.sqrt(abs(left * right).sum(axis=0))
    gram = sparse.csr_array(left.T @ right).toarray() / np.outer(scales, scales)
    if not np.isfinite(gram).all():
        return False
    least, most = np.linalg.eigvalsh((gram + gram.T) / 2)[[0, -1]]
    return bool(MOST_CANCELLATION * max(least, -most) > 1)


def _is_short(numbers: Floats) -> Flags:
    is_short: Flags = np.ascontiguousarray(numbers).view(np.int64) & (2 ** (53 - SHORT_BITS) - 1) == 0
    return is_short


def _extreme(operation: np.ufunc, group: Ints, values: Floats, initial: Floats) -> Floats:
    result = initial.copy()
    operation.at(result, group, values)
    return result
