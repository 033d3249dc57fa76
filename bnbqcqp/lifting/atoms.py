"""The named parts of a model, and sums that lose none of them.

An atom is an operation on polynomials. It enters later polynomials as one more variable, with an index from
`FIRST_ATOM` on. A product of two sums is the single term (p, p), with p from `FIRST_PRODUCT` on, until
`lift` knows the box. A root or a quotient restricts the variables even where its coefficient is 0, so such a
term is kept, as a mention.
"""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from bnbqcqp.auxiliaries import Operation
from bnbqcqp.lifting.polynomials import (
    FIRST_ATOM,
    FIRST_PRODUCT,
    Polynomial,
    checked,
    nonzero,
    variable,
    variables_of,
)
from bnbqcqp.lifting.terms import ABSORBED, CANCELLING, NEAR_DECIMAL, Packed, Terms, merged
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError

WITH_DOMAIN = ("quotient", "sqrt", "power")

# Two threads must not give two parts one index.
_NAMING = Lock()


class Atom(NamedTuple):
    operation: Operation
    arguments: tuple[Polynomial, ...]


class Atoms:
    """Each atom refers to variables and to atoms before it."""

    def __init__(self) -> None:
        self.atoms: dict[int, Atom] = {}
        self.with_domain: set[int] = set()  # the atoms that have no value at some points
        self._indices: dict[object, int] = {}
        self._factors: list[tuple[bytes, bytes]] = []
        self._products: dict[tuple[bytes, bytes], int] = {}

    def atom(self, operation: Operation, *arguments: Polynomial) -> int:
        keys = tuple(map(key_of, arguments))
        if not all(math.isfinite(coefficient) for key in keys for _, coefficient in key):
            raise InputError("the expression has a NaN or infinite coefficient")
        with _NAMING:
            index = self._indices.setdefault((operation, keys), FIRST_ATOM + len(self.atoms))
            self.atoms.setdefault(index, Atom(operation, tuple(map(dict, keys))))
        inherits = self.with_domain and any(self.with_domain & variables_of(dict(key)) for key in keys)
        if inherits or operation in WITH_DOMAIN:
            self.with_domain.add(index)
        return index

    def value_of(self, polynomial: Polynomial) -> int:
        return self.atom("value", polynomial)

    def product_of(self, left: bytes, right: bytes) -> int:
        """The index of the product of two packed affine forms."""
        pair = (left, right) if left <= right else (right, left)
        with _NAMING:
            index = self._products.setdefault(pair, FIRST_PRODUCT + len(self._factors))
            if len(self._products) > len(self._factors):
                self._factors.append(pair)
        return index

    def factors(self, products: Sequence[int]) -> tuple[Floats, Terms, Terms]:
        """A number and two merged forms for each product. For squares alone the forms are one object."""
        pairs = [self._factors[index - FIRST_PRODUCT] for index in products]
        lefts, rights = [pair[0] for pair in pairs], [pair[1] for pair in pairs]

        def forms(buffers: list[bytes]) -> Terms:
            terms = self.merged(Terms.unpacked(buffers))
            return terms.select(terms.coefficient != 0)

        left = forms(lefts)
        return (np.ones(len(pairs)), left, left) if lefts == rights else _with_squares(left, forms(rights))

    def factors_of(self, product: int) -> tuple[float, Polynomial, Polynomial]:
        left, right = (
            nonzero(self.unpacked(array("d", form))) for form in self._factors[product - FIRST_PRODUCT]
        )
        if left == right or left.keys() != right.keys():
            return 1.0, left, right
        scales, *forms = self.factors([product])
        return float(scales[0]), forms[0].polynomials()[0], forms[1].polynomials()[0]

    def split(self, polynomial: Polynomial) -> tuple[Polynomial, list[tuple[float, Polynomial, Polynomial]]]:
        """The nonzero plain terms, and the weight and the factors of each product."""
        terms, products = nonzero(polynomial), []
        for key in [key for key in terms if key[0] >= FIRST_PRODUCT]:
            weight, (scale, left, right) = terms.pop(key), self.factors_of(key[0])
            products.append((checked(weight * scale, weight, scale), left, right))
        return terms, products

    def merged(self, terms: Terms) -> Terms:
        """Sorted, with like terms added up. What rounding would take from 1e20 x + x goes to a copy of x."""
        result, lost = merged(terms)
        if not len(lost.row):
            return result
        copies = np.array([self.value_of(variable(index)) for index in lost.second.tolist()])
        return self.merged(Terms.total([result, replace(lost, second=copies)]))

    def total(self, parts: Iterable[Polynomial]) -> Polynomial:
        """The sum, as `merged` takes it."""
        return self._summed([term for part in parts for term in part.items()])

    def unpacked(self, buffer: Packed) -> Polynomial:
        keys = zip(map(int, buffer[0::3]), map(int, buffer[1::3]), strict=True)
        return self._summed(list(zip(keys, buffer[2::3], strict=True)))

    def _summed(self, terms: list[tuple[tuple[int, int], float]]) -> Polynomial:
        sums = dict(terms)
        if len(sums) == len(terms):
            return sums
        sums.clear()
        for key, part in terms:
            earlier = sums.get(key, 0.0)
            sums[key] = earlier + part
            small, large = sorted((abs(earlier), abs(part)))
            if small and (small < ABSORBED * large or CANCELLING * abs(sums[key]) < large):
                listed = array("d", [number for pair, c in terms for number in (*pair, c)])
                return self.merged(Terms.unpacked([listed])).polynomials()[0]
        return sums

    def mentions(self, indices: Iterable[int]) -> Polynomial:
        """Terms of value 0 that keep the domains of these variables and atoms."""
        return {(ONE, index): 0.0 for index in self.with_domain.intersection(indices)}

    def domains_of(self, terms: Terms) -> Terms:
        """The same for each function."""
        named = terms.select(terms.second >= FIRST_ATOM if self.with_domain else slice(0))
        row, indices = np.tile(named.row, 2), np.append(named.first, named.second)
        kept = np.fromiter(map(self.with_domain.__contains__, indices.tolist()), bool, len(indices))
        return Terms(terms.count, row, np.full(len(row), ONE), indices, np.zeros(len(row))).select(kept)

    def used_by(self, parts: Iterable[Terms]) -> list[int]:
        """The atoms that these terms need for their values or their domains, in rising order."""
        found: set[int] = set()
        for terms in parts:
            named = terms.select((terms.second >= FIRST_ATOM) & (terms.coefficient != 0))
            found.update(named.second.tolist(), named.first[named.first >= FIRST_ATOM].tolist())
            found.update(self.domains_of(terms).second.tolist())
        waiting = list(found)
        while waiting:
            for argument in self.atoms[waiting.pop()].arguments:
                new = {index for index in variables_of(argument) if index >= FIRST_ATOM} - found
                found |= new
                waiting += new
        return sorted(found)


def key_of(polynomial: Polynomial) -> tuple[tuple[tuple[int, int], float], ...]:
    return tuple(sorted(nonzero(polynomial).items()))


def _with_squares(left: Terms, right: Terms) -> tuple[Floats, Terms, Terms]:
    """A product of two multiples of one form, as in `0.1 * r @ r`, becomes a multiple of a square."""
    is_square = (left.lengths == right.lengths) & (left.lengths > 0)
    a, b = (forms.select(is_square[forms.row]) for forms in (left, right))
    last, scales = (np.cumsum(a.lengths) - 1)[is_square], np.ones(left.count)
    with np.errstate(all="ignore"):
        ratios = a.coefficient / b.coefficient
        scales[is_square] = ratios[last]
        is_whole = (a.coefficient % 1 == 0) & (b.coefficient % 1 == 0)
        agrees = np.abs(ratios / scales[a.row] - 1) <= np.where(is_whole, 0.0, 2 * NEAR_DECIMAL)
        # The form that was typed, and not rounded since, is most likely the one with the coefficient 1.
        is_left = np.zeros(left.count, dtype=bool)
        is_left[is_square] = np.abs(a.coefficient[last]) == 1
        is_square &= a.sum_by_row(~agrees | (a.second != b.second)) == 0
        scales = np.where(is_square, np.where(is_left, 1 / scales, scales), 1.0)
    is_left, is_right = is_square & is_left, is_square & ~is_left
    new_left = Terms.total([left.select(~is_right[left.row]), right.select(is_right[right.row])])
    new_right = Terms.total([right.select(~is_left[right.row]), left.select(is_left[left.row])])
    return scales, new_left, new_left if is_square.all() else new_right
