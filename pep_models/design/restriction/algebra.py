"""Vectors and scalars of a Gram program whose coefficients are polynomials in the parameters.

Each is a dictionary from (atom, monomial) to a number, which may be a float or an exact fraction. A vector's
atom is the index of a basis vector. A scalar's is (i, j) with i >= j for an inner product, (k,) for a free
scalar, or () for the constant.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from pep_models.analysis.sdp.polynomial.monomials import Monomial
from pep_models.language.sums import CHAIN_ERROR, add_terms

Terms = dict[tuple[Any, Monomial], Any]
Polynomial = dict[Monomial, Any]


def total(terms: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    return add_terms({}, terms, CHAIN_ERROR)


def combine(*parts: tuple[Any, Terms]) -> Terms:
    """A sum of numbers times vectors, or times scalars."""
    return total((key, weight * number) for weight, terms in parts if weight for key, number in terms.items())


def times(polynomial: Polynomial, terms: Terms) -> Terms:
    return total(
        ((atom, _product(own, other)), a * b)
        for other, a in polynomial.items()
        for (atom, own), b in terms.items()
    )


def inner(left: Terms, right: Terms) -> Terms:
    return total(
        (((max(i, j), min(i, j)), _product(first, second)), a * b)
        for (i, first), a in left.items()
        for (j, second), b in right.items()
    )


def substitute(terms: Terms, images: Mapping[Any, Terms]) -> Terms:
    """Replace these atoms. Terms without any are returned as they are."""
    if not any(atom in images for atom, _ in terms):
        return terms
    return total(
        ((new, _product(own, other)), a * b)
        for (atom, own), a in terms.items()
        for (new, other), b in images.get(atom, {(atom, ()): 1}).items()
    )


def by_atom(terms: Terms) -> dict[Any, Polynomial]:
    coefficients: dict[Any, Polynomial] = {}
    for (atom, monomial), number in terms.items():
        coefficients.setdefault(atom, {})[monomial] = number
    return coefficients


def plain_atoms(terms: Terms) -> list[Any]:
    """The atoms whose coefficient is a number, which no parameters make zero."""
    varying = {atom for atom, monomial in terms if monomial}
    return [atom for atom, _ in terms if atom not in varying]


def solved_for(atom: Any, terms: Terms) -> Terms:
    """What a plain atom must be for the sum to vanish."""
    return {key: -number / terms[atom, ()] for key, number in terms.items() if key[0] != atom}


def divide(terms: Terms, parameter: int, root: Any) -> tuple[Terms, Terms]:
    """The quotient by (parameter - root), and the remainder, which is the value at that root."""
    quotient, remainder = [], []
    for (atom, monomial), number in terms.items():
        power, others = monomial.count(parameter), tuple(k for k in monomial if k != parameter)
        remainder.append(((atom, others), number * root**power))
        for lower in range(power):
            quotient.append(
                ((atom, _product(others, (parameter,) * lower)), number * root ** (power - 1 - lower))
            )
    return total(quotient), total(remainder)


def ratio(terms: Terms, other: Terms) -> Any:
    """The number by which `other` must be multiplied to give `terms`, or None if there is none."""
    if not terms or terms.keys() != other.keys():
        return None
    key = max(other, key=lambda key: abs(other[key]))
    factor = terms[key] / other[key]
    # Dividing twice costs a few digits more than a sum does.
    slack = 100 * CHAIN_ERROR * isinstance(factor, float)
    return factor if all(abs(terms[k] - factor * other[k]) <= slack * abs(terms[k]) for k in terms) else None


def _product(first: Monomial, second: Monomial) -> Monomial:
    return tuple(sorted(first + second)) if first and second else first or second
