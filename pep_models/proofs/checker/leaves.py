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
from itertools import chain
from typing import Any, NamedTuple

from pep_models.proofs.checker.formulas import Form, add, coefficient, inner, scalar, vector
from pep_models.proofs.checker.guarantee import ProofRejected
from pep_models.proofs.checker.hypotheses import (
    METRIC,
    Basis,
    Names,
    define,
    define_unknowns,
    facts_of,
    field,
    read,
)
from pep_models.proofs.checker.limits import CLAIM_TERMS, FACTORS, FREE_VECTORS, quoted, require_short
from pep_models.proofs.checker.open_statement import open_parameters
from pep_models.proofs.checker.polynomials import (
    Polynomial,
    Terms,
    add_product,
    variable,
)
from pep_models.proofs.checker.positivity import Region, Triangle, integers, is_dominant, least

Box = tuple[tuple[Fraction, Fraction], ...]
Labelled = tuple[str, list[list[Form]]]  # the lower triangle of a matrix that must be PSD
GRAM = "the Gram matrix"


class Claim(NamedTuple):
    """The lower triangle of a matrix. Each entry pairs atoms with places in a list of coefficients."""

    label: str
    entries: tuple[tuple[frozenset[tuple[Any, int]], ...], ...]


def read_polynomial(formula: Any, parameters: Names) -> Polynomial:
    return Polynomial.of(read(formula, parameters, coefficient))


class Substitution:
    """The claims that are left of a statement's facts. Of equal ones, the first stands for all.

    A scalar claim may be given as a sum of pieces, each times some polynomials in the parameters. These
    `signs` must be nonnegative on a leaf's box. Each piece is then a claim, unless it is a squared norm.
    A linear class may be given a basis of its samples, to which its rules then apply.
    """

    def __init__(self, statement: Any, record: Any) -> None:
        self._parameters = open_parameters(statement)
        self._names = names = define_unknowns(dict(self._parameters), record)
        FREE_VECTORS.require(order := len(record["vectors"]))
        for definition in field(record, "definitions", list, []):
            define(names, field(definition, "name", str), read(definition.get("formula"), names, dict))
        given = self._parameters | {name: read(name, names, vector) for name in statement["vectors"]}
        given |= {name: read(name, names, scalar) for name in statement["scalars"]}
        self.atoms: list[Any] = [(j, i) for i in range(order) for j in range(i + 1)] + record["scalars"]
        self.signs: dict[str, Polynomial] = {}
        self.coefficients: list[Polynomial] = []
        self._places: dict[Any, int] = {}
        gram = [[{(j, i): 1} for j in range(i + 1)] for i in range(order)]
        self.labels: dict[Any, list[str]] = {}  # of the claims with these entries
        bases = {
            name: {key: self._basis(basis) for key, basis in field(record["bases"], name, dict).items()}
            for name in field(record, "bases", dict, {})
        }
        facts = facts_of(statement, given, bases)
        matrices = self._in_pieces(_matrices(facts), field(record, "pieces", dict, {}))
        terms = 0
        for label, rows in chain([(GRAM, gram)], matrices):
            CLAIM_TERMS.require(terms := terms + sum(len(form) for row in rows for form in row))
            if any(map(any, rows)):
                self.labels.setdefault(tuple(tuple(map(self._entry, row)) for row in rows), []).append(label)
        self.claims = [Claim(labels[0], entries) for entries, labels in self.labels.items()]

    def negative_sign(self, cube: "Cube") -> str | None:
        """One of the `signs` that is not plainly nonnegative on a box."""
        return next((text for text, own in self.signs.items() if least(cube.shifted(own).terms) < 0), None)

    def _basis(self, record: Any) -> Basis:
        pairs, weights = field(record, "pairs", list), field(record, "weights", list)
        if not all(isinstance(row, list) for row in weights):
            raise ValueError("the weights of a basis must be a list for each sample")
        return Basis(
            [[read(field(pair, key, str), self._names, vector) for key in "xg"] for pair in pairs],
            [[read_polynomial(weight, self._parameters) for weight in row] for row in weights],
        )

    def _in_pieces(self, matrices: Iterator[Labelled], pieces: dict[str, Any]) -> Iterator[Labelled]:
        for label, rows in matrices:
            if label not in pieces or len(rows) != 1:
                yield label, rows
                continue
            rest = dict(rows[0][0])
            for k, piece in enumerate(field(pieces, label, list)):
                FACTORS.require(len(factors := field(piece, "factors", list)))
                if "square" in piece:
                    root = read(piece["square"], self._names, vector)
                    form = inner(root, root)
                else:
                    yield f"{label} piece {k}", [[form := read(piece.get("formula"), self._names, scalar)]]
                for formula in factors:
                    self.signs[formula] = factor = read_polynomial(formula, self._parameters)
                    form = add({}, form, factor)
                add(rest, form, -1)
            if rest:
                raise ProofRejected(f"the pieces of {quoted(label)} do not add up to it")

    def _entry(self, form: Form) -> frozenset[tuple[Any, int]]:
        return frozenset((atom, self._place(Polynomial.of(weight))) for atom, weight in form.items())

    def _place(self, weight: Polynomial) -> int:
        key = frozenset(weight.terms.items()), weight.denominator
        if key not in self._places:
            self._places[key] = len(self.coefficients)
            self.coefficients.append(weight)
        return self._places[key]


def _matrices(facts: dict[str, Any]) -> Iterator[Labelled]:
    for label, fact in facts.items():
        forms = fact.forms()
        if fact.relation == "is PSD":
            live = [i for i, row in enumerate(forms) if any(row) or any(other[i] for other in forms)]
            yield label, [[forms[i][j] for j in live if j <= i] for i in live]
            for i, j in ((i, j) for i in range(len(forms)) for j in range(len(forms)) if i != j):
                yield f"{label} symmetry({i},{j})", [[add(dict(forms[i][j]), forms[j][i], -1)]]
            continue
        yield label, [[add({}, forms[0][0], -1)]]
        if fact.relation == "= 0":
            yield f"{label} reversed", forms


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
    if (formula := substitution.negative_sign(cube)) is not None:
        raise ProofRejected(f"the factor {quoted(formula)} may be negative")
    (denominator,), rows = integers([leaf.get("denominator")]), field(leaf, "values", list)
    if denominator <= 0 or len(rows) != len(substitution.atoms):
        raise ValueError("a leaf needs a positive denominator, and a value for each inner product and scalar")
    values: dict[Any, Terms] = {(): {0: denominator * bound.denominator}}
    values[METRIC] = {0: denominator * bound.numerator}
    for atom, row in zip(substitution.atoms, map(integers, rows), strict=True):
        monomials = cube.region.monomials(len(row))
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
