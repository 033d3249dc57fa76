"""The programs that bound a design on a box.

A *level* is a model whose worst case is nowhere above the design's, and which depends on some `sides` of the
box. The last level has them all. The others know only the first steps, and let any method follow those.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.parametric import ParametricProgram
from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.dual import DualProgram, dualise
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.guarantee import evaluate, never
from pep_models.analysis.units import Units, normalise
from pep_models.design.restriction.choice import Variant, nearby_face
from pep_models.design.restriction.krylov import vector_units
from pep_models.design.restriction.model import Restricted
from pep_models.design.structure import Restriction
from pep_models.design.task import Task

# A box this narrow, beside the parameters' sizes, that a merge leaves open is tried again with divided steps.
NARROW = 0.02
# A bound on a multiplier becomes a row of the relaxation if the local proof uses this share of it.
NEARLY_BINDING = 0.7


class Choice(NamedTuple):
    """A restriction of a level, and each side's share in making it weaker than the level itself."""

    variant: Hashable
    loss: Floats


class Level:
    """Boxes and values are in the units of the `task`, and the `model` in its own. `best` is a method."""

    def __init__(self, task: Task, model: Restricted, sides: Ints, best: Floats) -> None:
        self.task, self.sides, self.is_whole = task, sides, len(sides) == len(task.names)
        self.root = Variant(model.with_least_errors().with_explicit_points(), (), len(sides))
        self.still = _unsampled(model, len(sides))
        self._parameter_units = task.units.parameters[sides]
        if self.is_whole:
            self._vector_units, self._scalar_units = (
                vector_units(model, task.units.vectors),
                task.units.scalars,
            )
        else:
            fitted = normalise(model.program().at(best[sides] * self._parameter_units))[1]
            self._vector_units, self._scalar_units = fitted.vectors, fitted.scalars

    def choose(self, lower: Floats, upper: Floats, sizes: Floats) -> Sequence[Choice]:
        """The restrictions to try on a box of this level's sides, the most promising first."""
        box = lower * self._parameter_units, upper * self._parameter_units
        face = nearby_face(self.root.roots, *box)
        merged = Choice(*self.root.for_box(*box, face, divides=False))
        if merged.loss.any() and merged.loss @ ((upper - lower) / sizes) < NARROW:
            divided = Choice(*self.root.for_box(*box, face, divides=True))
            if divided.variant is not merged.variant:
                return merged, divided
        return (merged,)

    def program(self, variant: Hashable) -> ParametricProgram:
        assert isinstance(variant, Variant)
        return self.dual(variant.model.program())[0]

    def dual(self, program: GramProgram) -> tuple[DualProgram, Units]:
        """The dual of a restricted model, and its units. The last level's has the parameters' constraints."""
        units = Units.ones(program, len(self.sides))
        units.vectors[:], units.scalars[: len(self._scalar_units)] = self._vector_units, self._scalar_units
        units.parameters[:], units.forms[0] = self._parameter_units, self.task.units.objective
        dual = dualise(units.applied_to(program), len(self.sides))
        return replace(self.task, dual=dual).constrained_dual if self.is_whole else dual, units

    def admits(self, parameters: Floats) -> bool:
        """Whether a method is among those that the level bounds."""
        return True


def _unsampled(model: Restricted, count: int) -> tuple[int, ...]:
    """The parameters that move no sample, such as those of a last step to a one-sided one, if others do."""
    samples = [terms for own in model.functions for sample in own.samples for terms in sample]
    monomials = [monomial for terms in samples for _, monomial in terms]
    monomials += [
        monomial for own in model.functions for row in own.weights for weight in row for monomial in weight
    ]
    used = {k for monomial in monomials for k in monomial}
    return tuple(k for k in range(count) if used and k not in used)


class ConditionalLevel(Level):
    """For a task with bounded multipliers. The check charges a lack of slack against those bounds."""

    def __init__(self, restriction: Restriction, model: Restricted) -> None:
        task, self._has_slack = restriction.task, restriction.has_slack
        super().__init__(task, model, np.arange(len(task.names)), restriction.proof.parameters)
        self._ceilings = restriction.largest_multiplier / task.multiplier_units[: task.dual.nonnegatives]
        weights = restriction.proof.multipliers[: len(self._ceilings)]
        self._nearly_binding = np.flatnonzero(weights > NEARLY_BINDING * self._ceilings)

    def choose(self, lower: Floats, upper: Floats, sizes: Floats) -> Sequence[Choice]:
        return (Choice(None, 0 * lower),)

    def program(self, variant: Hashable) -> ParametricProgram:
        dual = self.task.dual
        if not self._has_slack:
            dual = replace(dual, equations=dual.rows - 1, psd=())
        ceiling = dual.ceiling.copy()
        ceiling[1 : 1 + len(self._ceilings)] = self._ceilings
        program = replace(self.task, dual=replace(dual, ceiling=ceiling)).constrained_dual
        return program.with_ceilings_as_rows(1 + self._nearly_binding)

    def admits(self, parameters: Floats) -> bool:
        multipliers = evaluate(self.task.dual, parameters, never).multipliers
        return bool((multipliers[: len(self._ceilings)] <= self._ceilings).all())
