"""Quadratic forms within a maximum, which must stay convex if they are."""

from bnbqcqp.lifting.atoms import Atoms
from bnbqcqp.lifting.cancellation import MOST_CANCELLATION
from bnbqcqp.lifting.polynomials import CONSTANT, Polynomial, multiply, scaled, variable, variables_of
from bnbqcqp.quadratics import ONE


def as_quadratic_form(graph: Atoms, polynomial: Polynomial) -> Polynomial:
    """(x - c)' Q (x - c) multiplied out in the atoms x - c. An atom for each factor would make it bilinear.

    A sum of squares is returned as it is. So is a polynomial that is not convex or concave anyway, and one
    that would lose digits.
    """
    terms, products = graph.split(polynomial)
    crossed = [key for key in terms if key[0] not in (ONE, key[1])]
    if not products or (not crossed and all(left == right for _, left, right in products)):
        return polynomial
    products += [(terms.pop(key), variable(key[0]), variable(key[1])) for key in list(terms) if key[0] != ONE]
    forms = [form for _, left, right in products for form in (left, right)]
    squared = {index for _, left, right in products for index in variables_of(left) & variables_of(right)}
    if any(variables_of(form) - squared for form in forms):
        return polynomial
    shifts = {
        max(form)[1]: form[CONSTANT] / form[max(form)]
        for form in forms
        if len(form) == 2 and CONSTANT in form
    }
    # The linear terms go along, as they may have come from a product with a single variable.
    parts = [_shifted(graph, terms, shifts)]
    for weight, *factors in products:
        left, right = (_shifted(graph, form, shifts) for form in factors)
        if abs(left[CONSTANT] * right[CONSTANT]) * max(1.0, abs(weight)) > MOST_CANCELLATION:
            return polynomial
        parts.append(scaled(multiply(left, right), weight))
    return graph.total(parts)


def _shifted(graph: Atoms, form: Polynomial, shifts: dict[int, float]) -> Polynomial:
    """An affine form in the atoms `x[k] + shifts[k]`."""
    parts = [{CONSTANT: 0.0}]
    for (_, index), coefficient in form.items():
        if index in shifts:
            atom = graph.value_of(variable(index) | {CONSTANT: shifts[index]})
            parts.append(scaled(variable(atom) | {CONSTANT: -shifts[index]}, coefficient))
        else:
            parts.append(variable(index, coefficient))
    return {CONSTANT: 0.0} | graph.total(parts)
