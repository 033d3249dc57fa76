"""The bound over all methods that move in the span of their gradients, whatever their coefficients.

It is the worst case of `checker.chain`'s statement with one exact step, an SDP without parameters. Its
equations are eliminated exactly, which leaves about three unknowns for each step. The solution is rounded to
fractions and given to the checker's own test, so the bound is exact whether or not a proof is written.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram
from bnbqcqp.backends.dense_sdp import solve_dense_sdp
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.units import normalise
from pep_models.design.restriction.exact_model import anchored
from pep_models.proofs.checker.chain import Chain
from pep_models.proofs.checker.formulas import Form, add
from pep_models.proofs.checker.guarantee import ProofRejected
from pep_models.proofs.checker.hypotheses import METRIC
from pep_models.proofs.checker.leaves import GRAM, Claim, Cube, check_worst_case
from pep_models.proofs.checker.span import Span
from pep_models.proofs.claim_program import ClaimProgram
from pep_models.proofs.leaf_rounding import Term, certificate_of, shaved

# The solution stays this far inside its scaled constraints, for the solver's error. Each is tried in turn.
MARGINS = (1e-9, 1e-7, 1e-5, 1e-3)
TOLERANCE = 1e-9
# Units are fitted to the solution so many times at most, until none changes by more than the second factor.
MOST_FITS, FITTED = 4, 4.0
# One fit shrinks a vector's unit by this factor at most, as the solver does not resolve smaller squares.
STEEPEST_FIT = 1e-3
# Some suprema are approached only far away, as where no condition bounds the distance to the minimiser.
LARGEST_TRACE = 1e6
VALUE_BITS = 44


class SpanBound(NamedTuple):
    """With the substitution and the leaf that prove it."""

    bound: Fraction
    substitution: dict[str, Any]
    leaf: dict[str, Any]


def span_bound(span: Span, chain: Chain, stop: Callable[[], bool]) -> SpanBound | None:
    """None if no instance with room for rounding was found."""
    record = anchored(span, chain.statement)
    try:
        claims = ClaimProgram(chain.statement, record)
    except ValueError:  # hundreds of steps pass the checker's limits
        return None
    if claims.matrices or stop():
        return None
    units = _first_units(claims, record, span, chain)
    program = _Program(claims, units)
    for _ in range(MOST_FITS):
        fitted = program.fitted(units, program.solve(units, 0.0, stop))
        changes, units = np.abs(np.log(fitted / units)), fitted
        if stop() or changes.max() < math.log(FITTED) * 2:
            break
    for margin in MARGINS:
        if stop():
            break
        if found := program.rounded(units, program.solve(units, margin, stop)):
            return SpanBound(found[0], record | {"argument": 1}, found[1])
    return None


def _first_units(claims: ClaimProgram, record: dict[str, Any], span: Span, chain: Chain) -> Floats:
    """Of each atom, and last of the metric. With strong convexity they fall from step to step."""
    fitted, (mu, L) = normalise(claims.program)[1], (span.constants.get(name) for name in ("mu", "L"))
    rate = 1 - math.sqrt(((mu or 0) + span.shift) / (L + span.shift)) if L else 1.0

    def falling(kind: str) -> Floats:
        return rate ** np.array([chain.steps.get(name, 0) for name in record[kind]], dtype=float)

    lengths = fitted.vectors * falling("vectors")
    scalars = fitted.scalars[len(fitted.scalars) - len(record["scalars"]) :] * falling("scalars") ** 2
    products = np.outer(lengths, lengths)[np.tril_indices(len(lengths))]
    return np.concatenate([products, scalars, [fitted.objective * rate ** (2 * span.steps)]])


class _Program:
    """Every atom and every claim as an affine form in the atoms that the equations leave free."""

    def __init__(self, claims: ClaimProgram, units: Floats) -> None:
        self._substitution = claims.substitution
        atoms = [*self._substitution.atoms, METRIC]
        self._order = claims.program.gram_size
        self._images = _eliminated(map(self._form, claims.equations), dict(zip(atoms, units, strict=True)))
        gram = [self._reduced({atom: Fraction(1)}) for atom in atoms[: self._order * (self._order + 1) // 2]]
        forms = (
            self._reduced(self._form(claim)) for claim in self._substitution.claims if claim.label != GRAM
        )
        self._forms = list({frozenset(form.items()): form for form in forms if form.keys() - {()}}.values())
        used = {atom for form in (*self._forms, *gram) for atom in form}
        self._places = np.array([k for k, atom in enumerate(atoms) if atom in used])
        self._free = [atoms[k] for k in self._places]
        self._rows, self._gram = self._matrix(self._forms), self._matrix(gram)
        self._all = self._matrix([self._reduced({atom: Fraction(1)}) for atom in atoms])

    def _form(self, claim: Claim) -> Form:
        weights = ((atom, self._substitution.coefficients[place]) for atom, place in claim.entries[0][0])
        return {
            atom: Fraction(own.terms[0], own.denominator)
            for atom, own in sorted(weights, key=lambda pair: str(pair[0]))
        }

    def _reduced(self, form: Form) -> Form:
        return _substituted(form, self._images)

    def _matrix(self, forms: list[Form]) -> sparse.csr_array:
        """The constants stand in the last column."""
        columns = {atom: k for k, atom in enumerate([*self._free, ()])}
        entries = [
            (k, columns[a], float(w)) for k, form in enumerate(forms) for a, w in form.items() if a in columns
        ]
        rows, places, values = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, places)), (len(forms), len(columns)))

    def solve(self, units: Floats, margin: float, stop: Callable[[], bool]) -> Floats:
        """The free atoms at the greatest metric."""
        scales = sparse.diags_array(np.append(units[self._places], 1.0))
        rows, gram = (
            self._rows @ scales,
            sparse.diags_array(1 / units[: self._gram.shape[0]]) @ self._gram @ scales,
        )
        rows = sparse.diags_array(1 / abs(rows).max(axis=1).toarray()) @ rows
        diagonal = np.equal(*np.tril_indices(self._order))
        trace = sparse.csr_array(diagonal[None] / -LARGEST_TRACE) @ gram
        whole = sparse.csr_array(sparse.vstack([rows, trace, gram]))
        inward = np.concatenate([np.full(rows.shape[0], -margin), [1.0], -margin * diagonal])
        cost = np.append(np.zeros(len(self._free) - 1), -1.0)
        offset = whole[:, [-1]].toarray().ravel() + inward
        program = ConicProgram(cost, whole[:, :-1], offset, 0, rows.shape[0] + 1, (self._order,))
        return solve_dense_sdp(program, TOLERANCE, stop).x * units[self._places]

    def fitted(self, units: Floats, x: Floats) -> Floats:
        """Units in which this solution has vectors of length 1. A scalar's unit is never 0."""
        sizes = np.nan_to_num(np.abs(self._all @ np.append(x, 1.0)) / units, nan=1.0, posinf=1.0)
        factors, (left, right) = np.maximum(sizes, STEEPEST_FIT**2), np.tril_indices(self._order)
        lengths = np.sqrt(factors[: len(left)][left == right])
        return units * np.append(lengths[left] * lengths[right], factors[len(left) :])

    def rounded(self, units: Floats, x: Floats) -> tuple[Fraction, dict[str, Any]] | None:
        """A bound and its leaf, if the checker accepts them."""
        if not np.isfinite(x).all():
            return None
        grid = Fraction(2) ** (math.frexp(units.min())[1] - VALUE_BITS)
        free = {
            atom: {(): round(Fraction(own) / grid) * grid}
            for atom, own in zip(self._free, x.tolist(), strict=True)
        }

        def value(form: Form) -> Fraction:
            return _substituted(form, free).get((), Fraction(0))

        values = [value(self._reduced({atom: Fraction(1)})) for atom in self._substitution.atoms]
        metrics = [value(form) + value({METRIC: 1}) for form in self._forms if METRIC in form]
        bound, denominator = (
            Fraction(repr(shaved(float(min(metrics)), TOLERANCE))),
            math.lcm(*(v.denominator for v in values)),
        )
        gram = np.zeros((self._order, self._order))
        gram[np.tril_indices(self._order)] = [float(own) for own in values[: self._gram.shape[0]]]
        certificate = certificate_of([Term((), gram + np.tril(gram, -1).T)], self._order, VALUE_BITS + 6)
        rows = [[int(own * denominator)] if own else [] for own in values]
        leaf = {"denominator": denominator, "values": rows, "certificates": {GRAM: certificate}}
        try:
            check_worst_case(leaf, Cube((), []), self._substitution, bound)
        except (ProofRejected, ValueError):
            return None
        return bound, leaf


def _eliminated(equations: Iterable[Form], units: dict[Any, float]) -> dict[Any, Form]:
    """Some atoms in terms of the others. The largest go, so that no small one is a difference."""
    images: dict[Any, Form] = {}
    for equation in equations:
        form = _substituted(equation, images)
        if sizes := {atom: abs(weight) * units[atom] for atom, weight in form.items() if atom != ()}:
            pivot = max(sizes, key=sizes.__getitem__)
            solved = {pivot: add({}, form, -1 / form.pop(pivot))}
            images |= {
                atom: _substituted(image, solved) for atom, image in images.items() if pivot in image
            } | solved
    return images


def _substituted(form: Form, images: dict[Any, Form]) -> Form:
    total: Form = {}
    for atom, weight in form.items():
        add(total, images.get(atom, {atom: 1}), weight)
    return total
