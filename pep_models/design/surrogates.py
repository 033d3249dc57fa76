"""What the engine needs to bound a design: a program for each box, and the worst case of a method."""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.toolkit.cover import Choice, ParametricProgram
from pep_models.analysis.dual import DualProgram, dualise
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.guarantee import evaluate, never
from pep_models.analysis.units import Units
from pep_models.design.restriction.choice import Variant, nearby_face
from pep_models.design.restriction.krylov import vector_units
from pep_models.design.restriction.model import Restricted
from pep_models.design.structure import Restriction
from pep_models.design.task import Task

# Steps of this many times the best method's are still split evenly, and longer ones geometrically.
REACH = 2.0
# A box this narrow, beside those sizes, that a merge leaves open is tried again with divided steps.
NARROW = 0.02
# The accuracy of the evaluation that decides whether a method deserves an accurate one.
ROUGH = 1e-4
# Advice is about a third of this many latest open boxes, and names the sides that they confine to this share.
RECENT, CONFINED = 96, 0.25
# A bound on a multiplier becomes a row of the relaxation if the local proof uses this share of it.
NEARLY_BINDING = 0.7


class DesignSurrogates:
    """Boxes and values are in the units of the `task`, and the `model` in its own. A key is a `Variant`."""

    def __init__(self, task: Task, model: Restricted, best: Floats) -> None:
        self.task, self.root = (
            task,
            Variant(model.with_least_errors().with_explicit_points(), (), len(task.names)),
        )
        self._vector_units = vector_units(model, task.units.vectors)
        sizes = REACH * (np.abs(best) + np.abs(best).mean())
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        self.open_boxes: deque[tuple[Floats, Floats]] = deque(maxlen=RECENT)
        self.cuts = [
            [float(root) / unit for root in own]
            for own, unit in zip(self.root.roots, task.units.parameters, strict=True)
        ]

    def choose(self, lower: Floats, upper: Floats) -> Sequence[Choice]:
        box = lower * self.task.units.parameters, upper * self.task.units.parameters
        face = nearby_face(self.root.roots, *box)
        merged = Choice(*self.root.for_box(*box, face, divides=False))
        if merged.loss.any() and merged.loss @ ((upper - lower) / self.sizes) < NARROW:
            divided = Choice(*self.root.for_box(*box, face, divides=True))
            if divided.key is not merged.key:
                return merged, divided
        return (merged,)

    def program(self, key: Hashable) -> ParametricProgram:
        assert isinstance(key, Variant)
        return self.parametric(self.dual(key.model.program())[0])

    def dual(self, program: GramProgram) -> tuple[DualProgram, Units]:
        """The dual of a restricted model, with the constraints on the parameters, and its units."""
        known, units = self.task.units, Units.ones(program, len(self.task.names))
        units.vectors[:], units.scalars[: len(known.scalars)] = self._vector_units, known.scalars
        units.parameters[:], units.forms[0] = known.parameters, known.objective
        dual = dualise(units.applied_to(program), len(self.task.names))
        return replace(self.task, dual=dual).constrained_dual, units

    def parametric(self, dual: DualProgram, ceilings: Floats | None = None) -> ParametricProgram:
        """Its rows are the dual's, and its y_i is multiplier i - 1."""
        count, ceiling = len(dual.names), np.full(len(dual.names), np.inf)
        if ceilings is not None:
            ceiling[: len(ceilings)] = ceilings
        return ParametricProgram(
            dimension=len(self.task.names),
            free=np.append(False, np.arange(count) >= dual.nonnegatives),
            ceiling=np.append(1.0, ceiling),
            equations=dual.zeros,
            inequalities=0,
            psd=dual.psd,
            monomials=dual.monomials.factors,
            row=dual.row,
            variable=(dual.multiplier + 1) % (count + 1),
            monomial=dual.monomial,
            coefficient=dual.coefficient,
            magnitude=np.abs(dual.coefficient),
        )

    def value(self, h: Floats, to_beat: float) -> tuple[Floats, float] | None:
        parameters = self.task.project(h)
        if parameters is None or not evaluate(
            self.task.dual, parameters, never, ROUGH
        ).value < to_beat + 10 * ROUGH * abs(to_beat):
            return None
        value = evaluate(self.task.dual, parameters, never).value
        return (parameters, value) if value < to_beat else None

    def advice(self, lower: Floats, upper: Floats) -> str:
        task, (low, high) = self.task, (end * self.task.units.parameters for end in (lower, upper))
        narrow = np.flatnonzero((upper - lower < CONFINED * (task.upper - task.lower))[: task.declared])
        if not len(narrow):
            return "no one part of the box holds the bound back; more time or a smaller box would help"
        sides = ", ".join(f"{task.names[k]} in [{low[k]:.6g}, {high[k]:.6g}]" for k in narrow)
        face = [factor for factor in nearby_face(self.root.roots, low, high) if factor.parameter in narrow]
        places = " and ".join(f"{task.names[k]} = {float(root):.6g}" for k, root, _ in face)
        cure = (
            f"bounds that leave out {places}, where steps vanish,"
            if face
            else "a looser gap or tighter bounds"
        )
        return f"the bound is held back by {sides}; {cure} may help"

    def recent_advice(self) -> str:
        """About the smallest box around the latest open ones."""
        ends = np.array(list(self.open_boxes))
        ends = ends[2 * len(ends) // 3 :]  # the first levels of a tree span the whole box
        return self.advice(ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)) if len(ends) else ""


class ConditionalSurrogates(DesignSurrogates):
    """For a task with bounded multipliers. The check charges a lack of slack against those bounds."""

    def __init__(self, restriction: Restriction, model: Restricted) -> None:
        task, self._has_slack = restriction.task, restriction.has_slack
        super().__init__(task, model, restriction.proof.parameters)
        self._ceilings = restriction.largest_multiplier / task.multiplier_units[: task.dual.nonnegatives]
        weights = restriction.proof.multipliers[: len(self._ceilings)]
        self._nearly_binding = np.flatnonzero(weights > NEARLY_BINDING * self._ceilings)

    def choose(self, lower: Floats, upper: Floats) -> Sequence[Choice]:
        return (Choice(None, 0 * lower),)

    def program(self, key: Hashable) -> ParametricProgram:
        dual = self.task.dual
        if not self._has_slack:
            dual = replace(dual, zeros=dual.zeros + sum(n * (n + 1) // 2 for n in dual.psd), psd=())
        program = self.parametric(replace(self.task, dual=dual).constrained_dual, self._ceilings)
        return program.with_ceilings_as_rows(1 + self._nearly_binding)

    def value(self, h: Floats, to_beat: float) -> tuple[Floats, float] | None:
        found = super().value(h, to_beat)
        if found and math.isfinite(self._ceilings.max(initial=0.0)):
            multipliers = evaluate(self.task.dual, found[0], never).multipliers
            return found if (multipliers[: len(self._ceilings)] <= self._ceilings).all() else None
        return found
