"""The model as the checker sees it, in fractions, so that a restriction's identities hold exactly."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from pep_models.analysis.compiler import Compiled
from pep_models.design.restriction.algebra import Terms, combine, times
from pep_models.design.restriction.krylov import with_krylov_basis
from pep_models.design.restriction.model import Piece, Reader, Restricted, Sampled
from pep_models.language.function import Function
from pep_models.proofs.checker.hypotheses import METRIC
from pep_models.proofs.claim_program import ClaimProgram, Entry, factors_of
from pep_models.proofs.statement import Statement, rational, written


class ExactModel:
    """`root` has the basis of the compiled model. What that fixes at 0 is 0 in every substitution."""

    def __init__(self, statement: Statement, compiled: Compiled) -> None:
        self.statement = record = statement.record
        vectors, scalars = compiled.forms.vectors, compiled.forms.scalars[len(record["metrics"]) > 1 :]
        self._parameters = list(record["parameters"])
        self._own = [[statement.names.get(leaf) for leaf in leaves] for leaves in (vectors, scalars)]
        stem = "w"
        while any(name.startswith(stem) for name in statement.names.values()):
            stem += "w"
        reader = Reader(vectors, scalars, rational)
        named = {holder: name for name, holder in compiled.named.items() if isinstance(holder, Function)}
        # Where the statement lists each function's samples. Those of an adjoint are its operator's.
        self._listed = [
            (name, "samples") if name in record["functions"] else (named[function.companions[0]], "adjoint")
            for function, name in named.items()
        ]
        bare = Restricted(
            objective={},
            pieces=(),
            equations=(),
            matrices=(),
            functions=tuple(map(reader.sampled, named)),
            vectors=tuple({(k, ()): Fraction(1)} for k in range(len(vectors))),
            scalars=tuple({((k,), ()): Fraction(1)} for k in range(len(scalars))),
        )
        bare = with_krylov_basis(bare, compiled)
        self._vectors = [f"{stem}{k}" for k in range(len(bare.vectors))]
        self._scalars = [f"{stem}s{k}" for k in range(len(scalars))]
        # For each inequality of the root, the claims that are multiples of it.
        self._multiples: dict[int, list[tuple[str, Fraction]]] = {}
        self.root = self._with_claims(bare, ClaimProgram(record, self.substitution(bare)))

    def _with_claims(self, bare: Restricted, claims: ClaimProgram) -> Restricted:
        """The metrics are left out, as no restriction depends on them."""
        places = {name: (k,) for k, name in enumerate(self._scalars)}

        def terms(entry: Entry, sign: int) -> Terms:
            pairs = sorted(((places.get(atom) or atom[::-1], place) for atom, place in entry))
            polynomials = ((atom, claims.substitution.coefficients[place]) for atom, place in pairs)
            return {
                (atom, factors_of(monomial)): Fraction(sign * weight, polynomial.denominator)
                for atom, polynomial in polynomials
                for monomial, weight in polynomial.terms.items()
            }

        for labels in claims.substitution.labels.values():
            for form, factor in claims.shares.get(labels[0], ()):
                self._multiples.setdefault(form, []).extend((label, factor) for label in labels)
        entries = [(form, claim.entries[0][0]) for form, claim in enumerate(claims.inequalities, 1)]
        return replace(
            bare,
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
        return {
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
