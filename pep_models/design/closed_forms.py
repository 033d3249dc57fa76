"""The algebraic numbers that a design's parameters appear to be. These are conjectures.

A polynomial is sought from SEARCH_DIGITS digits, with coefficients that hold fewer digits than that. It must
then vanish to CONFIRMING_DIGITS, which a number that merely lies near a root does not survive.
"""

from typing import Any

import mpmath
import sympy

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from pep_models.design.stationarity import refine
from pep_models.language.model import PepModel

WORKING_DIGITS, CONFIRMING_DIGITS, SEARCH_DIGITS = 90, 70, 55
COEFFICIENT_DIGITS = 45  # of all coefficients together
LONGEST_COEFFICIENT = 12  # digits; a longer one may only spell out a float of the model
HIGHEST_DEGREE = 8
SEARCH_STEPS = 10_000
LONGEST_RADICALS = 120  # characters; a longer form is given as a root of its polynomial


@mpmath.workdps(WORKING_DIGITS)
def closed_forms(pep: PepModel, parameters: Floats, conic_solver: str | None) -> dict[str, Any]:
    """A SymPy number or None for each parameter of a local solution, by name."""
    options = Options.from_keywords(conic_solver=conic_solver)
    values = zip(pep.parameters, refine(pep, parameters, options), strict=True)
    return {parameter.name: None if value is None else closed_form(value) for parameter, value in values}


@mpmath.workdps(WORKING_DIGITS)
def closed_form(value: Any) -> Any:
    """For a number that is right to CONFIRMING_DIGITS."""
    if abs(value) < mpmath.mpf(10) ** -CONFIRMING_DIGITS:
        return sympy.Integer(0)
    # A unit such as 1e-6 would lengthen the coefficients.
    power = 3 * round(float(mpmath.log10(abs(value))) / 3)
    value *= mpmath.mpf(10) ** -power
    if (polynomial := _minimal_polynomial(value, HIGHEST_DEGREE)) is None:
        return None
    form = _in_radicals(value, polynomial)
    if form is None or len(str(form)) > LONGEST_RADICALS:
        roots = sympy.Poly(polynomial, sympy.Symbol("x")).real_roots()
        form = min(roots, key=lambda root: abs(mpmath.mpf(root.evalf(SEARCH_DIGITS // 2)) - value))
    return form * sympy.Integer(10) ** power


def _minimal_polynomial(value: Any, highest: int) -> list[int] | None:
    """Its coefficients, from the leading one."""
    for degree in range(1, highest + 1):
        with mpmath.workdps(SEARCH_DIGITS + 10):
            powers, limit = (
                [value**k for k in range(degree, -1, -1)],
                10 ** min(COEFFICIENT_DIGITS // (degree + 1), LONGEST_COEFFICIENT),
            )
            tolerance = mpmath.mpf(10) ** -SEARCH_DIGITS
            found = (
                mpmath.pslq(powers, tolerance, limit, SEARCH_STEPS)
                if min(map(abs, powers)) > tolerance
                else None
            )
        if found and found[0]:
            # A square vanishes to twice the digits, so it is the distance to the root that counts.
            miss, slope = mpmath.polyval(found, value, derivative=True)
            return found if abs(miss) < abs(slope * value) * mpmath.mpf(10) ** -CONFIRMING_DIGITS else None
    return None


def _in_radicals(value: Any, polynomial: list[int]) -> Any:
    """In square roots, as  middle + sqrt(square),  where these two have half the degree; or else None."""
    degree = len(polynomial) - 1
    if degree == 1:
        return sympy.Rational(-polynomial[1], polynomial[0])
    roots = mpmath.polyroots(polynomial, SEARCH_STEPS, extraprec=mpmath.mp.prec) if degree % 2 == 0 else []
    for other in (root for root in roots if not mpmath.im(root) and not mpmath.almosteq(root, value, 1e-30)):
        half, forms = (value - other) / 2, list[Any]()
        for part in (value - half, half**2):
            is_zero = abs(part) < mpmath.mpf(10) ** -CONFIRMING_DIGITS
            own = [1, 0] if is_zero else _minimal_polynomial(part, degree // 2)
            forms.append(own and _in_radicals(part, own))
        if None not in forms:
            content, rest = forms[1].as_content_primitive()
            outside, inside = sympy.sqrt(content).as_coeff_Mul()
            return forms[0] + int(mpmath.sign(half)) * outside * sympy.sqrt(inside**2 * rest)
    return None
