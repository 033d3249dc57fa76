"""Products of two sums, which stay factored until the box is known.

Multiplied out, (x - 5e6)^2 is a difference of terms of size 1e13, each rounded, and has no digit left below
0.01. So each product gets the first of these that keeps its digits:

1. It is multiplied out, which shows the solver all its structure.
2. It is multiplied out in new variables d = x - origin, with an origin at which a factor vanishes.
3. Each factor becomes a variable. So do factors that are too long to multiply out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnbqcqp.auxiliaries import Factored
from bnbqcqp.certify import exact
from bnbqcqp.certify.ranges import times
from bnbqcqp.lifting.columns import Columns
from bnbqcqp.lifting.graph import Graph
from bnbqcqp.lifting.polynomials import CONSTANT, FIRST_PRODUCT, SMALLEST, variable
from bnbqcqp.lifting.terms import Terms, checked_all, combinations, distinct, merged
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.clock import Clock

# Terms may cancel by this factor. Their rounding then stays 500 times below the default tolerance.
MOST_CANCELLATION = 2.0**24
# Products of three numbers of so many bits, and sums of thousands of those, are exact.
SHORT_BITS = 12
# Multiplying out may give a function this many times the terms that its factors have.
MOST_FILL = 200
# The most variables of a sum of squares whose eigenvalues are worth their time.
LARGEST_FIT = 2000


class Box(NamedTuple):
    """The bounds of each column, followed by those of the constant 1."""

    columns: Columns
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Products:
    """Functions that are `plain`, plus `weight[k] * left[k] * right[k]` in function `row[k]`."""

    plain: Terms
    row: Ints
    weight: Floats
    left: Terms
    right: Terms

    @staticmethod
    def of(graph: Graph, functions: Terms) -> "Products":
        """Of merged terms."""
        is_product = functions.second >= FIRST_PRODUCT
        chosen = functions.select(is_product & (functions.coefficient != 0))
        plain = functions.select(~is_product) if is_product.any() else functions
        return Products(plain, chosen.row, chosen.coefficient, *graph.factors(chosen.second.tolist()))

    @cached_property
    def is_square(self) -> Flags:
        if self.left is self.right:
            return np.ones(len(self.row), dtype=bool)
        difference = Terms.total([self.left, replace(self.right, coefficient=-self.right.coefficient)])
        return np.bincount(difference.quadratics().row, minlength=len(self.row)) == 0

    def factored(self, columns: Columns) -> Factored:
        """The functions as they are, in the problem's numbering."""
        others = np.flatnonzero(~self.is_square)
        first = columns.count + np.arange(len(self.row))
        second = first.copy()
        second[others] = columns.count + len(self.row) + np.arange(len(others))
        products = Terms(self.plain.count, self.row, first, second, self.weight)
        return Factored(
            columns.renumbered(Terms.stack([self.left, self.right.take(others)])),
            Terms.total(
                [columns.renumbered(self.plain.select(self.plain.coefficient != 0)), products]
            ).quadratics(),
        )

    def multiplied_out(self) -> Terms:
        left = self.left
        function = self.row[left.row]
        indices, variables = distinct(left.second)
        pairs, pair = distinct(function * len(indices) + variables)
        weights = checked_all(np.multiply, left.coefficient, self.weight[left.row])
        # Each function is a sum over its variables, of the variable times a combination of right factors.
        function, variables = np.divmod(pairs, max(1, len(indices)))
        terms = combinations(len(pairs), pair, left.row, weights, self.right)
        terms = terms.times_monomials(indices[variables], np.ones(len(pairs)))
        terms = Terms.total([self.plain, terms.summed_into(function, self.plain.count)])
        return merged(Terms.total([terms.select(terms.second != ONE), self._constants()]))[0]

    def _constants(self) -> Terms:
        """Exact before one rounding, as the largest terms of (x + 1e9)^2 - (y + 1e9)^2 cancel."""
        parts = exact.triple_product(self.weight, self.left.constants, self.right.constants)
        return Terms.linear(
            np.full(self.plain.count, ONE), exact.sums_plus(self.row, parts, self.plain.constants)
        )

    def with_factors(self, chosen: Flags, left: Terms, right: Terms) -> "Products":
        """With these factors in the chosen products."""
        left, right = (
            Terms.total([old.select(~chosen[old.row]), new.select(chosen[new.row])])
            for old, new in ((self.left, left), (self.right, right))
        )
        return replace(self, left=left, right=right)


def expanded(graph: Graph, products: Products, box: Box, levels: Floats, clock: Clock) -> Terms:
    """The functions without products of sums. Function k must keep the digits of numbers like `levels[k]`."""
    if not len(products.row):
        return products.plain
    with np.errstate(all="ignore"):
        named = _is_too_long(products)
        risky = ~named & _loses_digits(products, box, box, levels)
        if (origin := _origin(products, risky, box)).any():
            factors = (_shifted(forms, box.columns, origin) for forms in (products.left, products.right))
            shifted = products.with_factors(risky, *factors)
            moved = box._replace(lower=box.lower - origin, upper=box.upper - origin)
            cured = risky & ~_loses_digits(shifted, box, moved, levels, risky)
            factors = (
                _renamed(graph, forms.select(cured[forms.row]), box.columns, origin, clock)
                for forms in (shifted.left, shifted.right)
            )
            products, risky = products.with_factors(cured, *factors), risky & ~cured
    if (named := named | risky).any():
        factors = (
            _as_variables(graph, forms.select(named[forms.row]), clock)
            for forms in (products.left, products.right)
        )
        products = products.with_factors(named, *factors)
    return products.multiplied_out()


class _Sizes(NamedTuple):
    """Of affine forms on a box."""

    cancelling: Floats  # the terms' total size, at most, where they cancel
    forced: Floats  # the terms' total size, at least
    reach: Floats  # the largest absolute value
    largest: Floats  # of the variables' coefficients
    smallest: Floats  # of all coefficients
    is_short: Flags

    @staticmethod
    def of(forms: Terms, lower: Floats, upper: Floats) -> "_Sizes":
        """`lower` and `upper` bound the variable of each term."""
        coefficient = forms.coefficient
        low, high = times(coefficient, lower, upper)
        size = np.maximum(-low, high)
        finite, unbounded = np.where(np.isinf(size), 0.0, size), forms.sum_by_row(np.isinf(size))
        # Only the other terms can cancel the largest, and only negative ones the positive.
        others = forms.sum_by_row(finite) - (unbounded == 0) * _extreme(
            np.maximum, forms.row, finite, np.zeros(forms.count)
        )
        opposed = np.minimum(forms.sum_by_row(np.maximum(high, 0)), forms.sum_by_row(np.maximum(-low, 0)))
        return _Sizes(
            2 * np.minimum(np.where(unbounded > 1, np.inf, others), opposed),
            forms.sum_by_row(np.abs(np.clip(0.0, low, high))),
            np.maximum(-forms.sum_by_row(low), forms.sum_by_row(high)),
            _extreme(
                np.maximum, forms.row, np.abs(coefficient) * (forms.second != ONE), np.zeros(forms.count)
            ),
            _extreme(np.minimum, forms.row, np.abs(coefficient), np.ones(forms.count)),
            forms.sum_by_row(~_is_short(coefficient)) == 0,
        )


def _loses_digits(
    products: Products, box: Box, moved: Box, levels: Floats, is_moved: Flags | None = None
) -> Flags:
    """The products that `is_moved` marks are on the box `moved`."""

    def sizes(forms: Terms) -> _Sizes:
        column, chosen = box.columns.of(forms.second), False if is_moved is None else is_moved[forms.row]
        lower = np.where(chosen, moved.lower[column], box.lower[column])
        return _Sizes.of(forms, lower, np.where(chosen, moved.upper[column], box.upper[column]))

    left = sizes(products.left)
    right = left if products.right is products.left else sizes(products.right)
    plain, row, weight = products.plain, products.row, np.abs(products.weight)
    # If one factor keeps its digits, rounding the terms only changes the other's data in their last place.
    cancels = (left.cancelling > 0) & (right.cancelling > 0)
    size = left.cancelling * right.cancelling
    is_exact = left.is_short & right.is_short & _is_short(weight)
    size = np.where(is_exact, np.minimum(size, 4 * left.forced * right.forced), size)
    # A product must not drown the function's other squares and products either.
    unit, quadratic = left.largest * right.largest, (plain.first != ONE) & (plain.coefficient != 0)
    levels = _extreme(np.minimum, plain.row[quadratic], np.abs(plain.coefficient[quadratic]), levels)
    levels = _extreme(np.minimum, row[unit > 0], (weight * unit)[unit > 0], levels)
    risky = weight * np.maximum(size, unit) > MOST_CANCELLATION * levels[row]
    risky = cancels & (risky | (size > MOST_CANCELLATION * left.reach * right.reach))
    for function in _fits(products, risky):
        members = np.arange(*np.searchsorted(row, [function, function + 1]))
        risky[members] &= not _is_definite(products.left.take(members), weight[members])
    return risky | (weight * left.smallest * right.smallest < SMALLEST)


def _fits(products: Products, risky: Flags) -> Ints:
    """The functions with a risky product, and with more squares of one sign than variables."""
    if not risky.any():
        return np.zeros(0, dtype=np.int64)
    count, row = products.plain.count, products.row
    signs = np.abs(np.bincount(row, np.sign(products.weight) * products.is_square, count))
    variables = _distinct_variables(products, products.left)
    is_fit = (signs == np.bincount(row, minlength=count)) & (variables <= np.minimum(signs, LARGEST_FIT))
    return np.flatnonzero(is_fit & (np.bincount(row, risky, count) > 0))


def _is_definite(forms: Terms, weights: Floats) -> bool:
    """Whether the sum of squares is nowhere much smaller than its terms, as in a fit with a residual."""
    from scipy import sparse

    columns = distinct(forms.second)[1]
    entries = forms.coefficient * np.sqrt(weights)[forms.row]
    matrix = sparse.csr_array(
        (entries / np.sqrt(np.bincount(columns, entries**2))[columns], (forms.row, columns))
    )
    if 4 * matrix.nnz > np.prod(matrix.shape):
        matrix = matrix.toarray()
    gram = sparse.csr_array(matrix.T @ matrix).toarray()
    return bool(np.isfinite(gram).all() and MOST_CANCELLATION * np.linalg.eigvalsh(gram)[0] > 1)


def _is_too_long(products: Products) -> Flags:
    left, right, row, count = (
        products.left.lengths,
        products.right.lengths,
        products.row,
        products.plain.count,
    )
    is_long: Flags = left * right > MOST_FILL * (left + right)
    if not is_long.any():
        return is_long
    dense = _distinct_variables(products, products.left) * _distinct_variables(products, products.right)
    return is_long & (dense > MOST_FILL * np.bincount(row, left + right, count))[row]


def _distinct_variables(products: Products, forms: Terms) -> Ints:
    """For each function, with the constant as one more."""
    count = products.plain.count
    marks = replace(forms, coefficient=np.ones(len(forms.row))).summed_into(products.row, count)
    return np.bincount(marks.quadratics().row, minlength=count)


def _origin(products: Products, risky: Flags, box: Box) -> Floats:
    """For each column, the root of a risky factor in it alone; or else the near end of a far interval."""
    origin = np.zeros(len(box.lower))
    if not risky.any():
        return origin
    forms = Terms.stack([forms.select(risky[forms.row]) for forms in (products.left, products.right)])
    constants = forms.constants
    forms = forms.select(forms.second != ONE)
    column = box.columns.of(forms.second)
    nearest = np.clip(0.0, box.lower, box.upper)
    origin[column] = np.where(np.abs(nearest) > box.upper - box.lower, nearest, 0.0)[column]
    alone = ((forms.lengths == 1) & (constants != 0))[forms.row]
    origin[column[alone]] = (-constants[forms.row] / forms.coefficient)[alone]
    return np.where(np.isfinite(origin), origin, 0.0)


def _shifted(forms: Terms, columns: Columns, origin: Floats) -> Terms:
    """The forms in x - origin, under the indices of x. Each new constant is exact before its one rounding."""
    values = np.where(forms.second == ONE, 1.0, origin[columns.of(forms.second)])
    constants = exact.sums(forms.row, np.array(exact.product(forms.coefficient, values)), forms.count)
    constant = Terms.linear(np.full(forms.count, ONE), constants).select(constants != 0)
    return Terms.total([forms.select(forms.second != ONE), constant])


def _renamed(graph: Graph, forms: Terms, columns: Columns, origin: Floats, clock: Clock) -> Terms:
    """With an atom for each variable that has an origin."""
    indices, position = np.unique(forms.second, return_inverse=True)
    origins = origin[columns.of(indices)]
    for k in clock.checking(np.flatnonzero(origins).tolist()):
        indices[k] = graph.value_of(variable(int(indices[k])) | {CONSTANT: -float(origins[k])})
    return replace(forms, second=indices[position])


def _as_variables(graph: Graph, forms: Terms, clock: Clock) -> Terms:
    return Terms.of(graph.single(form) if form else form for form in clock.checking(forms.polynomials()))


def _is_short(numbers: Floats) -> Flags:
    is_short: Flags = np.ascontiguousarray(numbers).view(np.int64) & (2 ** (53 - SHORT_BITS) - 1) == 0
    return is_short


def _extreme(operation: np.ufunc, group: Ints, values: Floats, initial: Floats) -> Floats:
    result = initial.copy()
    operation.at(result, group, values)
    return result
