"""A family of methods with its model multiplied out, as the global stage and the export need it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.compiler import Compiled
from pep_models.analysis.dual import DualProgram, dualise
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.reduction import reduce
from pep_models.analysis.units import Units, normalise
from pep_models.design.family import Family
from pep_models.language.function import carry_on
from pep_models.language.model import PepModel


@dataclass(frozen=True, eq=False, kw_only=True)
class Task(Family):
    """`dual` is the SDP in the multipliers, whose data are polynomials in the parameters."""

    program: GramProgram
    dual: DualProgram

    @staticmethod
    def of(
        pep: PepModel,
        normalised: bool = False,
        compiled: Compiled | None = None,
        on_progress: Callable[[], None] = carry_on,
    ) -> "Task":
        """Only a `normalised` task is fit to solve. One in the model's own units is for export.

        `on_progress` is called between the steps, and may raise an error to end the work.
        """
        stated = Family.as_stated(pep, compiled)
        program, count = stated.analysis.compiled.program, len(stated.names)
        if not np.isfinite(program.coefficient).all():
            raise InputError("the PEP has a NaN or infinite coefficient")
        on_progress()
        if normalised:
            program, units = normalise(program, stated.stated_box)
            family = stated.in_units(units)
        else:
            family = replace(stated, units=Units.ones(program, count))
        on_progress()
        shared = {field.name: getattr(family, field.name) for field in fields(family)}
        return Task(**shared, program=program, dual=dualise(program, count))

    @property
    def multiplier_units(self) -> Floats:
        return self.units.multipliers[self.dual.forms]

    def without(self, labels: Collection[str]) -> "Task":
        """The task in which proofs may not use these inequalities."""
        return replace(self, dual=dualise(self.program, len(self.names), reduce(self.program, labels)))

    @cached_property
    def constrained_dual(self) -> DualProgram:
        """The dual with the constraints among the parameters as further rows, which stand for no column."""
        dual, is_equation = self.dual, self.constraints.is_equation
        if not len(is_equation):
            return dual
        places = np.where(is_equation, 1 + dual.equations, len(dual.columns))
        return replace(self.constraints.added_to(dual), columns=np.insert(dual.columns, places, -1))
