"""The path to the worst case of one method: Mehrotra's method from an infeasible start, on a working set.

Inequalities join the set on the way, as soon as the path leaves them, which is cheaper than solving again.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.memory import require_memory
from pep_models.analysis.factored import SIGNED, Numbers
from pep_models.analysis.interior.newton import Iterate, Newton, Residuals, Step
from pep_models.analysis.interior.systems import RootSystem, SquareSystem
from pep_models.analysis.working_set import WorkingSet

MOST_ITERATIONS = 150
# A step holds about so many arrays with an entry for each two forms.
SQUARE_ARRAYS = 5
# The start's products of a slack and its multiplier, over the size of the objective.
FIRST_PRODUCT = 2.0
# A step keeps this share of the gap while the multipliers miss their cone, or after the set has grown.
CATCHING_UP = 0.25
# The level is the gap over the value. The set grows between these two: at first, violations say more about
# the start than about the worst case, and at last they are rounding errors.
FIRST_GROWTH, LAST_GROWTH = 3.0, 1e-6
# Below this level, an inaccurate step is no reason to take the slower system.
LAST_CARE = 1e-6
# A value below this share of the objective's size counts as that, in the level.
SMALL_VALUE = 1e-12
# A violation counts from this share of the level on, and of the form's terms.
PASSING_VIOLATION = 0.1
# A new inequality's slack is at least this share of what one step may change it.
FIRST_SLACK = 0.1
# A step gets one of Gondzio's corrections for so many forms, as it then costs little beside the factors.
FORMS_PER_MENDING, MOST_MENDINGS = 120, 6
# A correction aims at steps that are longer by this much.
AHEAD = 0.3


class Sizes(NamedTuple):
    """A generous length of each basis vector, and size of each scalar."""

    vectors: Floats
    scalars: Floats

    def times(self, factor: float) -> "Sizes":
        return Sizes(self.vectors * math.sqrt(factor), self.scalars * factor)


def first_iterate(numbers: Numbers, sizes: Sizes) -> Iterate:
    """Orthogonal vectors, slacks of the size of their forms, and equal products."""
    program = numbers.program
    forms = numbers.sizes(*sizes)
    product = FIRST_PRODUCT * (forms[0] or 1.0)
    forms += np.abs(numbers.linear[:, -1])
    forms[forms == 0] = 1.0
    is_positive = program.cone == SIGNED
    for entries in program.matrices:
        left, right = np.tril_indices(math.isqrt(2 * len(entries)))
        is_positive[entries[left == right]] = True
    multipliers = is_positive * product / forms
    multipliers[0] = -1.0
    centre = np.full(program.vectors, math.sqrt(product))
    frame = np.diag(sizes.vectors / np.sqrt(centre))
    return Iterate(frame, centre, np.zeros(program.scalars), is_positive * forms, multipliers)


def violations(
    working: WorkingSet, parameters: Floats, point: Iterate, allowance: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """The share of its terms by which each form outside the set passes its allowance, and all values."""
    if working.is_whole:
        return np.zeros(len(working.pairs)), np.zeros(len(working.pairs))
    values, terms = working.whole.values(parameters, point.root, point.scalars)
    shares = (values - allowance) / (terms + np.finfo(float).tiny)
    shares[working.chosen] = 0.0
    return shares, values


def violated(
    working: WorkingSet, parameters: Floats, point: Iterate, tolerance: float, allowance: Floats | float = 0.0
) -> tuple[Ints, Floats]:
    """Forms that the set should gain, as they pass this share of their terms, and their values."""
    shares, values = violations(working, parameters, point, allowance)
    added = working.most_violated(shares - tolerance)
    return added, values[added]


def joined(point: Iterate, numbers: Numbers, values: Floats) -> Iterate:
    """The point with further inequalities, the last of `numbers`, which have these values."""
    product = point.gap / (len(point.centre) + len(point.slacks))
    reach = numbers.in_frame(point.frame).sizes(np.ones(len(point.centre)), 0 * point.scalars)
    slacks = np.maximum(np.abs(values), FIRST_SLACK * math.sqrt(product) * reach[len(point.slacks) :])
    multipliers = np.append(point.multipliers, product / slacks)
    return replace(point, slacks=np.append(point.slacks, slacks), multipliers=multipliers)


class Path:
    """Iterate over it for the Newton system at each point. It ends where rounding breaks a step.

    It starts from `reach` times the `sizes`, and `unit` is the size of the objective's terms at those.
    """

    def __init__(
        self, working: WorkingSet, parameters: Floats, sizes: Sizes, grows: bool, reach: float = 1.0
    ) -> None:
        self.working, self._parameters, self._grows = working, parameters, grows and not working.is_whole
        require_memory(8.0 * SQUARE_ARRAYS * len(working.chosen) ** 2, "the SDP")
        self._numbers = working.program.at(parameters)
        self._point = first_iterate(self._numbers, sizes.times(reach))
        self.unit = float(self._numbers.sizes(*sizes)[0]) or 1.0
        # The share of the start's infeasibility that is left. Forms outside the set may keep as much.
        self.infeasibility, self._is_careful = 1.0, False
        self._start = self._point.root, reach * sizes.scalars
        self._fork = self._point, self.infeasibility

    def branch(self, working: WorkingSet, grows: bool) -> "Path":
        """A path on the forms that this one began with, from its last point before they could grow.

        So early, the objective may still change a little.
        """
        other = copy(self)
        other.working, other._grows, other._is_careful = working, grows and not working.is_whole, False
        other._numbers = working.program.at(self._parameters)
        other._point, other.infeasibility = self._fork
        return other

    @cached_property
    def _first_misses(self) -> Floats:
        values, terms = self.working.whole.values(self._parameters, *self._start)
        return terms + np.abs(values)

    @property
    def level(self) -> float:
        value = self._point.multipliers @ self._numbers.linear[:, -1]
        return self._point.gap / max(abs(float(value)), SMALL_VALUE * self.unit)

    def __iter__(self) -> Iterator[Newton]:
        try:
            is_early = True
            for _ in range(MOST_ITERATIONS):
                if is_early:
                    self._fork, is_early = (self._point, self.infeasibility), self.level >= FIRST_GROWTH
                has_grown = self._grows and LAST_GROWTH < self.level < FIRST_GROWTH and self._grow()
                newton = Newton(self._numbers, self._point)
                yield newton
                self._advance(newton, has_grown)
        except np.linalg.LinAlgError:
            return

    def _grow(self) -> bool:
        working, allowance = self.working, self.infeasibility * self._first_misses
        added, values = violated(
            working, self._parameters, self._point, PASSING_VIOLATION * self.level, allowance
        )
        if len(added):
            self.working = working.choosing(np.append(working.chosen, added))
            self._numbers = self.working.program.at(self._parameters)
            self._point = joined(self._point, self._numbers, values)
        return bool(len(added))

    def _advance(self, newton: Newton, has_grown: bool) -> None:
        point, residuals = newton.point, newton.residuals
        system = (RootSystem if self._is_careful else SquareSystem)(newton.numbers, newton.cones)
        first = newton.direction(system, newton.aims(0.0, None), residuals)
        primal, dual = 1 / np.maximum(1.0, newton.falls(first))
        here = np.diag(point.centre)
        reached = np.vdot(here + primal * first.gram, here + dual * first.slack)
        reached += (point.slacks + primal * first.slacks) @ (point.multipliers + dual * first.multipliers)
        share = min(1.0, max(reached / point.gap, 0.0) ** 3) if point.gap else 0.0
        if has_grown or newton.dual_miss > 1:
            share = max(share, CATCHING_UP)
        # Instances may have no interior. The multipliers stay bounded if feasibility comes with the gap.
        residuals = residuals._replace(forms=(1 - share) * residuals.forms)
        target = share * point.gap / newton.degree
        rough = newton.direction(system, newton.aims(target, first), residuals)
        rough, falls = _lengthened(newton, system, rough, target, residuals)
        step, is_accurate = newton.refined(system, rough, residuals)
        is_worth_care = not (is_accurate or self._is_careful) and self.level > LAST_CARE
        if is_worth_care and RootSystem.is_affordable(newton.numbers):
            self._is_careful = True
            return self._advance(newton, has_grown)
        if step is not rough:
            falls = newton.falls(step)
        boundary = 0.9 + 0.09 / max(1.0, falls.max())
        primal, dual = boundary / np.maximum(boundary, falls)
        self.infeasibility *= 1 - primal * (1 - share)
        self._point = point.moved(step, primal, dual)


def _lengthened(
    newton: Newton, system: SquareSystem, step: Step, target: float, residuals: Residuals
) -> tuple[Step, Floats]:
    """The step with the corrections that let it go further, and its `falls`."""
    falls = newton.falls(step)
    for _ in range(min(MOST_MENDINGS, len(newton.forms) // FORMS_PER_MENDING)):
        if falls.max() <= 1:
            break
        lengths = np.minimum(1.0, 1 / np.maximum(1.0, falls) + AHEAD)
        other = newton.mended(system, step, lengths, target, residuals)
        others = newton.falls(other)
        if not np.maximum(1.0, others).prod() < np.maximum(1.0, falls).prod():
            break
        step, falls = other, others
    return step, falls
