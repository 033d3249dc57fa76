"""The worst case of one method as a checked guarantee, and the best instance found beside it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from bnbqcqp.problem import symmetric_matrix
from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.check import checked_bound
from pep_models.analysis.compiler import Compiled, kinds_of
from pep_models.analysis.factored import Numbers
from pep_models.analysis.factoring import sample_of_terms
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.guarantee import Stop, never
from pep_models.analysis.interior.cones import roots_of_two
from pep_models.analysis.interior.newton import Iterate
from pep_models.analysis.interior.path import Path, Sizes, violations
from pep_models.analysis.recession import free_directions
from pep_models.analysis.units import normalise
from pep_models.analysis.working_set import WorkingSet

# The relative gap at which a solve ends, and the one that needs no other start.
ACCURACY, GOOD_ENOUGH = 1e-8, 5e-6
# A guarantee that lies further above its instance than this share gets a warning.
DOUBTFUL = 1e-3
# As shares of the metric's terms: an error that is none, a value that may be 0, and a gain that may be.
NEGLIGIBLE, MAY_BE_ZERO, NO_GAIN = 1e-12, 1e-10, 1e-7
# A guarantee further than CLOSE above its instance is mixed, in these shares, into multipliers that failed.
CLOSE, MIXTURES = 1e-7, (0.02, 0.1, 0.4)
# A path has stalled after so many steps without a better gap.
PATIENCE = 6
MOST_RESTARTS = 2
# A model with no more forms is solved whole once its first set has failed.
FEW_FORMS = 600
# It has also stalled once its gap is this share of its error.
STALLED = 1e-2
# The share of the value that the trace costs, in the search for the smallest worst case.
SHRINKING = 0.1
# An instance from a set that did not grow may violate the other forms by this share of their terms.
VIOLATION = 1e-5
# Violations lag behind the gap. The path to the smallest instance goes on while each step takes them this far
# down.
VIOLATION_FALL = 0.7
# A constant that is this factor from the rest of its form suggests another scale. The last start is FAR.
OTHER_SCALE, FAR = 1e2, 1e8
# The limits on the squares of the free directions, over their sizes, that are tried in turn.
LIMITS = (1e2, 1e4, 1e6, 1e8)
# A limit's multiplier is the gain from a limit twice as large. The limit binds if that is above BINDS times
# the solve's error. The gain is charged so many times, and must then stay below the share UNSETTLED.
BINDS, LIMIT_CHARGE, UNSETTLED = 2.0, 3.0, 1e-2


@dataclass(frozen=True, eq=False)
class Checked:
    """No instance does worse than `value`, which is infinite if no multipliers passed the check.

    The instance `point` attains about `attained`. `multipliers` has an entry for each form of the model.
    With `limited`, the check took the directions that nothing bounds to be finite, if very long.
    """

    LIMIT_SENTENCE: ClassVar[str] = (
        "the model leaves some vectors unbounded; the value was checked with a limit on those, "
        "which was raised until it made no difference"
    )

    parameters: Floats
    value: float
    attained: float = -math.inf
    unit: float = 1.0  # the size of the metric's terms
    limited: bool = False
    multipliers: Floats = field(repr=False, default_factory=lambda: np.zeros(0))
    point: Iterate | None = field(repr=False, default=None)
    chosen: Ints | None = field(repr=False, default=None)
    keeps_growing: bool = False  # with the limit on those directions, so that the value is infinite

    @property
    def doubt(self) -> float:
        """The distance from the guarantee to the instance, as a share of the value."""
        size = max(abs(self.value), abs(self.attained))
        if size == math.inf:
            return math.inf
        may_be_zero = self.attained <= self.value / 100 and size < MAY_BE_ZERO * self.unit
        return abs(self.value - self.attained) / (self.unit if may_be_zero else size or 1.0)

    @property
    def may_be_infeasible(self) -> bool:
        """Without any instance, every number is a guarantee, and the path runs off downwards."""
        return self.value < -self.unit and not self.doubt < DOUBTFUL

    def doubt_sentence(self, unit: float = 1.0) -> str:
        sentence = f"{self.value * unit:.6g} is a guarantee, but the worst case may be lower: "
        if self.attained == -math.inf:
            return sentence + "no instance was found to compare it with"
        return sentence + f"the best instance found lies {(self.value - self.attained) * unit:.2g} below it"


class Analysis:
    """The worst cases of one model. Threads may share it."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.working = compiled, WorkingSet.of(compiled)
        self._last_sizes: tuple[Floats, Sizes | None] = np.zeros(0), None

    def sample(self, parameters: Floats | None) -> GramProgram:
        """Enough of the model's terms to fit its units."""
        compiled, factoring = self.compiled, self.compiled.factoring
        initial = np.zeros(len(self.working.pairs), dtype=bool)
        initial[1 : 1 + len(compiled.constraints)] = [c.is_initial for c in compiled.constraints]
        kinds = kinds_of([*factoring.vectors, *factoring.scalars], compiled.holders)
        chosen = self.working.chosen
        program = factoring.outline().select(chosen) if parameters is None else self.working.program
        return sample_of_terms(program, parameters, initial[chosen], kinds)

    def sizes(self, parameters: Floats) -> Sizes:
        known, sizes = self._last_sizes
        if sizes is None or not np.array_equal(known, parameters):
            units = normalise(self.sample(parameters))[1]
            self._last_sizes = parameters, (sizes := Sizes(units.vectors, units.scalars))
        return sizes

    def multipliers_of_conditions(self, found: Checked) -> list[Any]:
        """A number for each constraint, then a symmetric matrix for each matrix."""
        weights, compiled = found.multipliers, self.compiled
        matrices = [
            symmetric_matrix(matrix.shape[0], weights[forms] / roots_of_two(matrix.shape[0]))
            for matrix, forms in zip(compiled.matrices, self.working.whole.matrices, strict=True)
        ]
        return [*weights[1 : 1 + len(compiled.constraints)].tolist(), *matrices]

    @np.errstate(all="ignore")  # what is not finite fails the check
    def worst_case(self, parameters: Floats, stop: Stop = never, accuracy: float = ACCURACY) -> Checked:
        """If `stop` cuts the solve short, the guarantee is a loose one, or none."""
        best, numbers = Checked(parameters, math.inf), self.working.program.at(parameters)
        if not all(np.isfinite(part).all() for part in numbers[1:]):
            return best
        search, sizes = _Search(self.working, parameters, stop, accuracy), self.sizes(parameters)
        others = list(_other_scales(numbers, sizes))
        for scale in (1.0, *others, *[FAR] * (not search.directions.size)):
            if search.has_no_limit and scale < 1:
                continue
            best = min(best, search.within_limits(sizes.times(scale)), key=lambda each: each.value)
            if best.doubt <= max(accuracy, GOOD_ENOUGH if scale == 1 and others else DOUBTFUL) or stop():
                break
        return replace(best, keeps_growing=best.value == math.inf and search.has_no_limit)


def _other_scales(numbers: Numbers, sizes: Sizes) -> Iterator[float]:
    """The initial conditions need not be what binds, so the largest and the least constant get a turn."""
    ratios = np.abs(numbers.linear[1:, -1]) / numbers.sizes(*sizes)[1:]
    ratios = ratios[(ratios > 0) & (ratios < math.inf)]
    yield from (
        end
        for end in (ratios.max(initial=1), ratios.min(initial=1))
        if not 1 / OTHER_SCALE < end < OTHER_SCALE
    )


def with_limit(working: WorkingSet, directions: Floats, sizes: Sizes, limit: float) -> WorkingSet:
    """With a bound on an instance's parts along these directions, which gives the multipliers an interior."""
    if not directions.size:
        return working
    axes = np.linalg.qr(directions / sizes.vectors[:, None])[0]
    whole, weight = working.whole.with_form(-1.0), 1 / (limit * axes.shape[1])
    return working.within(whole.with_squares(len(working.pairs), axes.T / sizes.vectors, weight))


class Followed:
    """A path that was followed to its end. `point` is its best instance, which attains about `attained`.

    `candidates` are the points whose multipliers may pass the check, each with its estimate of the value.
    An accurate point ends the path only if it `suffices`.
    """

    def __init__(
        self, path: Path, stop: Stop, accuracy: float, suffices: Callable[[Iterate], bool] = lambda _: True
    ) -> None:
        self.path, self.attained, self.error = path, -math.inf, math.inf
        self.point: Iterate | None = None
        self.candidates: list[tuple[float, Iterate]] = []
        idle, working = 0, path.working
        for newton in path:
            point, size = newton.point, abs(newton.value)
            if newton.dual_miss < 1 + math.sqrt(len(point.centre)):
                self.candidates.append((newton.value, point))
            miss = float(np.abs(point.multipliers) @ np.abs(newton.residuals.forms))
            error = point.gap + miss + abs(newton.value - newton.forms[0])
            if working is not (working := path.working):
                self.error = math.inf
            is_early = error > 0.1 * size > NEGLIGIBLE * path.unit
            idle = 0 if error < 0.9 * self.error or is_early else idle + 1
            if error < self.error:
                self.point, self.attained, self.error = point, float(newton.forms[0]) - miss, error
            # Inequalities that join take the multipliers out of their cone, and those must first come back.
            lag = self.candidates[-1][0] - newton.value if self.candidates else math.inf
            is_accurate = error <= accuracy * size and lag <= GOOD_ENOUGH * size and suffices(point)
            is_done = is_accurate or error < NEGLIGIBLE**2 * path.unit
            has_stalled = idle > PATIENCE or point.gap < STALLED * min(error, GOOD_ENOUGH * size)
            if is_done or has_stalled or not error < math.inf or stop():
                return


class _Search:
    """The paths for one method. Each leaves its working set to the next."""

    def __init__(self, working: WorkingSet, parameters: Floats, stop: Stop, accuracy: float) -> None:
        self.working, self.parameters, self.stop, self.accuracy = working, parameters, stop, accuracy
        self.directions = free_directions(working.program.at(parameters))
        self.grows, self.restarts, self.has_no_limit = False, MOST_RESTARTS, False

    def within_limits(self, sizes: Sizes) -> Checked:
        """Raise the limit on the free directions until it no longer binds.

        What a larger limit gains must die away. If it does not, the worst case is infinite.
        """
        failed = best = Checked(self.parameters, math.inf)
        last_gain = math.inf
        for limit in LIMITS:
            found, gain = self.run(sizes, limit)
            self.has_no_limit = gain > last_gain
            if self.has_no_limit:
                best = failed
            elif found.value < best.value or (found.attained > best.value and found.doubt < DOUBTFUL):
                best = found
            if not gain or (last_gain < math.inf and gain < last_gain and best.doubt < GOOD_ENOUGH):
                break
            if self.stop():
                return failed
            last_gain = gain
        return best

    def run(self, sizes: Sizes, limit: float) -> tuple[Checked, float]:
        """Also what a limit of twice the size would gain, or 0 if the limit does not bind.

        A large first set often proves the value, but has many worst cases that the whole model lacks. Growing
        would chase them one by one, whereas the smallest of them tends to be one of the whole model.
        """
        working = with_limit(self.working, self.directions, sizes, limit)
        path = Path(working, self.parameters, sizes, self.grows, limit if self.directions.size else 1.0)
        proof = instance = Followed(path, self.stop, self.accuracy)
        if not self.grows and proof.point is not None and self._violation(proof.point) > VIOLATION:
            instance = self._smallest(proof, proof.point, sizes)
            loss = (proof.attained - instance.attained) / (abs(proof.attained) or 1.0)
            if not loss < max(GOOD_ENOUGH, self.accuracy) and not self.stop():
                self.grows = True
                if len(self.working.pairs) <= FEW_FORMS:
                    self._choose(self.working.among(True))
                    return self.run(sizes, limit)
                instance = Followed(path.branch(working, grows=True), self.stop, self.accuracy)
                instance.candidates += proof.candidates
                proof = instance
        chosen = proof.path.working.chosen
        if len(chosen) > len(working.chosen):
            count = self.directions.shape[1]
            self._choose(chosen[chosen < len(self.working.pairs)])
            # Inequalities that join late can stall a path. The next one has them from its start.
            has_stalled = (
                proof.error > GOOD_ENOUGH * abs(proof.attained) and proof.error > NEGLIGIBLE * proof.path.unit
            )
            self.restarts -= 1
            if (self.directions.shape[1] < count or has_stalled) and self.restarts >= 0 and not self.stop():
                return self.run(sizes, limit)
        return self._checked(proof, instance)

    def _choose(self, forms: Ints) -> None:
        self.working = self.working.choosing(forms)
        if self.directions.size:
            self.directions = free_directions(self.working.program.at(self.parameters))

    def _smallest(self, proof: Followed, point: Iterate, sizes: Sizes) -> Followed:
        """With a cost on the trace. It attains nothing unless it is an instance of the whole model."""
        working, last = proof.path.working, math.inf
        weight = -SHRINKING * abs(proof.attained) / _trace(point, sizes)
        shrunk = working.within(working.whole.with_squares(0, np.diag(1 / sizes.vectors), weight))

        def suffices(point: Iterate) -> bool:
            nonlocal last
            before, last = last, self._violation(point)
            return not VIOLATION < last < VIOLATION_FALL * before

        found = Followed(proof.path.branch(shrunk, grows=False), self.stop, self.accuracy, suffices)
        if found.point is None or self._violation(found.point) > VIOLATION:
            found.attained = -math.inf
        else:
            found.attained -= weight * _trace(found.point, sizes)
        return found

    def _violation(self, point: Iterate) -> float:
        shares = violations(self.working, self.parameters, point)[0]
        return float(np.nan_to_num(shares, nan=math.inf).max(initial=0.0))

    def _checked(self, proof: Followed, instance: Followed) -> tuple[Checked, float]:
        failed, forms, unit = Checked(self.parameters, math.inf), len(self.working.pairs), proof.path.unit
        if proof.point is None:
            return failed, 0.0
        is_limit = proof.path.working.chosen[: len(proof.point.multipliers)] == forms
        gain = float(proof.point.multipliers[is_limit].sum())
        gain *= gain > BINDS * proof.error
        if LIMIT_CHARGE * gain > UNSETTLED * abs(proof.attained) + NO_GAIN * unit:
            return failed, gain
        working, (value, multipliers, frame) = proof.path.working, self._tightest(proof)
        if value == math.inf:
            return failed, gain
        # The directions may only seem free, and the multipliers then hold without the limit.
        if limited := bool(is_limit.any()):
            plain = multipliers * (working.chosen < forms)
            without = checked_bound(working.program, self.parameters, plain, frame)
            if not (limited := without[0] == math.inf):
                value, multipliers = without
        multipliers = np.bincount(working.chosen, multipliers, forms + 1)[:-1].astype(float)
        shown = instance.attained, unit, limited, multipliers, instance.point
        return Checked(self.parameters, value, *shown, self.working.chosen), gain * limited

    def _tightest(self, proof: Followed) -> tuple[float, Floats, Floats]:
        """The least value that passes the check, with its multipliers and its frame.

        Each point of a path has far less room for rounding errors than the one before it. So the best
        multipliers that pass lie between two points.
        """
        working, refused = proof.path.working, None
        is_limit = working.chosen == len(self.working.pairs)
        charges = np.where(is_limit, LIMIT_CHARGE, 1.0)
        for _, point in sorted(proof.candidates, key=lambda candidate: candidate[0]):
            charged = charges * np.append(point.multipliers, np.zeros(len(charges) - len(point.multipliers)))
            value, multipliers = checked_bound(working.program, self.parameters, charged, point.frame)
            if value == math.inf:
                refused = charged
                continue
            if refused is not None and value - proof.attained > CLOSE * abs(value):
                for share in MIXTURES:
                    mixed = np.where(is_limit, charged, refused + share * (charged - refused))
                    other = checked_bound(working.program, self.parameters, mixed, point.frame)
                    if other[0] < value:
                        return *other, point.frame
            return value, multipliers, point.frame
        return math.inf, charges, np.zeros(0)


def _trace(point: Iterate, sizes: Sizes) -> float:
    return float(np.sum((point.root.T / sizes.vectors) ** 2))
