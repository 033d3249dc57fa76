"""Getting rid of products of two sums, once the box is known.

Multiplied out, (x - 5e6)^2 is a difference of terms of size 1e13, each rounded, and has no digit left below
0.01. So each product gets the first of these that keeps its digits:

1. It is multiplied out, which shows the solver all its structure.
2. It is multiplied out in new variables d = x - origin, with an origin at which a factor vanishes.
3. Each factor becomes a variable. So do factors that are too long to multiply out.
"""

from dataclasses import replace

import numpy as np

from bnbqcqp.certify import exact
from bnbqcqp.lifting.cancellation import Cancellation
from bnbqcqp.lifting.columns import Box, Columns
from bnbqcqp.lifting.graph import Graph
from bnbqcqp.lifting.polynomials import CONSTANT, variable
from bnbqcqp.lifting.products import Products
from bnbqcqp.lifting.terms import Terms
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.clock import Clock

# Multiplying out may give a function this many times the terms that its factors have.
MOST_FILL = 200
# Functions that are centred far from each other need an origin each. Each takes a pass over all products.
MOST_ORIGINS = 32


def expanded(graph: Graph, products: Products, box: Box, levels: Floats, clock: Clock) -> Terms:
    """The functions in plain terms. Function k must keep the digits of numbers like `levels[k]`."""
    if not len(products.row):
        return products.plain
    with np.errstate(all="ignore"):
        cancellation, named = Cancellation(products, levels), _is_too_long(products)
        if (risky := ~named & cancellation.loses_digits(products, box)).any():
            products, risky = _centred(graph, products, risky, cancellation, box, clock)
    named = np.pad(named, (0, len(risky) - len(named))) | risky
    if named.any():
        left, right = (forms.select(named[forms.row]) for forms in (products.left, products.right))
        products = products.with_factors(
            named, _as_variables(graph, left, clock), _as_variables(graph, right, clock)
        )
    return products.multiplied_out()


def _centred(
    graph: Graph, products: Products, risky: Flags, cancellation: Cancellation, box: Box, clock: Clock
) -> tuple[Products, Flags]:
    """The products in shifted variables where that helps, and those that are still risky."""
    # A function with cross terms is shifted whole: partly in x and partly in d, it would not look convex.
    plain = products.plain
    is_quadratic = (plain.first != ONE) & (plain.coefficient != 0)
    has_cross_terms = plain.sum_by_row(is_quadratic & (plain.first != plain.second)) > 0
    is_whole = (has_cross_terms | ~cancellation.has_only_squares) & (products.count_by_function(risky) > 0)
    result = products = products.with_plain_terms(is_quadratic & is_whole[plain.row])
    risky = np.pad(risky, (0, len(products.row) - len(risky)))
    waiting = risky | is_whole[products.row]
    for _ in range(MOST_ORIGINS):
        last = products.row[waiting].max()
        origin = _origin(products, waiting, risky, box)
        left, right = (_shifted(forms, box.columns, origin) for forms in (products.left, products.right))
        moved = box._replace(lower=box.lower - origin, upper=box.upper - origin)
        safe = ~cancellation.loses_digits(replace(products, left=left, right=right), moved)
        is_cured = products.count_by_function(waiting & ~safe) == 0
        chosen = waiting & safe & (is_cured | ~is_whole)[products.row]
        left, right = (
            _renamed(graph, forms.select(chosen[forms.row]), box.columns, origin, clock)
            for forms in (left, right)
        )
        result, risky, waiting = result.with_factors(chosen, left, right), risky & ~chosen, waiting & ~chosen
        # The last function had its own origin, and another would not do better.
        waiting &= products.row != last
        if not (waiting & is_whole[products.row]).any():
            break
    return result, risky


def _is_too_long(products: Products) -> Flags:
    left, right = products.left.lengths, products.right.lengths
    is_long: Flags = left * right > MOST_FILL * (left + right)
    if not is_long.any():
        return is_long
    dense = products.variables_by_function(products.left) * products.variables_by_function(products.right)
    return is_long & (dense > MOST_FILL * products.count_by_function(left + right))[products.row]


def _origin(products: Products, waiting: Flags, risky: Flags, box: Box) -> Floats:
    """For each column, the root of a risky factor in it alone; or else the near end of a far interval.

    Of the functions that are waiting, the last to have the column decides.
    """
    forms = Terms.stack([forms.select(waiting[forms.row]) for forms in (products.left, products.right)])
    constants, forms = forms.constants, forms.select(forms.second != ONE)
    column, function = box.columns.of(forms.second), np.tile(products.row, 2)[forms.row]
    origin, last = np.zeros(len(box.lower)), np.zeros(len(box.lower), dtype=np.int64)
    np.maximum.at(last, column, function)
    decides = (function == last[column]) & np.tile(risky, 2)[forms.row]
    nearest = np.clip(0.0, box.lower, box.upper)
    origin[column[decides]] = np.where(np.abs(nearest) > box.upper - box.lower, nearest, 0.0)[column[decides]]
    alone = decides & ((forms.lengths == 1) & (constants != 0))[forms.row]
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
