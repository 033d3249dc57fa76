"""Which of the checker's arguments apply to a design, and the models that they give the search.

They are read from the design's exact statement, so the search and a proof find the same structure.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from bnbqcqp.support.arrays import Ints
from pep_models.analysis.compiler import Compiled
from pep_models.design.restriction.exact_model import ExactModel
from pep_models.design.restriction.krylov import on_krylov_basis
from pep_models.design.restriction.model import Restricted
from pep_models.language.model import PepModel
from pep_models.proofs.checker.chain import Chain
from pep_models.proofs.checker.one_sided import loose_samples
from pep_models.proofs.checker.span import Span
from pep_models.proofs.statement import Statement

# Two coefficients that the model computes in floats count as equal within this share, except in a proof.
ROUNDED = Fraction(1, 10**13)
# Where the last step has fewer parameters than this, ruling out the earlier ones saves too few splits.
FEWEST_LATER = 4


class Arguments:
    """`span` and `root` are None if the bound over all methods does not apply, as `why_not` says."""

    def __init__(self, pep: PepModel, compiled: Compiled, is_exact: bool) -> None:
        self._compiled = compiled
        compiled.factoring.terms_multiplied_out()  # refuses too many, sooner than the checker would
        inside = [own.bounds[0] if math.isfinite(own.bounds[0]) else own.start for own in pep.parameters]
        self.statement = Statement(pep, compiled, inside, any_class=not is_exact)
        self.span: Span | None = None
        self.root: Chain | None = None
        self.why_not = ""
        try:
            self.span = Span(self.statement.record, Fraction(0) if is_exact else ROUNDED)
            if (root := Chain(self.span, 1)).statement["parameters"]:
                raise ValueError("the start or a condition depends on a parameter")
            self.root = root
        except ValueError as error:
            self.why_not = str(error)

    @cached_property
    def _loose(self) -> list[tuple[str, int]]:
        return loose_samples(self.statement.record)

    def whole(self) -> Restricted:
        """The model in floats, with its loose samples one-sided."""
        compiled, metrics = self._compiled, len(self.statement.record["metrics"])
        model = Restricted.of(compiled)
        values = model.values_of(compiled, self._loose)
        # Several metrics come first among the inequalities, and a value is below those too.
        pieces = tuple(
            piece
            for piece in model.pieces
            if 1 < metrics >= piece.form or all(piece.terms.get(value, 0) >= 0 for value in values)
        )
        model = replace(model, pieces=pieces).without_samples(compiled, self._loose)
        return on_krylov_basis(model.without_scalar_equations(), compiled)

    def exact_whole(self) -> ExactModel:
        return ExactModel.of_design(self.statement, self._compiled, self._loose)

    def prefix(self) -> tuple[ExactModel, Ints] | None:
        """The model of all steps but the last, and the places of its parameters, if it is worth a trial.

        A last sample that is one-sided, or none at all, needs few splits as it is.
        """
        span, names = self.span, list(self.statement.record["parameters"])
        if span is None or self.root is None or not any(weights.gradient for weights in span.metrics):
            return None
        statement = Chain(span, span.steps).statement
        if not 0 < len(statement["parameters"]) <= len(names) - FEWEST_LATER or len(statement["metrics"]) > 1:
            return None
        sides = np.array([names.index(name) for name in statement["parameters"]])
        return ExactModel.of_chain(statement, span, span.steps), sides
