"""The second stage of a design: descents from many starts, of which the best is polished and checked."""

import math
from dataclasses import replace

import numpy as np

from bnbqcqp.result import number_text
from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.words import plural
from pep_models.analysis.checked import Checked
from pep_models.design.failures import why_no_guarantee
from pep_models.design.family import Family
from pep_models.design.lineage import PARENTS, Growth, Lineage
from pep_models.design.local import LocalSearch, best_first, distinct_solutions
from pep_models.design.probing import FALL, WALL, probe, simplex_search
from pep_models.design.run import NEW_VALLEY, DesignRun
from pep_models.design.starts import (
    corner_starts,
    edge_starts,
    own_starts,
    random_starts,
    rotated_starts,
    work,
)
from pep_models.design.task import Task
from pep_models.design.valley import NEARBY, Found, Start

# The stage's share of a time limit when a tree search follows. Growth ends at the second share of the stage,
# and the other descents at the third, so that there is time to polish the best.
LOCAL_SHARE, GROWTH_SHARE, EXPLORING_SHARE = 0.5, 0.75, 0.85
# Two descents that end within this share of each other agree.
AGREE = 1e-3
# Polishing gains up to this share on the estimate of a rough descent.
POLISHING = 5e-3
# Times that a solution is improved after its neighbours were found to be better, and the accuracy of those.
MOST_RESTARTS, PROBE_ACCURACY = 4, 1e-7
# Neighbours are probed while the parameters times the `work` stay below this.
PROBING_WORK = 40.0
# At a wall, a parameter is rounded to so many digits if that moves it little, or steps back by this share.
DIGITS, STEP_BACK = 3, 1e-6
AGAIN = "design again with this method in `starts`"


class LocalStage:
    """Starts grow from the `lineage`, which is then told the best methods of this model."""

    def __init__(self, run: DesignRun, effort: float, lineage: Lineage) -> None:
        self.run, self.family, self.effort, self.lineage = run, run.family, effort, lineage
        self.share = LOCAL_SHARE if run.branches else 1.0
        self.search = LocalSearch(
            run.options.workers, run.clock, run.stop_at(self.share), run.ipopt, run.report
        )
        self.explorer = replace(self.search, stop=run.stop_at(self.share * EXPLORING_SHARE))
        self.generator = np.random.default_rng(run.options.seed)

    def find_best(self, given: list[Floats], growth: Growth | None) -> None:
        run, family, search = self.run, self.family, self.explorer
        if growth:
            self._grow(growth)
        grown = self._grown_starts(family, growth)
        starts = [*(Start(start, NEARBY) for start in given), *map(Start, given), *own_starts(family)]
        field = self._explore(starts, grown)
        if 2 * sum(found.value == math.inf for found in field) >= len(field) and not search.stop():
            field += search.explore(family, edge_starts(family))
        if all(found.value == math.inf for found in field) and not search.stop():
            field += search.explore(family, corner_starts(family, self.generator))
        field = best_first(field)
        if field[0].value == math.inf:
            for start in grown[:2]:
                run.offer(start.parameters)
        self.lineage.learn(family, field, self.effort)
        was_cut_short = search.stop()
        self._choose(distinct_solutions(field))
        if was_cut_short or self.search.stop():
            run.status = "time_limit"
            if run.best is not None and not run.branches:
                run.doubts.append(f"the local search was cut short: {AGAIN}")
        elif run.best is None:
            has_domain = family.project(family.start) is not None or len(family.constraints.is_equation) == 0
            raise why_no_guarantee(run.pep, family, len(field) * has_domain, run.options)
        else:
            self._compare(field, bool(grown))
        run.say(f"Stage 2, local solves from {plural(len(field), 'start')}")

    def _explore(self, starts: list[Start], grown: list[Start]) -> list[Found]:
        """Further starts are idle once a method meets a known bound."""
        family, search, bound = self.family, self.explorer, self.run.bound
        others = grown or random_starts(family, self.effort, self.generator)
        field = search.explore(family, starts + others if bound is None else starts)
        if bound is not None:
            if field[0].value <= bound + AGREE / 2 * abs(bound):
                return field
            field = best_first(field + search.explore(family, others))
        if grown or field[0].value == math.inf:
            return field
        return field + search.explore(family, rotated_starts(family, field[0].parameters, self.effort))

    def _grow(self, growth: Growth) -> None:
        """Solve the smaller models in turn, or as many as there is time for."""
        run, models = self.run, iter(growth.models)
        early = replace(self.search, stop=run.stop_at(self.share * GROWTH_SHARE), report=lambda _: None)
        while not early.stop() and (model := next(models, None)) is not None:
            rung = Task.of(model, normalised=True) if run.ipopt else Family.normalised(model)
            field = early.explore(rung, self._grown_starts(rung, growth) or own_starts(rung))
            if field[0].value < math.inf and not early.stop():
                self.lineage.learn(rung, field, self.effort)
                value = number_text(float(f"{field[0].value * rung.units.objective:.4g}"))
                run.log.say(f"  with {plural(rung.declared, 'parameter')}: about {value}")

    def _grown_starts(self, family: Family, growth: Growth | None) -> list[Start]:
        return self.lineage.starts(family, growth and growth.extend, self.effort)

    def _choose(self, solutions: list[Found]) -> None:
        """A descent's value is an estimate. So go on to the next while the check falls short of it."""
        run, winner, is_sure = self.run, None, False
        for found in solutions[:PARENTS]:
            before = run.best
            if winner is not None and run.reaches(found.value, AGREE):
                break
            polished = found if self.search.stop() else self.search.polish(self.family, found)
            run.offer(polished.parameters)
            if not run.reaches(min(found.value, polished.value), NEW_VALLEY) and polished is not found:
                run.offer(found.parameters)
            if not run.reaches(found.value, AGREE) and (
                held := self.search.polish_on_face(self.family, found)
            ):
                run.offer(held.parameters)
            if winner is None or run.best is not before:
                winner = found
                has_converged = (found.converged or polished.converged) and not found.needs_more
                is_sure = has_converged and run.reaches(found.value, AGREE)
        if winner is None or run.best is None or self.search.stop():
            return
        if self.family.declared * work(self.family) > PROBING_WORK:
            if not is_sure:
                run.doubts.append(f"the local search ended before it converged: {AGAIN}")
        elif not (run.branches and is_sure) or run.best.limited:
            self._settle(np.zeros(len(self.family.names), dtype=bool) if winner.held is None else winner.held)

    def _compare(self, field: list[Found], are_grown: bool) -> None:
        """Insertions into one method share most of it, so only the best of them has a vote.

        Descents that met on few inequalities and went on as one have one vote too.
        """
        assert self.run.best is not None
        ended = [found for found in field if found.converged and found.value < math.inf]
        values = [*{id(own.parameters): own.value for own in ended if own.position is None}.values()]
        values += [found.value for found in ended if found.position is not None][:1]
        best = self.run.best.value
        if values and best < min(values) <= best + POLISHING * abs(best):
            best = min(values)
        agreeing = sum(
            value <= best + AGREE * abs(best) + 1e-9 * self.run.best.unit * (best <= 0) for value in values
        )
        if 2 * agreeing <= len(values) > 1:
            self.run.doubts.append(
                f"the starts disagree: {agreeing} of {len(values)} reached this value, so a better method "
                f"may exist; try more `effort`{'' if are_grown else ', or a `sweep` from shorter horizons'}"
            )

    def _settle(self, held: Flags) -> None:
        """Improve the best method until its neighbours are no better, or else warn."""
        run, family, stop = self.run, self.family, self.search.stop
        for restart in range(MOST_RESTARTS + 1):
            assert run.best is not None
            before = run.best.value
            lower, walls = probe(family, run.best, self._value_nearby, stop)
            if lower is not None:
                run.offer(lower)
            if not run.best.value < before - FALL / 2 * abs(before):
                self._round(run.best, walls)
                return
            if restart < MOST_RESTARTS:
                run.offer(self.search.polish(family, Found(before, run.best.parameters, held)).parameters)
                run.offer(simplex_search(family, run.best.parameters, held, self._value_nearby, stop))
        run.doubts.append(f"the local search ended where the worst case still falls: {AGAIN}")

    def _value_nearby(self, parameters: Floats) -> float:
        found = self.run.evaluate(parameters, PROBE_ACCURACY)
        return math.inf if found is None else found.value

    def _round(self, best: Checked, walls: Floats) -> None:
        """Beyond a wall the worst case is infinite. An exact proof needs the method on it, or clear of it."""
        family, stated = self.family, self.family.stated(best.parameters)
        walls = walls[: family.declared]
        short = np.array([float(f"{value:.{DIGITS}g}") for value in stated])
        backed = stated - STEP_BACK * walls * np.abs(stated)
        rounded = np.where((walls != 0) & (np.abs(short - stated) <= WALL * np.abs(stated)), short, backed)
        for candidate in (rounded, backed) if walls.any() else ():
            found = self.run.evaluate(family.measured(candidate))
            if found is not None and found.value <= best.value + NEW_VALLEY * abs(best.value):
                self.run.best = found
                return
