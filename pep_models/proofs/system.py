"""The search for multipliers as an SDP, built from the checker's own facts.

Each unknown multiplier y_k has a form c_k, and the remainder  -metric + sum y_k c_k  must have no scalars
and a PSD quadratic part Z. Rounding needs Z to be positive definite, so what is singular for structural
reasons is taken out first: vectors that others span, and rows of Z whose diagonal no multiplier can raise.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from fractions import Fraction
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from pep_models.analysis.degeneracy import appearances, escaping, groups, is_free, sides, spanning_rows
from pep_models.analysis.dual import dualise
from pep_models.analysis.forms import Numbering, as_columns
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.reduction import Reduction
from pep_models.analysis.sdp.solver import Sdp
from pep_models.analysis.units import normalise
from pep_models.proofs.checker.formulas import Form, add
from pep_models.proofs.checker.hypotheses import METRIC, Fact

ORDER = {"= 0": 0, "<= 0": 1, "is PSD": 2}
GENERIC_RATE = Fraction(8191, 10007)  # at which no terms cancel by chance


class Unknown(NamedTuple):
    """A multiplier; for a matrix, the one of the entries `place` and its mirror image.

    In the proof of a linear rate, its form is `form + rate * slope`.
    """

    label: str
    relation: str
    form: Form
    place: tuple[int, int] = (0, 0)
    slope: Form = {}  # noqa: RUF012

    def at(self, rate: Fraction) -> "Unknown":
        return self._replace(form=add(dict(self.form), self.slope, rate), slope={}) if self.slope else self


OBJECTIVE = Unknown(METRIC, "", {METRIC: Fraction(1)})


def unknowns_of(facts: dict[str, Fact]) -> list[Unknown]:
    """Equations, inequalities, then matrices; without the facts that are empty or repeat an earlier one."""
    unknowns, seen = [], {frozenset[Any]()}
    for label, fact in sorted(facts.items(), key=lambda item: ORDER[item[1].relation]):
        forms = fact.forms()
        if fact.relation == "is PSD":
            live = [i for i, row in enumerate(forms) if any(row) or any(other[i] for other in forms)]
            for i, j in ((i, j) for i in live for j in live if j <= i):
                form = add(add({}, forms[i][j], Fraction(-1, 2)), forms[j][i], Fraction(-1, 2))
                unknowns.append(Unknown(label, fact.relation, form, (i, j)))
        elif (key := _fingerprint(forms[0][0])) not in seen:
            seen |= {key, _fingerprint(add({}, forms[0][0], -1))} if fact.relation == "= 0" else {key}
            unknowns.append(Unknown(label, fact.relation, forms[0][0]))
    return unknowns


def _fingerprint(form: Form) -> frozenset[Any]:
    return frozenset((atom, weight.as_integer_ratio()) for atom, weight in form.items())


class System:
    """Variable k of `sdp` belongs to unknown `order[k]`. The atoms in `cancelled` must vanish.

    `sdp` is for `rate`. The rest holds for every rate, and `initial` names the conditions that set the scale.
    """

    def __init__(
        self,
        given: list[Unknown],
        size: int,
        kinds: dict[Any, int],
        initial: tuple[str, ...],
        options: Options | None,
    ) -> None:
        self.given, self.size, self.kinds, self.initial = given, size, kinds, initial
        self.rate, self.options = GENERIC_RATE, options
        generic = [unknown.at(self.rate) for unknown in given]
        kept, self.flat, self.vector_rows = _without_forced_zeros(generic, size)
        self.unknowns, generic = list(compress(given, kept)), list(compress(generic, kept))
        self.vectors = np.flatnonzero(spanning_rows(self.vector_rows, reversed(range(size)))).tolist()
        self.kernel: list[dict[int, Fraction]] = []  # on a face, where the slack is known to vanish
        atoms = dict.fromkeys([METRIC, *(atom for unknown in generic for atom in unknown.form)])
        self.cancelled = [atom for atom in atoms if isinstance(atom, str) or self.flat.intersection(atom)]
        spanning = spanning_rows(
            matrix_of([OBJECTIVE, *generic], self.cancelled).T, range(len(self.cancelled))
        )
        self._scalars = list(compress(self.cancelled, spanning))
        relations = [unknown.relation for unknown in generic]
        self._equations, self._linear = relations.count("= 0"), len(relations) - relations.count("is PSD")
        self.order = np.r_[self._equations : self._linear, : self._equations, self._linear : len(relations)]
        normal, self.units = normalise(self._program())
        left, right = sides(normal)
        blocks = groups(np.arange(normal.gram_size), left[left >= 0], right[left >= 0])
        self._kept = replace(Reduction.none(normal), blocks=blocks)
        self.sdp = self._dual(normal)

    def at(self, rate: Fraction) -> "System":
        if rate == self.rate:
            return self
        other = copy(self)
        other.rate = rate
        other.sdp = self._dual(self.units.applied_to(other._program()))
        return other

    def _dual(self, program: GramProgram) -> Sdp:
        return replace(dualise(program, 0, self._kept).sdp_at(np.zeros(0)), options=self.options)

    def _program(self) -> GramProgram:
        triangle = [(i, j) for k, j in enumerate(self.vectors) for i in self.vectors[: k + 1]]
        ordered, linear = [self.unknowns[k].at(self.rate) for k in self.order], self._linear
        forms = matrix_of([OBJECTIVE, *ordered], [*triangle, *self._scalars, ()]).tocoo()
        diagonal = [u.label for u in ordered[linear:] if u.place[0] == u.place[1]]
        numbering = Numbering()
        return GramProgram(
            gram_size=len(self.vectors),
            scalars=len(self._scalars),
            inequalities=linear - self._equations,
            equations=self._equations,
            matrix_sizes=tuple(diagonal.count(label) for label in dict.fromkeys(diagonal)),
            monomials=((),),
            form=forms.row.astype(np.int64),
            monomial=np.zeros(forms.nnz, dtype=np.int64),
            column=forms.col.astype(np.int64),
            coefficient=np.where(forms.row > linear, -forms.data, forms.data),
            labels=tuple(unknown.label for unknown in ordered[:linear]),
            initial=self.initial,
            kinds=tuple(numbering[self.kinds.get(atom, atom)] for atom in (*self.vectors, *self._scalars)),
        )

    def values(self, x: Floats) -> Floats:
        """The unknowns, from a point of `sdp`. A mirrored entry of a block counts twice."""
        values = np.empty(len(x))
        values[self.order] = x * self.units.multipliers[1:]
        return values * [1 + (u.relation == "is PSD" and u.place[0] != u.place[1]) for u in self.unknowns]

    def blocks(self) -> list[tuple[str | None, list[int], Floats]]:
        """Of each block: its fact or None for the slack, its places, and the units of its kernel."""
        found: list[tuple[str | None, list[int], Floats]] = [
            (None, [self.vectors[k] for k in group], self.units.vectors[group]) for group in self._kept.blocks
        ]
        diagonals: dict[str, dict[int, float]] = {}
        for k, unit in zip(self.order, self.units.forms[1:], strict=True):
            if (own := self.unknowns[k]).relation == "is PSD" and own.place[0] == own.place[1]:
                diagonals.setdefault(own.label, {})[own.place[0]] = np.sqrt(unit)
        return found + [
            (label, list(units), np.array(list(units.values()))) for label, units in diagonals.items()
        ]

    def restricted(self, unknowns: list[Unknown]) -> "System":
        return System(unknowns, self.size, self.kinds, self.initial, self.options).at(self.rate)


def _without_forced_zeros(
    unknowns: list[Unknown], size: int
) -> tuple[list[bool], set[int], sparse.csr_array]:
    """Which multipliers can be nonzero, the vectors whose row of Z must be 0, and how the others appear.

    Z is PSD once its part on vectors that span those rows is.
    """
    columns = Numbering()
    table: list[Any] = []
    for k, unknown in enumerate(unknowns):
        is_signed = unknown.relation != "= 0" and unknown.place[0] == unknown.place[1]
        for atom, weight in unknown.form.items():
            slope = (1 if weight.numerator > 0 else -1) * (is_signed and atom not in (METRIC, ()))
            table += (
                k,
                columns[atom],
                *(atom if isinstance(atom, tuple) and atom else (-1, -1)),
                slope,
                weight,
            )
    terms, kept = as_columns(table, 6), [True] * len(unknowns)
    while len(gone := np.unique(terms[0][escaping(*terms[1:5])])):
        # A matrix that loses an entry of its diagonal loses that row and column.
        rows = {(unknowns[k].label, unknowns[k].place[0]) for k in gone}
        kept = [
            old and rows.isdisjoint((u.label, i) for i in u.place)
            for old, u in zip(kept, unknowns, strict=True)
        ]
        terms = [own[np.array(kept)[terms[0]]] for own in terms]
    form, _, left, right, _, weight = terms
    gram = ~is_free(left, right)
    place, vector, value = appearances(form[gram], left[gram], right[gram], weight[gram], size)
    value /= np.bincount(place // size, np.abs(value))[place // size]
    place = np.unique(place, return_inverse=True)[1]
    vector_rows = sparse.csr_array((value, (vector, place)), shape=(size, place.max(initial=0) + 1))
    return kept, set(range(size)) - set(vector.tolist()), vector_rows


def matrix_of(unknowns: list[Unknown], atoms: Iterable[Any]) -> sparse.csr_array:
    columns = {atom: k for k, atom in enumerate(atoms)}
    entries = [
        (k, columns[atom], float(weight))
        for k, unknown in enumerate(unknowns)
        for atom, weight in unknown.form.items()
        if atom in columns
    ]
    rows, places, weights = np.array(entries).reshape(-1, 3).T
    return sparse.csr_array((weights, (rows.astype(int), places.astype(int))), (len(unknowns), len(columns)))
