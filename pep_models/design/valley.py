"""From one start to the bottom of its valley."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Flags, Floats, Ints
from pep_models.analysis.checked import BINDS, LIMITS, with_limit
from pep_models.analysis.guarantee import Stop
from pep_models.analysis.interior.descent import Descent
from pep_models.analysis.interior.path import Path, violated
from pep_models.analysis.recession import free_directions
from pep_models.design.family import Family

# The levels to which every start is taken, and the winner.
ROUGH, FINE = 1e-4, 1e-8
# The smoothing of a fresh start, of one that has a shape to keep, and of one that is in its valley already.
WIDE, SHAPED, NEARBY = 0.3, 0.06, 1e-3
# The smoothing after an insertion. More would let the other parameters change their roles.
INSERTED = 0.012
# An instance of few inequalities is one of the whole model if it violates no other by this share.
VIOLATION = 1e-3


class Start(NamedTuple):
    """With `few`, the descent stays on its `forms`, which are by default those that a proof step by step
    would use. Their best method is far easier to reach, and often the best of all."""

    parameters: Floats
    smoothing: float = WIDE
    held: Flags | None = None  # parameters that the descent leaves as they are
    few: bool = False
    forms: Ints | None = None  # the working set to begin with
    position: int | None = None  # where a new parameter was put into a shorter method
    most_steps: float = math.inf


class Found(NamedTuple):
    """`value` is an estimate if the descent `converged`, and else a checked guarantee.

    `few` and `position` are its start's. With `needs_more`, the inequalities that were left out may lead to
    a better method.
    """

    value: float
    parameters: Floats
    held: Flags | None = None
    converged: bool = False
    forms: Ints | None = None
    few: bool = False
    needs_more: bool = False
    position: int | None = None
    used: Ints | None = None  # the forms that carry the proof


class Valley:
    """`report` is told the estimate of the value at each step."""

    def __init__(
        self, family: Family, held: Flags | None, stop: Stop, report: Callable[[float], None]
    ) -> None:
        self.family, self.held, self.stop, self.report = family, held, stop, report

    def descend(self, start: Start, level: float) -> Found:
        family, parameters = self.family, start.parameters
        if self.held is not None:
            lower, upper = (np.where(self.held, parameters, end) for end in (family.lower, family.upper))
            face = replace(family, lower=lower, upper=upper)
        else:
            face = family
        inside = None if self.stop() else face.project(face.inside(parameters))
        if inside is None:
            return Found(math.inf, parameters, position=start.position)
        if (forms := start.forms) is None:
            forms = family.working.stepwise() if start.few else family.working.chosen
        descent = self._follow(face, inside, forms, start, level)
        found = self._found(face, descent, inside)._replace(position=start.position)
        if descent is None or not start.few:
            return found
        added = violated(descent.working, descent.parameters, descent.point, VIOLATION)[0]
        return found._replace(few=True, needs_more=bool(len(added)))

    def _follow(
        self, face: Family, parameters: Floats, forms: Ints, start: Start, level: float
    ) -> Descent | None:
        """None if nothing can move, or if the start has no central point."""
        working, descent = self.family.working.choosing(forms), None
        if not face.moving.any() or (face.room(parameters) <= 0).any():
            return None
        smoothing, grows = start.smoothing, not start.few
        sizes = self.family.analysis.sizes(parameters * face.units.parameters)
        directions = free_directions(working.program.at(parameters))
        for limit in LIMITS[:-1]:
            limited = with_limit(working, directions, sizes, limit)
            path = Path(limited, parameters, sizes, grows, limit if directions.size else 1.0)
            with np.errstate(all="ignore"):
                central = (
                    step
                    for step in path
                    if self.stop() or (path.level < 2 * smoothing and step.dual_miss < 1)
                )
                if (newton := next(central, None)) is None or self.stop():
                    break
            descent = Descent(path.working, face, parameters, newton.point, smoothing, grows)

            def stop(descent: Descent = descent) -> bool:
                self.report(descent.value / face.units.objective)
                return self.stop() or descent.steps >= start.most_steps

            descent.run(level, stop)
            is_limit = (descent.working.chosen >= len(working.pairs)) & (
                descent.working.chosen < descent.forms
            )
            if self.stop() or not descent.point.multipliers[is_limit].sum() > BINDS * descent.point.gap:
                break
            descent.is_lost, parameters = True, descent.parameters
        return descent

    def _found(self, face: Family, descent: Descent | None, start: Floats) -> Found:
        reached = None if descent is None else face.project(descent.parameters)
        if descent is None or reached is None:
            return Found(self._checked(start), start, self.held, converged=not face.moving.any())
        chosen = descent.working.chosen
        is_own = chosen < len(self.family.working.pairs)
        # A path that rounding ends on a fine level has done its work.
        converged = descent.level < ROUGH and (not descent.is_lost or descent.level < ROUGH / 10)
        value = descent.value / face.units.objective if converged or self.stop() else self._checked(reached)
        used = chosen[is_own & descent.is_used()] if converged else None
        return Found(value, reached, self.held, converged, chosen[is_own], used=used)

    def _checked(self, parameters: Floats) -> float:
        return self.family.guarantee(parameters, self.stop, ROUGH).value
