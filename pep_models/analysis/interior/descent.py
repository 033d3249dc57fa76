"""A local solve: one interior-point path for the multipliers and the parameters together.

Each iteration is a step of a sequential SDP method that is not solved to the end, with exact second
derivatives and with damping in place of a trust region. The barrier smooths the worst case, which has kinks,
by a share `level` of it. The level falls once the parameters have settled. Values here are estimates.
"""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf, dpotrs

from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.memory import require_memory
from pep_models.analysis.factored import MATRIX
from pep_models.analysis.guarantee import Stop
from pep_models.analysis.interior.newton import Iterate, Newton, Residuals, Step
from pep_models.analysis.interior.path import PASSING_VIOLATION, joined, violated
from pep_models.analysis.interior.sensitivity import Dependence, Sensitivity
from pep_models.analysis.interior.systems import SquareSystem
from pep_models.analysis.sdp.polynomial.domain import Domain
from pep_models.analysis.working_set import WorkingSet

LEVEL_FALL = 0.2
# The parameters have settled when a step promises less than this share of the gap.
SETTLED = 0.05
# They have also settled when IDLE steps gained as little, unless a damping above STIFF held them back.
IDLE, STIFF = 15, 1e3
FIRST_DAMPING, LEAST_DAMPING, LARGEST_DAMPING, DAMPING_FACTOR = 0.1, 1e-12, 1e10, 3.0
# Negative curvature that needs more than this damping is mirrored, above a level where it may be rounding.
MIRROR_FROM, FINEST_MIRRORED = 100.0, 1e-5
# The damping measures a step by how far it moves each point of the inequalities, beside that point's length.
# This does not depend on how the steps are written, and it keeps early steps from being given up as useless.
STRETCH_WEIGHT = 100.0
# A step shorter than SHORT raises the damping, and one longer than FULL lowers it.
SHORT, FULL = 0.4, 0.8
# A step goes this share of the way to the cones' boundary.
TO_BOUNDARY = 0.9
# The value means little while the multipliers miss their cone by more than this. The parameters then wait.
ASTRAY, WAITING_DAMPING = 20.0, 100.0
# The gap follows a falling value by at most this factor in a step, and a value this far down is zero.
FASTEST_FALL, VANISHED = 3.0, 1e-18
# The relief of a matrix changes by at most this factor in a step.
RELIEF_FACTOR = 1.3
# A path is lost after so many short steps in a row. It is stuck if in WINDOW steps neither the level has
# fallen, nor the value by the share PROGRESS.
PATIENCE, WINDOW, PROGRESS = 20, 50, 5e-3
# The Hessian is a difference, whose rounding must not drive parameters that have no effect together.
HESSIAN_NOISE = 1e-14
# A step holds about so many arrays of the size of the Hessian, and of the derivatives of the bases' products.
DERIVATIVE_ARRAYS = 6
# An equation among the parameters has no pivot. It gets this share of a natural one.
EQUATION_PIVOT = 1e-9


class Bounds(NamedTuple):
    """The finite bounds of the `moving` parameters: `places` among those, with sign 1 for a lower bound."""

    moving: Ints
    sizes: Floats
    places: Ints
    ends: Floats
    signs: Floats

    @staticmethod
    def of(domain: Domain, start: Floats) -> "Bounds":
        moving = np.flatnonzero(domain.lower < domain.upper)
        ends = np.array([domain.lower, domain.upper])[:, moving]
        side, places = np.nonzero(np.isfinite(ends))
        return Bounds(
            moving, domain.sizes(start)[moving], places, ends[side, places], np.where(side, -1.0, 1.0)
        )

    def room(self, parameters: Floats) -> Floats:
        return self.signs * (parameters[self.moving[self.places]] - self.ends)

    def shifted(self, parameters: Floats, change: Floats) -> Floats:
        return parameters + np.bincount(self.moving, change, len(parameters))


class Move(NamedTuple):
    """A step of the point, of the moving parameters, and of the multipliers of their bounds."""

    step: Step
    parameters: Floats
    prices: Floats
    gain: float
    length: float

    @property
    def trusted(self) -> float:
        """The share of the move whose second-order terms a correction allows for."""
        return min(1.0, 2 * self.length)


class Descent:
    """From a central `point` of the `working` set at `start`, which lies strictly within the bounds.

    The set `grows` by the inequalities that the path leaves.
    """

    def __init__(
        self, working: WorkingSet, domain: Domain, start: Floats, point: Iterate, level: float, grows: bool
    ) -> None:
        self.parameters, self.level, self.grows, self.is_lost = start, level, grows, False
        self.bounds, self.forms = Bounds.of(domain, start), len(working.pairs)
        working, self.point = _with_constraints(working, domain, start, point)
        count, bases = len(self.bounds.moving), working.program.bases.shape[0]
        require_memory(8.0 * DERIVATIVE_ARRAYS * count * (count + bases**2 / 2), "the local search")
        self._use(working)
        newton = Newton(working.program.at(start), self.point)
        self.value, self._unit = newton.value, max(abs(newton.value), point.gap)
        self.prices = point.gap / newton.degree / self.bounds.room(start)
        # Instances may have no interior, so the forms keep their first misses, in step with the gap.
        self._relief = newton.residuals.forms.clip(0) / point.gap
        self._floor, self._damping, self._short_steps = VANISHED * self._unit, FIRST_DAMPING, 0
        self.steps = 0
        self._recent: deque[float] = deque(maxlen=WINDOW)

    def _use(self, working: WorkingSet) -> None:
        self.working, self.dependence = working, Dependence(working.program, self.bounds.moving)

    def run(self, level: float, stop: Stop) -> bool:
        """Whether the path was followed to this level. It can be taken further by another call."""
        while not (self.is_lost or self.level < level or stop()):
            try:
                with np.errstate(all="ignore"):
                    self._step()
            except np.linalg.LinAlgError:
                self.is_lost = True
            recent = self._recent
            is_stuck = len(recent) == WINDOW and min(recent) > recent[0] - PROGRESS * abs(recent[0])
            if is_stuck or self._short_steps > PATIENCE or not self._floor < abs(self.value) < math.inf:
                self.is_lost = True
        return self.level < level

    def is_used(self) -> Flags:
        """Whether each form's share of the proof is larger than its slack's share of its terms."""
        point = self.point
        terms = self.working.program.values(self.parameters, point.root, point.scalars)[1]
        return np.abs(point.multipliers) * terms**2 >= point.slacks * abs(self.value)

    def may_mirror(self, newton: Newton) -> bool:
        """Off the path, curvature says little about the parameters."""
        return self.level > FINEST_MIRRORED and not self._short_steps and newton.dual_miss <= ASTRAY

    def _step(self) -> None:
        self.steps += 1
        newton = Newton(self.working.program.at(self.parameters), self.point)
        if not (is_astray := newton.dual_miss > ASTRAY):
            self.value, self._unit = newton.value, max(abs(newton.value), self._unit / FASTEST_FALL)
        self._recent.append(min(self.value, self._recent[-1]) if self._recent else self.value)
        gap = self.level * self._unit
        relief = gap * self._balanced_relief()
        residuals = newton.residuals._replace(forms=newton.residuals.forms - relief)
        model = _Model(self, newton, gap / newton.degree, max(self._damping, is_astray * WAITING_DAMPING))
        move = model.move(None, residuals)
        corrected = model.move(move, self._bent(model, move, residuals, relief))
        if corrected.length >= 0.8 * move.length:
            move = corrected._replace(gain=move.gain)
        length = move.length
        parameters = self.bounds.shifted(self.parameters, length * move.parameters)
        change = model.slopes.transport.change(self.working.program.at(parameters).in_frame(self.point.frame))
        self.point = replace(self.point, frame=self.point.frame @ change).moved(move.step, length, length)
        self.parameters = parameters
        self.prices = self.prices + length * move.prices
        self._short_steps = self._short_steps + 1 if length < SHORT else 0
        if is_astray:
            return
        factor = DAMPING_FACTOR if length < SHORT else 1 / DAMPING_FACTOR if length > FULL else 1.0
        self._damping = max(LEAST_DAMPING, model.damping * factor)
        if length < SHORT or (self.grows and self._grow()):
            return
        if self.point.gap < 3 * gap and self._remaining_gain(move, model.damping) < SETTLED * gap:
            self.level *= LEVEL_FALL
            self._recent.clear()

    def _balanced_relief(self) -> Floats:
        """The matrices' relief is kept worth about one gap. With less, the nearly dependent iterates of a
        linear operator leave a matrix so little room that only tiny steps stay in its cone."""
        relief = np.append(self._relief, np.zeros(len(self.point.multipliers) - len(self._relief)))
        in_matrix = self.working.program.cone >= MATRIX
        if (worth := relief[in_matrix] @ self.point.multipliers[in_matrix]) > 0:
            relief[in_matrix] *= np.clip(1 / worth, 1 / RELIEF_FACTOR, RELIEF_FACTOR)
        self._relief = relief
        return relief

    def _remaining_gain(self, move: Move, damping: float) -> float:
        """What the step promises, or what the last steps gained if that is less.

        Where parameters are redundant, the barrier can promise gains for ever that leave the value as it is.
        """
        promised = move.gain * max(1.0, damping / FIRST_DAMPING)
        if len(self._recent) < IDLE or damping > STIFF:
            return promised
        return min(promised, self._recent[-IDLE] - self._recent[-1])

    def _grow(self) -> bool:
        added, values = violated(self.working, self.parameters, self.point, PASSING_VIOLATION * self.level)
        if len(added):
            self._use(self.working.choosing(np.append(self.working.chosen, added)))
            self.point = joined(self.point, self.working.program.at(self.parameters), values)
            self._recent.clear()
        return bool(len(added))

    def _bent(self, model: "_Model", move: Move, residuals: Residuals, relief: Floats) -> Residuals:
        """The residuals, with the second-order terms that this move would add to them."""
        point, step, share = self.point, move.step, move.trusted
        parameters = self.bounds.shifted(self.parameters, share * move.parameters)
        numbers = self.working.program.at(parameters).in_frame(point.frame)
        numbers = numbers.in_frame(model.slopes.transport.change(numbers))
        here, multipliers = np.diag(point.centre), point.multipliers + share * step.multipliers
        forms = numbers.quadratic(here + share * step.gram) + point.slacks + share * step.slacks - relief
        forms += numbers.linear @ np.append(point.scalars + share * step.scalars, 1.0)
        slack = numbers.slack(multipliers) - here - share * step.slack
        reached = zip(residuals, (forms, slack, multipliers @ numbers.linear[:, :-1]), strict=True)
        return Residuals(*(old + (new - (1 - share) * old) / share for old, new in reached))


class _Model:
    """The Newton system with the parameters, in which all else is eliminated.

    What is left is the Hessian of the smoothed worst case. Only that can be indefinite, and is damped.
    """

    def __init__(self, descent: Descent, newton: Newton, product: float, damping: float) -> None:
        self.newton, self.product, self.bounds, self.prices = newton, product, descent.bounds, descent.prices
        self.room = self.bounds.room(descent.parameters)
        self.slopes = slopes = Sensitivity(descent.dependence, newton, descent.parameters)
        reach, own = self.bounds.sizes**2 / product, np.arange(len(self.bounds.sizes))
        self.system = SquareSystem(newton.numbers, newton.cones, EQUATION_PIVOT * slopes.scalars**2 @ reach)
        self.response = self.system.solve(slopes.coupling)
        squares = slopes.slack @ slopes.slack.T
        hessian = slopes.hessian + squares - slopes.coupling.T @ self.response
        hessian[own, own] += HESSIAN_NOISE * squares.diagonal()
        hessian[own, own] += np.bincount(self.bounds.places, self.prices / self.room, len(own))
        metric = STRETCH_WEIGHT * product * slopes.stretch
        metric[own, own] += 1 / reach
        hessian, damping = _convexified(hessian, metric, damping, descent.may_mirror(newton))
        self.damping, self.factor = damping, dpotrf((hessian + damping * metric).T, lower=1, clean=0)[0]

    def move(self, first: Move | None, residuals: Residuals) -> Move:
        """Newton's direction, or Mehrotra's correction of the `first`."""
        newton, slopes, signs, places = self.newton, self.slopes, self.bounds.signs, self.bounds.places
        last, products = None, np.zeros(len(places))
        if first is not None:
            share = first.trusted
            last = first.step._replace(gram=share * first.step.gram, slacks=share * first.step.slacks)
            products = share * signs * first.parameters[places] * first.prices
        aims = newton.aims(self.product, last)
        held, pull = newton.direction(self.system, aims, residuals), (self.product - products) / self.room
        slope = slopes.along(aims[0] - residuals.slack)
        slope += np.append(held.multipliers[1:], held.scalars) @ slopes.coupling
        slope += np.bincount(places, signs * pull, len(slope)) - slopes.gradient
        change = dpotrs(self.factor, slope, lower=1)[0]
        slack = slopes.slack_change(change)
        held = held._replace(gram=held.gram - slack, slack=held.slack + slack)
        step, closing = newton.plus(held, self.response @ change), signs * change[places] / self.room
        turn, centre = slopes.turn(change), newton.point.centre
        gram, slack = turn * centre, turn.T * centre
        step = step._replace(gram=step.gram - gram - gram.T, slack=step.slack + slack + slack.T)
        prices = pull - self.prices * (1 + closing)
        falls = -closing.min(initial=0.0), -(prices / self.prices).min(initial=0.0), *newton.falls(step)
        return Move(step, change, prices, float(change @ slope), TO_BOUNDARY / max(TO_BOUNDARY, *falls))


def _convexified(hessian: Floats, metric: Floats, damping: float, may_mirror: bool) -> tuple[Floats, float]:
    """A Hessian and a damping, no less than this one, half of which makes it definite.

    Parameters that can nearly make up for each other give directions that hardly move a point, yet curve
    downwards. Damping enough for those would hold all others still, so their curvature is mirrored instead.
    """

    def suffices(damping: float) -> bool:
        return not dpotrf((hessian + damping / 2 * metric).T, lower=1, clean=0, overwrite_a=1)[1]

    if suffices(damping):
        return hessian, damping
    if may_mirror and not suffices(max(damping, MIRROR_FROM)) and np.isfinite(hessian + metric).all():
        curvatures, axes = eigh(hessian, metric, subset_by_value=(-np.inf, 0.0), check_finite=False)
        pulled = metric @ axes
        hessian = hessian - 2 * (pulled * curvatures) @ pulled.T
    while not suffices(damping):
        if (damping := 4 * damping) > LARGEST_DAMPING:
            raise np.linalg.LinAlgError("no damping makes the Hessian definite")
    return hessian, damping


def _with_constraints(
    working: WorkingSet, domain: Domain, start: Floats, point: Iterate
) -> tuple[WorkingSet, Iterate]:
    """A constraint c on the parameters adds c times a new scalar to the objective, which is then finite only
    where c is 0. For an inequality, the scalar may not be negative."""
    constraints = domain.constraints
    if not len(constraints.is_equation):
        return working, point
    is_signed = ~constraints.is_equation
    whole = working.whole.with_scalars(constraints.monomials, constraints.matrix, is_signed)
    rooms = np.maximum(-constraints.at(start), 0.1 * constraints.scales(start))
    prices = is_signed * point.gap / (len(point.centre) + len(point.slacks)) / rooms
    return working.within(whole), replace(
        point,
        scalars=np.append(point.scalars, prices),
        slacks=np.append(point.slacks, prices[is_signed]),
        multipliers=np.append(point.multipliers, rooms[is_signed]),
    )
