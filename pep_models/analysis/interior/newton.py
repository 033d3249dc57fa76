"""A primal-dual point of a program, and the Newton system there.

    forms(G, F) + slacks = 0,     Z(y) = Z,     the scalars cancel under y,     G Z = slacks y = target.

In the point's frame G and Z are the same diagonal matrix, so their steps add up to a known `aim`. That
eliminates both, and leaves a system in the steps of the multipliers y and of the scalars F.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats
from pep_models.analysis.factored import Numbers
from pep_models.analysis.interior.cones import FormCones, aim, diagonal, fall, mending, scaling
from pep_models.analysis.interior.systems import SquareSystem

REFINEMENTS, SMALL_REMAINDER = 2, 1e-2


class Step(NamedTuple):
    """`gram` and `slack` are the steps of G and Z in the frame."""

    gram: Floats
    scalars: Floats
    slacks: Floats
    slack: Floats
    multipliers: Floats


@dataclass(frozen=True, eq=False)
class Iterate:
    """G = frame diag(centre) frame', and frame' Z frame = diag(centre). The objective's multiplier is -1."""

    frame: Floats
    centre: Floats
    scalars: Floats
    slacks: Floats
    multipliers: Floats

    @property
    def root(self) -> Floats:
        """The coordinates of the basis vectors."""
        return self.frame * np.sqrt(self.centre)

    @cached_property
    def gap(self) -> float:
        return float(self.centre @ self.centre + self.slacks @ self.multipliers)

    def moved(self, step: Step, primal: float, dual: float) -> "Iterate":
        here = diagonal(self.centre)
        change, centre = scaling(here + primal * step.gram, here + dual * step.slack)
        return Iterate(
            frame=self.frame @ change,
            centre=centre,
            scalars=self.scalars + primal * step.scalars,
            slacks=self.slacks + primal * step.slacks,
            multipliers=self.multipliers + dual * step.multipliers,
        )


class Residuals(NamedTuple):
    """What is left of the three equations: in the forms, in Z, and in the scalars."""

    forms: Floats
    slack: Floats
    scalars: Floats


class Newton:
    """`value` is the bound that the point's multipliers would give, and `forms` are at its instance."""

    def __init__(self, numbers: Numbers, point: Iterate) -> None:
        self.point, self.numbers = point, numbers.in_frame(point.frame)
        self.scalars = numbers.linear[:, :-1]
        self.cones = FormCones(numbers.program, point.slacks, point.multipliers)
        self.degree = max(1, self.cones.degree + len(point.centre))
        self.value = -float(point.multipliers @ numbers.linear[:, -1])
        products = numbers.program.summed((self.numbers.left * self.numbers.right) @ point.centre)
        self.forms = products + self.scalars @ point.scalars + numbers.linear[:, -1]
        misses = self.forms + point.slacks
        misses[0] = 0.0
        self.residuals = Residuals(
            misses,
            self.numbers.slack(point.multipliers) - diagonal(point.centre),
            point.multipliers @ self.scalars,
        )

    def aims(self, target: float, first: Step | None) -> tuple[Floats, Floats]:
        """For the Gram matrix and for the slacks. Mehrotra's correction takes the `first` direction."""
        return (
            aim(self.point.centre, target, first and (first.gram, first.slack)),
            self.cones.aim(target, first and (first.slacks, first.multipliers)),
        )

    def direction(self, system: SquareSystem, aims: tuple[Floats, Floats], residuals: Residuals) -> Step:
        """The step that removes these residuals."""
        none = np.zeros(len(self.forms))
        step = Step(aims[0] - residuals.slack, 0 * residuals.scalars, aims[1], residuals.slack, none)
        return self.plus(step, system.solve(self.remainder(step, residuals)))

    def mended(
        self, system: SquareSystem, step: Step, lengths: Floats, target: float, residuals: Residuals
    ) -> Step:
        """Gondzio's correction, which lifts the products that would end the step before these lengths."""
        primal, dual = lengths
        gram = mending(self.point.centre, (primal * step.gram, dual * step.slack), target)
        slacks = self.cones.mending(primal * step.slacks, dual * step.multipliers, target)
        step = step._replace(gram=step.gram + gram, slacks=step.slacks + slacks)
        return self.plus(step, system.solve(self.remainder(step, residuals)))

    def refined(self, system: SquareSystem, step: Step, residuals: Residuals) -> tuple[Step, bool]:
        """The step with its rounding errors mended, and whether they are now small beside the gap."""
        weights = np.abs(np.concatenate([self.point.multipliers[1:], self.point.scalars]))
        for left in range(REFINEMENTS, -1, -1):
            remainder = self.remainder(step, residuals)
            if weights @ np.abs(remainder) < SMALL_REMAINDER * self.point.gap:
                return step, True
            if left:
                step = self.plus(step, system.solve(remainder))
        return step, False

    def remainder(self, step: Step, residuals: Residuals) -> Floats:
        """The right side for the change of a step that removes what it leaves of the residuals."""
        forms = (
            residuals.forms + self.numbers.quadratic(step.gram) + self.scalars @ step.scalars + step.slacks
        )
        return np.concatenate([forms[1:], residuals.scalars + step.multipliers @ self.scalars])

    def plus(self, step: Step, solution: Floats) -> Step:
        if not np.isfinite(solution).all():
            raise np.linalg.LinAlgError("the step is not finite")
        count = len(self.forms) - 1
        multipliers = np.concatenate([[0.0], solution[:count]])
        slack = self.numbers.slack(multipliers)
        return Step(
            step.gram - slack,
            step.scalars + solution[count:],
            step.slacks - self.cones.response(multipliers),
            step.slack + slack,
            step.multipliers + multipliers,
        )

    def falls(self, step: Step) -> Floats:
        """The inverses of the longest primal and dual steps within the cones."""
        own = fall(self.point.centre, step.gram), fall(self.point.centre, step.slack)
        return np.maximum(own, self.cones.falls(step.slacks, step.multipliers))

    @cached_property
    def dual_miss(self) -> float:
        """The residuals of the multipliers, as a share of the room that the cones leave."""
        roots = np.sqrt(self.point.centre)
        return float(np.linalg.norm(self.residuals.slack / roots / roots[:, None]))
