"""The state of a design: its clock, the best method so far and the bound. Only a checked value is kept."""

import math
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.result import Status, number_text, relative_gap
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock, OutOfTime
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import check_writable
from bnbqcqp.toolkit.runs import Log
from pep_models.analysis.checked import ACCURACY, DOUBTFUL, Checked
from pep_models.analysis.compiler import Compiled, compile_pep
from pep_models.analysis.guarantee import Stop
from pep_models.design.family import Family, require_parameters
from pep_models.design.local import LocalSearch
from pep_models.design.result import Design, Moment
from pep_models.design.task import Task
from pep_models.design.valley import Found
from pep_models.language.model import PepModel

# Compiling and an evaluation may run this many seconds past the limit.
GRACE_SECONDS = 0.5
# A small model is always compiled and evaluated once: it has at most so many steps of compiling, and vectors.
FEW_STEPS, FEW_VECTORS = 100, 14
# A point of the engine that is better by this share lies in another valley, and is polished.
NEW_VALLEY = 1e-5
# A long descent reports its progress this often.
REPORT_SECONDS = 5.0
# The names that a sentence lists, at most.
LISTED = 5


class DesignRun:
    """After `prepare`, parameters, values and bounds are in the units of the `family`, until `result`.

    `branches` says whether a tree search can follow the local stage. `doubts` are warnings that a closed gap
    makes idle.
    """

    compiled: Compiled
    family: Family

    def __init__(self, pep: PepModel, keywords: dict[str, Any], local: bool, ipopt: bool) -> None:
        self.options, self.keywords, self.ipopt = Options.from_keywords(**keywords), keywords, ipopt
        self.clock = Clock(self.options.time_limit, self.options.verbose)
        for name in ("target", "checkpoint", "scheduler") if local else ():
            if getattr(self.options, name) is not None:
                raise InputError(f"{name} is an option of the global stage, which a local design leaves out")
        if self.options.checkpoint is not None:
            check_writable(self.options.checkpoint)
        require_parameters(pep)
        self.pep, self.log, self.unit = pep, Log(self.options.verbose), 1.0
        self.branches = not local and bool(np.isfinite([each.bounds for each in pep.parameters]).all())
        self.best: Checked | None = None
        self.bound: float | None = None
        self.status: Status = "local"
        self.message, self.nodes, self.signalled = "", 0, False
        self.assumptions: list[str] = []
        self.history: list[Moment] = []
        self.warnings: list[str] = []
        self.doubts: list[str] = []
        self.evaluated: list[Found] = []  # each method with a checked value; no lower bound may exceed one
        self.proved_bound: float | None = None  # in the model's own units
        # The time that one evaluation takes, which is kept back for the last.
        self.reserve, self._end = 0.0, self.options.time_limit
        self._steps, self._reported = 0, 0.0

    def prepare(self) -> None:
        """Compile the model, once. It is multiplied out only for a stage that needs that."""
        self.compiled = compile_pep(self.pep, self._count_step)
        self._count_step()
        if self.branches or self.ipopt:
            self.family = Task.of(self.pep, True, self.compiled, self._count_step)
        else:
            self.family = Family.normalised(self.pep, self.compiled)
        self.unit = self.family.units.objective

    def _count_step(self) -> None:
        self._steps += 1
        if self._steps > FEW_STEPS and self.clock.elapsed() > self._end + GRACE_SECONDS:
            raise OutOfTime

    @property
    def task(self) -> Task:
        """The family of a design that `branches`."""
        return self.family  # type: ignore[return-value]

    def on_signal(self, *_: object) -> None:
        if self.signalled:
            raise KeyboardInterrupt
        self.signalled, self._end = True, min(self._end, self.clock.elapsed() + 4 * self.reserve)
        self.clock.stop("stopped by a signal")

    @property
    def _is_small(self) -> bool:
        return self.compiled.factoring.program.vectors <= FEW_VECTORS

    def overdue(self) -> bool:
        return not self._is_small and self.clock.elapsed() > self._end + GRACE_SECONDS

    def stop_at(self, share: float) -> Stop:
        deadline = share * self.options.time_limit - 3 * self.reserve
        return lambda: self.clock.stopped or self.clock.elapsed() >= deadline

    def evaluate(self, parameters: Floats, accuracy: float = ACCURACY) -> Checked | None:
        """The checked worst case of the nearest method of the family, if there is one."""
        if (inside := self.family.project(parameters)) is None:
            return None
        found = self.family.guarantee(inside, self.overdue, accuracy)
        self.evaluated.append(Found(found.value, inside))
        return found

    def offer(self, parameters: Floats) -> None:
        """Evaluate a method, and keep it if it is the best so far."""
        found = self.evaluate(parameters)
        if found is not None and found.value < (math.inf if self.best is None else self.best.value):
            self.best = found
            self.history.append(Moment(self.clock.elapsed(), found.value, self.bound))

    def reaches(self, value: float, share: float) -> bool:
        return self.best is not None and self.best.value <= value + share * abs(value)

    def find_feasible(self, given: list[Floats]) -> None:
        for parameters in (self.family.start, *given):
            began = self.clock.elapsed()
            self.offer(parameters)
            self.reserve = 0.0 if self._is_small else self.clock.elapsed() - began
        self.say("Stage 1, the start")

    def take(self, parameters: Floats, value: float) -> None:
        """The engine's best point, which is only as good as its evaluation."""
        assert self.best is not None
        before = self.best.value
        if value < before and not np.array_equal(parameters, self.best.parameters):
            self.offer(parameters)
        if self.best.value < before - NEW_VALLEY * abs(before):
            search = LocalSearch(1, self.clock, self.stop_at(1.0), False, self.report)
            self.offer(search.polish(self.family, Found(value, parameters)).parameters)

    def gap_is_met(self) -> bool:
        if self.best is None or self.bound is None:
            return False
        gap = relative_gap(self.best.value, min(self.bound, self.best.value))
        return gap is not None and (
            gap <= self.options.rel_gap
            or (self.best.value - self.bound) * self.unit <= (self.options.abs_gap or 0.0)
        )

    def say(self, stage: str) -> None:
        value = number_text(None if self.best is None else self.best.value * self.unit)
        self._reported = self.clock.elapsed()
        self.log.say(f"{stage}: worst case {value} after {self._reported:.2f} s")

    def report(self, estimate: float) -> None:
        if (now := self.clock.elapsed()) > self._reported + REPORT_SECONDS:
            self._reported = now
            self.log.say(f"  a descent is at about {estimate * self.unit:.4g} after {now:.0f} s")

    def result(self) -> Design:
        best, value = self.best, None if self.best is None else self.best.value
        bound = None if value is None or self.bound is None else min(self.bound, value)
        status = "interrupted" if self.signalled else "optimal" if self.gap_is_met() else self.status
        self.history.append(Moment(self.clock.elapsed(), value, bound))
        history = [
            Moment(seconds, *(None if end is None else end * self.unit for end in ends))
            for seconds, *ends in self.history
        ]
        parameters, multipliers = np.array([each.start for each in self.pep.parameters]), {}
        assumptions, warnings = self.assumptions, self.warnings + self.doubts * (status != "optimal")
        if best is not None:
            parameters, multipliers = self.family.stated(best.parameters), self._multipliers(best)
            assumptions = [*assumptions, *self._switched_off(), *[best.LIMIT_SENTENCE] * best.limited]
            doubt = [best.doubt_sentence(self.unit)] * (best.doubt > DOUBTFUL)
            warnings = self.family.edge_warnings(best.parameters) + warnings + doubt
        return Design(
            status=status,
            value=history[-1].value,
            lower_bound=history[-1].lower_bound,
            gap=relative_gap(value, bound),
            parameters=parameters,
            names=tuple(each.name for each in self.pep.parameters),
            multipliers=multipliers,
            assumptions=assumptions,
            warnings=warnings,
            nodes=self.nodes,
            seconds=self.clock.elapsed(),
            message="" if status == "optimal" else self.message,
            history=history,
            proved_bound=self.proved_bound,
            origin=(self.pep, parameters, self.options.conic_solver),
        )

    def _multipliers(self, best: Checked) -> dict[str, float]:
        weights, names = self.family.analysis.multipliers_of_conditions(best), self.compiled.names
        named = dict(zip(names, weights, strict=False))
        for k, matrix in enumerate(weights[len(names) :]):
            rows, columns = np.tril_indices(len(matrix))
            named |= {f"matrix{k}_{i}_{j}": float(matrix[i, j]) for i, j in zip(rows, columns, strict=True)}
        return named

    def _switched_off(self) -> list[str]:
        names = [self.compiled.labels[condition] for condition in self.compiled.inactive]
        listed = ", ".join(names[:LISTED]) + f" and {len(names) - LISTED} more" * (len(names) > LISTED)
        sentence = f"the model is without these conditions, which were switched off: {listed}"
        return [sentence] * bool(names)
