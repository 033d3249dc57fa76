"""The certificates of a rate, as one system on two copies of the iteration's vectors and scalars.

The first copy proves  V(after) <= rate V(before),  and the second  at_least <= V(before).  The weight of each
term of V is a free multiplier, the only kind that enters both.
"""

from collections.abc import Sequence
from copy import copy
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from pep_models.analysis.compiler import Compiled, compile_pep
from pep_models.language.constraint import Constraint
from pep_models.language.model import PepModel
from pep_models.language.state import Iteration, LyapunovFunction
from pep_models.proofs.checker.formulas import Form, add, inner
from pep_models.proofs.checker.hypotheses import METRIC, facts_of
from pep_models.proofs.checker.rate import states_of
from pep_models.proofs.faces import vectors_of
from pep_models.proofs.files import RATE_FORMAT
from pep_models.proofs.notation import Text
from pep_models.proofs.proof import RateProof
from pep_models.proofs.rate_text import rate_setting
from pep_models.proofs.rounding import written_multipliers
from pep_models.proofs.snapping import Direction
from pep_models.proofs.statement import Statement, signed_sum, written
from pep_models.proofs.system import ORDER, System, Unknown, unknowns_of

# These begin the labels and the scalars of the two copies, and the labels of the terms of V.
DECREASE, POSITIVITY, TERM = "decrease ", "positivity ", "term "


class OneIteration:
    """`model` has `at_least` as its metric, and none of the initial conditions, which later states need not
    meet.

    `compiled` also has the `links`, an equation in each term of V, from which its basis and units follow.
    """

    def __init__(self, pep: PepModel) -> None:
        assert pep.iteration is not None
        self.iteration: Iteration = pep.iteration
        self.model = model = copy(pep)
        model.iteration, model.list_of_performance_metrics = None, [self.iteration.at_least]
        model.list_of_constraints = [c for c in pep.list_of_constraints if not c.is_initial]
        self.terms = list(zip(self.iteration.before.terms(), self.iteration.after.terms(), strict=True))
        self.links = [Constraint(before - 2 * after, "equality") for before, after in self.terms]
        linked = copy(model)
        linked.list_of_constraints = model.list_of_constraints + self.links
        self.compiled: Compiled = compile_pep(linked)

    def conditions(self) -> list[Any]:
        """The model's and the steps', without those of the classes."""
        holders = [self.model, *self.compiled.holders]
        return [
            c for holder in holders for c in (*holder.list_of_constraints, *holder.list_of_psd) if c.activated
        ]


class RateSystem:
    def __init__(
        self, one: OneIteration, values: list[Any], options: Options, directions: Sequence[Direction] = ()
    ) -> None:
        self.statement = Statement(one.model, one.compiled, values, directions, any_class=True)
        self.statement.add_state(one.iteration)
        record, self._pairs = self.statement.record, one.iteration.before.pairs()
        self._points, self._size = len(one.iteration.before.points), len(record["vectors"])
        self._facts = facts_of(record)
        self.vectors, self._options = cache(self._vectors), options

    @cached_property
    def whole(self) -> System:
        record = self.statement.record
        # A constant must cancel like a scalar: the claims are homogeneous.
        own = [
            u._replace(form={atom or "the constant": w for atom, w in u.form.items()})
            for u in unknowns_of(self._facts)
        ]
        unknowns = [u._replace(label=DECREASE + u.label) for u in own if METRIC not in u.form]
        unknowns += [u._replace(label=POSITIVITY + u.label, form=self._second(u.form)) for u in own]
        before, after = (self._terms(list(state.values())) for state in states_of(record))
        for k, (old, new) in enumerate(zip(before, after, strict=True)):
            unknowns.append(Unknown(f"{TERM}{k}", "= 0", add(self._second(old), new, -1), slope=old))
        kinds = self.statement.kinds
        kinds = kinds | {k + self._size if isinstance(k, int) else POSITIVITY + k: kinds[k] for k in kinds}
        return System(
            sorted(unknowns, key=lambda u: ORDER[u.relation]), 2 * self._size, kinds, (), self._options
        )

    def positivity(self, with_function: bool) -> System:
        """The second copy alone, with V or else with V = 0."""
        unknowns = [
            u._replace(form={a: w for a, w in u.form.items() if self._is_second(a)}, slope={})
            for u in self.whole.given
            if u.label.startswith((POSITIVITY, TERM) if with_function else POSITIVITY)
        ]
        return self.whole.restricted(unknowns)

    def proof(self, system: System, values: list[Fraction]) -> RateProof:
        """Raises `ProofRejected` unless these values of the system's unknowns prove its rate."""

        def part(prefix: str) -> list[tuple[Unknown, Fraction]]:
            pairs = zip(system.unknowns, values, strict=True)
            return [
                (u._replace(label=u.label.removeprefix(prefix)), y)
                for u, y in pairs
                if u.label.startswith(prefix)
            ]

        record = self.statement.record
        names = [entry["name"] for entry in record["lyapunov"]["state"]]
        terms = [f"|{names[i]}|^2" if i == j else f"<{names[i]}, {names[j]}>" for i, j in self._pairs]
        terms += names[self._points :]
        function = signed_sum((weight, [terms[int(u.label)]]) for u, weight in part(TERM) if weight)
        statement = record | {
            "bound": written(system.rate),
            "lyapunov": record["lyapunov"] | {"function": function},
        }
        multipliers = {
            prefix.strip(): written_multipliers(part(prefix), self._facts)
            for prefix in (POSITIVITY, DECREASE)
        }
        multipliers[DECREASE.strip()]["metric(0)"] = "1"
        return RateProof(
            {"format": RATE_FORMAT, "version": 1, "statement": statement, "multipliers": multipliers}
        )

    def function(self, system: System, values: list[Fraction], proof: RateProof) -> LyapunovFunction:
        given = {u.label: float(y) for u, y in zip(system.unknowns, values, strict=True)}
        lyapunov = proof.document["statement"]["lyapunov"]
        count = len(self._pairs) + len(lyapunov["state"]) - self._points
        weights, half = (
            np.array([given.get(f"{TERM}{k}", 0.0) for k in range(count)]),
            np.zeros((self._points,) * 2),
        )
        half[np.triu_indices(self._points)] = weights[: len(self._pairs)] / 2
        setting = rate_setting(proof.document["statement"], Text())
        entries = setting.definitions((entry["name"], entry["before"]) for entry in lyapunov["state"])
        formula = f"V = {setting.formula(lyapunov['function'])}, where {', '.join(entries)}"
        rate = float(system.rate)
        rate = rate if rate >= system.rate else float(np.nextafter(rate, np.inf))
        return LyapunovFunction(rate, half + half.T, weights[len(self._pairs) :], formula)

    def _terms(self, entries: list[Form]) -> list[Form]:
        scalars = [
            {atom or "the constant": w for atom, w in form.items()} for form in entries[self._points :]
        ]
        return [inner(entries[i], entries[j]) for i, j in self._pairs] + scalars

    def _second(self, form: Form) -> Form:
        def moved(atom: Any) -> Any:
            if isinstance(atom, tuple):
                return tuple(k + self._size for k in atom)
            return atom if atom == METRIC else POSITIVITY + atom

        return {moved(atom): weight for atom, weight in form.items()}

    def _is_second(self, atom: Any) -> bool:
        return atom[0] >= self._size if isinstance(atom, tuple) else atom.startswith((METRIC, POSITIVITY))

    def _vectors(self) -> list[Form]:
        states = states_of(self.statement.record)
        first = [
            *vectors_of(self._facts.values()),
            *(v for s in states for v in list(s.values())[: self._points]),
        ]
        return first + [self._second(vector) for vector in first]
