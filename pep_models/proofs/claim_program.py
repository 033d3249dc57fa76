"""The checker's claims under one substitution, as the Gram program in which a leaf's worst case is sought.

As the program is made from the claims themselves, each of its forms is one of them, and each column one of
their atoms. So a solver's certificate for a form is one for the claim.
"""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pep_models.analysis.degeneracy import escaping, sides, slopes
from pep_models.analysis.gram_program import GramProgram
from pep_models.proofs.checker.hypotheses import METRIC
from pep_models.proofs.checker.leaves import GRAM, Claim, Substitution
from pep_models.proofs.checker.polynomials import exponents

Entry = frozenset[tuple[Any, int]]


class Escape(NamedTuple):
    """A claim that holds once an atom is large enough, or negative enough: it has the coefficient `slope`."""

    claim: Claim
    atom: Any
    slope: Fraction


class ClaimProgram:
    """`shares` gives, for a scalar claim, the forms whose slacks add up to it, each with its factor.

    Form 0 stands for the objective less the bound. `matrices` are the claims behind the program's matrices.
    """

    def __init__(self, statement: Any, record: Any) -> None:
        self.substitution = substitution = Substitution(statement, record)
        has_least = len(statement["metrics"]) > 1
        claims = [claim for claim in substitution.claims if claim.label != GRAM]
        self.matrices = [claim for claim in claims if len(claim.entries) > 1]
        scalar = [claim for claim in claims if len(claim.entries) == 1]
        metrics = [claim for claim in scalar if METRIC in _atoms(claim)]
        multiples: dict[Any, list[tuple[Claim, Fraction]]] = {}
        for claim in scalar:
            if claim not in metrics or has_least:
                shape, factor = self._shape(claim.entries[0][0])
                multiples.setdefault(shape, []).append((claim, factor))
        inequalities = [group for group in multiples.values() if len({f > 0 for _, f in group}) == 1]
        self.equations = [group[0][0] for group in multiples.values() if group not in inequalities]
        self.inequalities = [group[0][0] for group in inequalities]
        self.shares: dict[str, list[tuple[int, Fraction]]] = {claim.label: [] for claim in scalar}
        for form, group in enumerate(inequalities, 1):
            for claim, factor in group:
                self.shares[claim.label].append((form, factor / group[0][1]))
        for claim in metrics:
            self.shares[claim.label].append((0, Fraction(1)))
        # As in a compiled model, the least of several metrics is the first scalar.
        products = [atom for atom in substitution.atoms if isinstance(atom, tuple)]
        self.columns = [*products, *[METRIC] * has_least, *substitution.atoms[len(products) :]]
        self.objective: Entry = frozenset() if has_least else metrics[0].entries[0][0]
        self.program = self._program()

    def _shape(self, entry: Entry) -> tuple[Any, Fraction]:
        """What all multiples of an entry have in common, and which multiple it is."""
        weights = sorted((str(atom), place) for atom, place in entry)
        polynomials = [self.substitution.coefficients[place] for _, place in weights]
        factor = Fraction(polynomials[0].terms[min(polynomials[0].terms)], polynomials[0].denominator)
        scaled = (polynomial * (1 / factor) for polynomial in polynomials)
        keys = ((frozenset(polynomial.terms.items()), polynomial.denominator) for polynomial in scaled)
        return tuple(zip((atom for atom, _ in weights), keys, strict=True)), factor

    def _program(self) -> GramProgram:
        atoms = [*self.columns, ()]
        columns = {atom: k for k, atom in enumerate(atoms)}
        forms = [(claim.entries[0][0], -1) for claim in self.inequalities + self.equations]
        forms += [(entry, 1) for claim in self.matrices for row in claim.entries for entry in row]
        terms = [(0, 0, columns[METRIC], 1.0)] if METRIC in columns else []
        for form, (entry, sign) in enumerate([(self.objective, 1), *forms]):
            # A set's order differs from process to process, and the program must not.
            for column, place in sorted((columns[atom], place) for atom, place in entry if atom in columns):
                polynomial = self.substitution.coefficients[place]
                terms += [
                    (form, m, column, sign * w / polynomial.denominator) for m, w in polynomial.terms.items()
                ]
        monomials = sorted(
            {0, *(term[1] for term in terms)}, key=lambda m: (len(factors_of(m)), factors_of(m))
        )
        places = {monomial: k for k, monomial in enumerate(monomials)}
        table = np.array([(f, places[m], c) for f, m, c, _ in terms], dtype=np.int64).reshape(-1, 3).T
        order = sum(isinstance(atom, tuple) and len(atom) == 2 and atom[0] == atom[1] for atom in atoms)
        return GramProgram(
            gram_size=order,
            scalars=sum(isinstance(atom, str) for atom in atoms),
            inequalities=len(self.inequalities),
            equations=len(self.equations),
            matrix_sizes=tuple(len(claim.entries) for claim in self.matrices),
            monomials=tuple(map(factors_of, monomials)),
            form=table[0],
            monomial=table[1],
            column=table[2],
            coefficient=np.array([term[3] for term in terms], dtype=float),
            labels=tuple(claim.label for claim in self.inequalities + self.equations),
        )

    def escapes(self, kept_forms: Iterable[int]) -> list[Escape]:
        """How to meet the inequalities that a reduction left out, in the order in which to do so."""
        program = self.program
        is_left_out = np.isin(np.arange(program.shape[0]), 1 + np.arange(program.inequalities))
        is_left_out[list(kept_forms)] = False
        terms = np.array([program.column, *sides(program), np.sign(slopes(program, is_left_out))])
        alive, found = np.arange(len(program.form)), []
        while len(gone := alive[escaping(*terms[:, alive].astype(np.int64))]):
            forms, first = np.unique(program.form[gone], return_index=True)
            for form, column in zip(forms, program.column[gone[first]], strict=True):
                claim, atom = self.inequalities[form - 1], self.columns[column]
                polynomial = self.substitution.coefficients[dict(claim.entries[0][0])[atom]]
                found.append(Escape(claim, atom, Fraction(polynomial.terms[0], polynomial.denominator)))
            alive = alive[~np.isin(program.form[alive], forms)]
        return found[::-1]


def _atoms(claim: Claim) -> set[Any]:
    return {atom for row in claim.entries for entry in row for atom, _ in entry}


def factors_of(monomial: int) -> tuple[int, ...]:
    return tuple(k for k, power in enumerate(exponents(monomial)) for _ in range(power))
