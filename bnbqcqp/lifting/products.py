"""Functions whose products of two sums are still factored."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bnbqcqp.auxiliaries import Factored
from bnbqcqp.certify import exact
from bnbqcqp.lifting.atoms import Atoms
from bnbqcqp.lifting.columns import Columns
from bnbqcqp.lifting.polynomials import FIRST_PRODUCT
from bnbqcqp.lifting.terms import Terms, checked_all, combinations, distinct, merged
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Products:
    """Functions that are `plain`, plus `weight[k] * left[k] * right[k]` in function `row[k]`."""

    plain: Terms
    row: Ints
    weight: Floats
    left: Terms
    right: Terms

    @staticmethod
    def of(graph: Atoms, functions: Terms) -> "Products":
        """Of merged terms."""
        is_product = functions.second >= FIRST_PRODUCT
        chosen = functions.select(is_product & (functions.coefficient != 0))
        plain = functions.select(~is_product) if is_product.any() else functions
        scales, left, right = graph.factors(chosen.second.tolist())
        return Products(plain, chosen.row, checked_all(np.multiply, chosen.coefficient, scales), left, right)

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

    def with_plain_terms(self, chosen: Flags) -> "Products":
        """With the chosen plain terms as further products."""
        terms = self.plain.select(chosen)
        left, right = (
            Terms.linear(indices, np.ones(len(indices))) for indices in (terms.first, terms.second)
        )
        return Products(
            self.plain.select(~chosen),
            np.append(self.row, terms.row),
            np.append(self.weight, terms.coefficient),
            Terms.stack([self.left, left]),
            Terms.stack([self.right, right]),
        )

    def count_by_function(self, values: Flags | Ints) -> Floats:
        return np.bincount(self.row, values, self.plain.count).astype(float)

    def variables_by_function(self, forms: Terms) -> Ints:
        """How many distinct variables the left or the right factors have, with the constant as one more."""
        marks = replace(forms, coefficient=np.ones(len(forms.row))).summed_into(self.row, self.plain.count)
        return np.bincount(marks.quadratics().row, minlength=self.plain.count)
