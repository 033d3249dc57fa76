"""The model as the checker sees it, in fractions, so that a restriction's identities hold exactly."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any

from pep_models.analysis.compiler import Compiled
from pep_models.design.restriction.algebra import Terms, combine, times
from pep_models.design.restriction.krylov import with_krylov_basis
from pep_models.design.restriction.model import Piece, Reader, Restricted, Sample, Sampled, function_names
from pep_models.proofs.checker.formulas import number
from pep_models.proofs.checker.hypotheses import METRIC, read
from pep_models.proofs.checker.one_sided import with_one_sided_samples
from pep_models.proofs.checker.open_statement import fresh_stem, open_names
from pep_models.proofs.checker.optimality import ONE_SIDED
from pep_models.proofs.checker.polynomials import Polynomial
from pep_models.proofs.checker.span import Span
from pep_models.proofs.claim_program import ClaimProgram, Entry, factors_of
from pep_models.proofs.snapping import rational
from pep_models.proofs.statement import Statement, written


class ExactModel:
    """A `statement`, which the checker gets from the design's own by the `argument`, as the model `root`.

    `basis` names the vectors and the scalars of `bare`, which has only the samples. The statement's others
    are 0 in every substitution. `listed` says where the statement has each function's samples.
    """

    def __init__(
        self,
        statement: dict[str, Any],
        argument: str | int | None,
        bare: Restricted,
        basis: list[list[Any]],
        listed: list[tuple[str, str]],
    ) -> None:
        self.statement, self._argument, self._own, self._listed = statement, argument, basis, listed
        self._parameters = list(statement["parameters"])
        points = (point["name"] for point in statement["points"])
        stem = fresh_stem("w", [*self._parameters, *statement["vectors"], *statement["scalars"], *points])
        self._vectors = [f"{stem}{k}" for k in range(len(bare.vectors))]
        self._scalars = [f"{stem}s{k}" for k in range(len(bare.scalars))]
        # For each inequality of the root, the claims that are multiples of it.
        self._multiples: dict[int, list[tuple[str, Fraction]]] = {}
        self.root = self._with_claims(bare, ClaimProgram(statement, self.substitution(bare)))

    @staticmethod
    def of_design(
        statement: Statement, compiled: Compiled, loose: Collection[tuple[str, int]]
    ) -> "ExactModel":
        """In the basis of the compiled model, with its `loose` samples one-sided."""
        record, names = statement.record, function_names(compiled)
        vectors, scalars = compiled.forms.vectors, compiled.forms.scalars[len(record["metrics"]) > 1 :]
        owners = {compiled.named[name]: name for name in names}
        # The samples of an adjoint are listed with its operator.
        listed = [
            (name, "samples") if name in record["functions"] else (owners[function.companions[0]], "adjoint")
            for function, name in owners.items()
        ]
        functions = tuple(map(Reader(vectors, scalars, rational).sampled, owners))
        bare = _bare(functions, len(vectors), len(scalars)).without_samples(compiled, loose)
        return ExactModel(
            with_one_sided_samples(record) if loose else record,
            ONE_SIDED if loose else None,
            with_krylov_basis(bare, compiled),
            [[statement.names.get(leaf) for leaf in leaves] for leaves in (vectors, scalars)],
            listed,
        )

    @staticmethod
    def of_chain(statement: dict[str, Any], span: Span, exact: int) -> "ExactModel":
        """For the statement of a `Chain` with so many exact steps."""
        free = anchored(span, statement)
        ((name, function),), names = statement["functions"].items(), open_names(statement)
        atoms = {(statement["vectors"].index(own),): k for k, own in enumerate(free["vectors"])}
        places: dict[Any, Any] = atoms | {own: (k,) for k, own in enumerate(free["scalars"])} | {(): ()}

        def terms(formula: str) -> Terms:
            return _terms(
                (places[atom], own) for atom, own in read(formula, names, dict).items() if atom in places
            )

        samples = tuple(Sample(*(terms(sample[key]) for key in "xgf")) for sample in function["samples"])
        constants = {key: read(formula, {}, number) for key, formula in function["constants"].items()}
        sampled = Sampled(
            samples, constants.get("mu", Fraction(0)), constants.get("L", math.inf), "L" in constants
        )
        basis = [free["vectors"], free["scalars"]]
        return ExactModel(statement, exact, _bare((sampled,), *map(len, basis)), basis, [(name, "samples")])

    def _with_claims(self, bare: Restricted, claims: ClaimProgram) -> Restricted:
        """Several metrics are left out, as no restriction depends on them."""
        places = {name: (k,) for k, name in enumerate(self._scalars)}

        def terms(entry: Entry, sign: int) -> Terms:
            pairs = sorted((places.get(atom) or atom[::-1], place) for atom, place in entry if atom != METRIC)
            return _terms((atom, claims.substitution.coefficients[place] * sign) for atom, place in pairs)

        for labels in claims.substitution.labels.values():
            for form, factor in claims.shares.get(labels[0], ()):
                self._multiples.setdefault(form, []).extend((label, factor) for label in labels)
        entries = [(form, claim.entries[0][0]) for form, claim in enumerate(claims.inequalities, 1)]
        return replace(
            bare,
            objective=terms(claims.objective, 1),
            pieces=tuple(Piece(k, terms(e, -1)) for k, e in entries if all(a != METRIC for a, _ in e)),
            equations=tuple(terms(claim.entries[0][0], -1) for claim in claims.equations),
            matrices=tuple(tuple(terms(e, 1) for row in m.entries for e in row) for m in claims.matrices),
        ).without_scalar_equations()

    def substitution(self, model: Restricted) -> dict[str, Any]:
        """The record of a restriction of `root`."""
        formulas = dict.fromkeys([*self.statement["vectors"], *self.statement["scalars"]], "0")
        for names, images in zip(self._own, (model.vectors, model.scalars), strict=True):
            formulas |= {
                name: self._formula(image) for name, image in zip(names, images, strict=False) if name
            }
        by_form: dict[int, list[Piece]] = {}
        for piece in model.pieces:
            by_form.setdefault(piece.form, []).append(piece)
        bases: dict[str, dict[str, Any]] = {}
        for (name, key), function in zip(self._listed, model.functions, strict=True):
            if function.basis:
                bases.setdefault(name, {})[key] = self._basis(function)
        return ({"argument": self._argument} if self._argument else {}) | {
            "vectors": self._vectors,
            "scalars": self._scalars,
            "definitions": [{"name": name, "formula": formula} for name, formula in formulas.items()],
            "pieces": {
                label: [self._piece(piece, multiple) for piece in pieces]
                for form, pieces in by_form.items()
                if any(piece.factors or piece.square for piece in pieces)
                for label, multiple in self._multiples[form]
            },
            "bases": bases,
        }

    def _basis(self, function: Sampled) -> dict[str, Any]:
        return {
            "pairs": [{"x": self._formula(x), "g": self._formula(g)} for x, g, _ in function.basis],
            "weights": [[self._formula(times(w, {((), ()): 1})) for w in row] for row in function.weights],
        }

    def _piece(self, piece: Piece, multiple: Fraction) -> dict[str, Any]:
        factors = [
            self._formula(combine((side, {((), (k,)): 1, ((), ()): -root})))
            for k, root, side in piece.factors
        ]
        formula = self._formula(combine((-multiple, piece.terms)))
        if piece.square is None:
            return {"factors": factors, "formula": formula}
        return {"factors": [*factors, formula], "square": self._formula(piece.square)}

    def _formula(self, terms: Terms) -> str:
        parts = []
        for (atom, monomial), weight in terms.items():
            factors = [self._parameters[k] for k in monomial] + self._atom(atom)
            size = [written(abs(rational(weight)))] * (abs(weight) != 1 or not factors)
            parts.append(f"{'-' if weight < 0 else '+'} {'*'.join(size + factors)}")
        return " ".join(parts).removeprefix("+ ") or "0"

    def _atom(self, atom: Any) -> list[str]:
        if isinstance(atom, int):
            return [self._vectors[atom]]
        if len(atom) == 2:
            return [f"<{self._vectors[atom[0]]}, {self._vectors[atom[1]]}>"]
        return [self._scalars[k] for k in atom]


def anchored(span: Span, statement: dict[str, Any]) -> dict[str, Any]:
    """The substitution that puts the minimiser, and its value, at 0."""
    fixed = [
        span.minimiser[key]
        for key, kind in (("x", "vectors"), ("f", "scalars"))
        if span.minimiser[key] in statement[kind]
    ]
    free = {kind: [name for name in statement[kind] if name not in fixed] for kind in ("vectors", "scalars")}
    return free | {"definitions": [{"name": name, "formula": "0"} for name in fixed]}


def _bare(functions: tuple[Sampled, ...], vectors: int, scalars: int) -> Restricted:
    return Restricted(
        objective={},
        pieces=(),
        equations=(),
        matrices=(),
        functions=functions,
        vectors=tuple({(k, ()): Fraction(1)} for k in range(vectors)),
        scalars=tuple({((k,), ()): Fraction(1)} for k in range(scalars)),
    )


def _terms(coefficients: Iterable[tuple[Any, Any]]) -> Terms:
    """From each atom and its coefficient, as the checker holds that."""
    polynomials = ((atom, Polynomial.of(own)) for atom, own in coefficients)
    return {
        (atom, factors_of(monomial)): Fraction(weight, polynomial.denominator)
        for atom, polynomial in polynomials
        for monomial, weight in polynomial.terms.items()
    }
