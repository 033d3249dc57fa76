"""Checks one leaf of an optimality proof: every method in its box has a worst case of at least a bound.

Write the parameters as centre + radius * d, with d in [-1, 1]^n. A substitution gives the statement's vectors
and scalars in terms of free ones, and the leaf gives the Gram matrix of the free vectors, and the free
scalars, as polynomials in d. If that matrix is PSD at some d, there are vectors with these inner products.
If every fact holds there too, and each metric is at least the bound, they are an instance on which the method
d does no better than the bound. Each of these requirements is a *claim* that a matrix of polynomials is PSD.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from pep_models.proofs.checker.formulas import Form, add, coefficient, scalar, vector
from pep_models.proofs.checker.guarantee import ProofRejected
from pep_models.proofs.checker.hypotheses import METRIC, Names, define, define_unknowns, facts_of, field, read
from pep_models.proofs.checker.limits import FACTORS, FREE_VECTORS, quoted, require_short
from pep_models.proofs.checker.polynomials import (
    Polynomial,
    Terms,
    add_product,
    first_monomials,
    variable,
)
from pep_models.proofs.checker.positivity import Region, Triangle, integers, is_dominant, least

Box = tuple[tuple[Fraction, Fraction], ...]
GRAM = "the Gram matrix"


class Claim(NamedTuple):
    """The lower triangle of a matrix. Each entry pairs atoms with places in a list of coefficients."""

    label: str
    entries: tuple[tuple[frozenset[tuple[Any, int]], ...], ...]


def open_parameters(statement: Any) -> Names:
    return {name: {(): Polynomial({variable(k): 1})} for k, name in enumerate(statement["parameters"])}


def read_polynomial(formula: Any, parameters: Names) -> Polynomial:
    return Polynomial.of(read(formula, parameters, coefficient))


class Substitution:
    """The claims that are left of a statement's facts. Of equal ones, the first stands for all.

    A fact may be divided by polynomials in the parameters. Those that divide it an odd number of times are
    the `signs`, which must be nonnegative on a leaf's box.
    """

    def __init__(self, statement: Any, record: Any) -> None:
        self._parameters = open_parameters(statement)
        names = define_unknowns(dict(self._parameters), record)
        FREE_VECTORS.require(order := len(record["vectors"]))
        for definition in field(record, "definitions", list, []):
            define(names, field(definition, "name", str), read(definition.get("formula"), names, dict))
        given = self._parameters | {name: read(name, names, vector) for name in statement["vectors"]}
        given |= {name: read(name, names, scalar) for name in statement["scalars"]}
        self.atoms: list[Any] = [(j, i) for i in range(order) for j in range(i + 1)] + record["scalars"]
        self.signs: dict[str, Polynomial] = {}
        self.coefficients: list[Polynomial] = []
        self._places: dict[Any, int] = {}
        self._divisors = field(record, "divisors", dict, {})
        gram = [[{(j, i): 1} for j in range(i + 1)] for i in range(order)]
        labels: dict[Any, str] = {}
        for label, rows in [(GRAM, gram), *self._matrices(facts_of(statement, given))]:
            if any(map(any, rows)):
                labels.setdefault(tuple(tuple(map(self._entry, row)) for row in rows), label)
        self.claims = [Claim(label, entries) for entries, label in labels.items()]

    def _matrices(self, facts: dict[str, Any]) -> Iterator[tuple[str, list[list[Form]]]]:
        for label, fact in facts.items():
            forms = [[self._divided(form, label) for form in row] for row in fact.forms()]
            if fact.relation == "is PSD":
                yield label, [row[: i + 1] for i, row in enumerate(forms)]
                for i, j in ((i, j) for i in range(len(forms)) for j in range(len(forms)) if i != j):
                    yield f"{label} symmetry({i},{j})", [[add(dict(forms[i][j]), forms[j][i], -1)]]
                continue
            yield label, [[add({}, forms[0][0], -1)]]
            if fact.relation == "= 0":
                yield f"{label} reversed", forms

    def _divided(self, form: Form, label: str) -> Form:
        formulas = field(self._divisors, label, list, [])
        FACTORS.require(len(formulas))
        for formula in formulas:
            if not (divisor := read_polynomial(formula, self._parameters)):
                raise ValueError("a division by zero")
            if formulas.count(formula) % 2:
                self.signs[formula] = divisor
            form = {atom: Polynomial.of(weight).quotient(divisor) for atom, weight in form.items()}
            if None in form.values():
                raise ProofRejected(f"{quoted(formula)} does not divide {quoted(label)}")
        return form

    def _entry(self, form: Form) -> frozenset[tuple[Any, int]]:
        return frozenset((atom, self._place(Polynomial.of(weight))) for atom, weight in form.items())

    def _place(self, weight: Polynomial) -> int:
        key = frozenset(weight.terms.items()), weight.denominator
        if key not in self._places:
            self._places[key] = len(self.coefficients)
            self.coefficients.append(weight)
        return self._places[key]


class Cube:
    """A box, in its own variables d."""

    def __init__(self, box: Box, constraints: list[Polynomial]) -> None:
        self._sides = [
            Polynomial({variable(k): 1}) * Fraction(upper - lower, 2) + Fraction(upper + lower, 2)
            for k, (lower, upper) in enumerate(box)
        ]
        self._powers = {0: Polynomial({0: 1})}
        self.region = Region(len(box), list(map(self.shifted, constraints)))

    def shifted(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in the parameters, as one in d."""
        powers = [self._power(monomial) for monomial in polynomial.terms]
        common = math.lcm(*(power.denominator for power in powers))
        total: Terms = {}
        for weight, power in zip(polynomial.terms.values(), powers, strict=True):
            add_product(total, {0: weight * (common // power.denominator)}, power.terms)
        return Polynomial(total, common * polynomial.denominator)

    def _power(self, monomial: int) -> Polynomial:
        if monomial not in self._powers:
            last = (monomial.bit_length() - 1) // 8
            self._powers[monomial] = self._power(monomial - variable(last)) * self._sides[last]
            require_short(self._powers[monomial])
        return self._powers[monomial]

    def coefficients(self, substitution: Substitution) -> tuple[list[Terms], int]:
        """Those of the claims, over one denominator."""
        shifted = list(map(self.shifted, substitution.coefficients))
        common = 1
        for polynomial in shifted:
            require_short(common := math.lcm(common, polynomial.denominator))
        return [add_product({}, {0: common // p.denominator}, p.terms) for p in shifted], common


def matrix_of(claim: Claim, coefficients: list[Terms], values: dict[Any, Terms]) -> Triangle:
    matrix: Triangle = [[{} for _ in row] for row in claim.entries]
    for row, totals in zip(claim.entries, matrix, strict=True):
        for entry, total in zip(row, totals, strict=True):
            for atom, place in entry:
                add_product(total, coefficients[place], values[atom])
    return matrix


def check_worst_case(leaf: Any, cube: Cube, substitution: Substitution, bound: Fraction) -> None:
    for formula, divisor in substitution.signs.items():
        if least(cube.shifted(divisor).terms) < 0:
            raise ProofRejected(f"the divisor {quoted(formula)} may be negative")
    (denominator,), rows = integers([leaf.get("denominator")]), field(leaf, "values", list)
    if denominator <= 0 or len(rows) != len(substitution.atoms):
        raise ValueError("a leaf needs a positive denominator, and a value for each inner product and scalar")
    values: dict[Any, Terms] = {(): {0: denominator * bound.denominator}}
    values[METRIC] = {0: denominator * bound.numerator}
    for atom, row in zip(substitution.atoms, map(integers, rows), strict=True):
        monomials = first_monomials(cube.region.variables, len(row))
        values[atom] = {m: w * bound.denominator for m, w in zip(monomials, row, strict=True) if w}
    (coefficients, common), certificates = cube.coefficients(substitution), field(leaf, "certificates", dict)
    for claim in substitution.claims:
        matrix, certificate = matrix_of(claim, coefficients, values), certificates.get(claim.label, [0])
        if not is_dominant(cube.region.remainder(matrix, common * values[()][0], certificate)[0]):
            raise ProofRejected(f"{quoted(claim.label)} is not shown to hold on the whole box")


def check_empty(certificate: Any, cube: Cube) -> None:
    """If -1 >= 0 wherever the constraints hold in a box, they hold nowhere in it."""
    if not is_dominant(cube.region.remainder([[{0: -1}]], 1, certificate)[0]):
        raise ProofRejected("the box is not shown to be empty")
