"""The global stage of a design: a lower bound on the worst case of every method, or of those in the box."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.result import Interrupted, Progress, Result, number_text
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.toolkit.cover import require_room, value_problem
from bnbqcqp.toolkit.runs import Identity, fingerprint
from bnbqcqp.toolkit.search import Goal, Presolved, Strategy, solve_with
from pep_models.analysis.checked import Checked
from pep_models.analysis.guarantee import evaluate
from pep_models.design.all_methods import SpanBound, span_bound
from pep_models.design.arguments import Arguments
from pep_models.design.levels import ConditionalLevel, Level
from pep_models.design.optimality.writer import OptimalityWriter
from pep_models.design.pilot import with_prefix
from pep_models.design.problem import formulate
from pep_models.design.relaxator import DesignPlanner
from pep_models.design.restriction.model import Restricted
from pep_models.design.result import Moment
from pep_models.design.run import DesignRun
from pep_models.design.structure import restrict
from pep_models.design.surrogates import Surrogates
from pep_models.design.task import Task

# A lower bound may pass a checked worst case by this share, for the rounding of the model's coefficients.
MODEL_ERROR = 1e-9
# A bound is stuck if the second half of the search closed less than this share of the gap.
STUCK = 0.1
# The bound over all methods may take this share of a time limit.
ROOT_SHARE = 0.5
NEEDS_A_BOX = "the bound over all methods leaves a gap, and a box is needed to go further"


class GlobalStage:
    """Making one refuses, before any work, a design that can get no bound, or no proof if one is asked for.

    Then come `bound_all_methods`, the local stage, `finish` and `close`.
    """

    def __init__(self, run: DesignRun, assume_structure: bool, proof: str | os.PathLike[str] | None) -> None:
        self._run, self._assume_structure = run, assume_structure
        self._arguments = Arguments(run.pep, run.compiled, is_exact=proof is not None)
        self._root: SpanBound | None = None
        if run.branches:
            run.assumptions = run.task.box_sentences()
        elif assume_structure or self._arguments.root is None:
            cause = f": the bound over all methods does not apply, as {self._arguments.why_not}"
            run.family.require_box(cause * (self._arguments.root is None))
        self._writer = None if proof is None else OptimalityWriter(run, self._arguments.statement, proof)

    def bound_all_methods(self) -> None:
        run, span, chain = self._run, self._arguments.span, self._arguments.root
        if span is None or chain is None or run.options.node_limit == 0:
            return
        self._root = span_bound(span, chain, run.stop_at(ROOT_SHARE))
        if self._root is not None:
            run.bound, run.nodes = float(self._root.bound) / run.unit, 1
            run.log.say(
                f"No method in the span of its gradients is below {number_text(float(self._root.bound))}"
            )

    def finish(self) -> None:
        run = self._run
        is_cut_short, run.status = run.status == "time_limit", "time_limit"
        if run.best is not None:
            if run.gap_is_met():
                run.status = "optimal"
            elif not run.branches:
                if not is_cut_short:
                    self._end_without_a_box()
            elif not run.clock.stopped and self._has_room():
                self._search(run.best)
            if not self._assume_structure:
                _hold_bound_against_methods(run)
        if self._writer:
            self._writer.write(self._root)

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def _end_without_a_box(self) -> None:
        run = self._run
        if run.options.node_limit == 0:
            run.status = "node_limit"
        elif self._root is not None:
            run.status, run.message = "stalled", NEEDS_A_BOX
        elif not run.stop_at(ROOT_SHARE)():
            run.status, run.message = "stalled", "no bound over all methods was found, so a box is needed"

    def _has_room(self) -> bool:
        """Without room for a search, the bound over all methods is the answer, if there is one."""
        run = self._run
        try:
            require_room(run.task.dual.psd, len(run.task.names), "a local design needs far less")
        except InputError as error:
            if self._root is None:
                raise
            run.status, run.message = "stalled", f"the bound over all methods leaves a gap, and {error}"
            return False
        return True

    def _search(self, best: Checked) -> None:
        run, writer, root = self._run, self._writer, self._run.bound
        surrogates, value = (
            self._conditional(best) if self._assume_structure else (self._surrogates(best), best.value)
        )
        start = np.append(best.parameters, value)
        run.log.say(f"Stage 3, the global proof. The objective below is in units of {run.unit:.6g}")
        strategy = Strategy(_as_given, DesignPlanner(surrogates))
        result = _branch_and_bound(
            run, surrogates, writer.recording(strategy, surrogates) if writer else strategy, start
        )
        run.status, run.message, run.nodes = result.status, result.message, result.nodes
        run.bound = _higher(root, result.bound)
        run.assumptions += [sentence for sentence in result.assumptions if sentence not in run.assumptions]
        if result.x is not None and result.objective is not None:
            run.take(np.fromiter(result.x.values(), float)[:-1], result.objective)
        is_cut_short = run.status in ("time_limit", "node_limit")
        if is_cut_short and _is_stuck(run) and (advice := surrogates.recent_advice()):
            run.log.say(advice[0].upper() + advice[1:])
            run.warnings.append(advice)
        if run.status == "optimal" and not run.gap_is_met():
            run.status, run.message = "stalled", "the gap asked for is below the accuracy of the worst case"

    def _surrogates(self, best: Checked) -> Surrogates:
        run, writer, h, sides = self._run, self._writer, best.parameters, np.arange(len(best.parameters))
        whole = (
            writer.level(self._arguments.exact_whole(), sides, h)
            if writer
            else Level(run.task, self._arguments.whole(), sides, h)
        )
        if (prefix := self._arguments.prefix()) is None:
            return Surrogates([whole], h)
        model, sides = prefix
        level = writer.level(model, sides, h) if writer else Level(run.task, model.root.in_floats(), sides, h)
        cutoff = best.value - run.options.rel_gap * abs(best.value)
        goal = Goal(best.value, cutoff, -math.inf, np.append(h, best.value), run.clock)
        return with_prefix(Surrogates([whole], h), level, goal, run.options)

    def _conditional(self, best: Checked) -> tuple[Surrogates, float]:
        """The level under the local solution's structure, and that solution's value in it."""
        run, model = self._run, Restricted.of(self._run.compiled).without_scalar_equations()
        restriction = restrict(
            run.task, evaluate(run.task.dual, best.parameters, run.clock.expired), run.clock.expired
        )
        task, proof = restriction.task, restriction.proof
        run.assumptions += restriction.assumptions
        if restriction.largest_multiplier < math.inf:
            if not restriction.has_slack:
                run.assumptions.append("the best method's proof has a slack of rank 0, like the local one")
            return Surrogates([ConditionalLevel(restriction, model)], best.parameters), proof.value
        model = replace(model, pieces=tuple(piece for piece in model.pieces if piece.form in task.dual.forms))
        return Surrogates(
            [Level(task, model, np.arange(len(task.names)), best.parameters)], best.parameters
        ), proof.value


def _higher(first: float | None, second: float | None) -> float | None:
    return max((bound for bound in (first, second) if bound is not None), default=None)


def _branch_and_bound(run: DesignRun, surrogates: Surrogates, strategy: Strategy, start: Floats) -> Result:
    task, options = surrogates.task, run.options

    def record(progress: Progress) -> None:
        ends = progress.objective, _higher(run.bound, progress.bound)
        if not run.history or run.history[-1][1:] != ends:
            run.history.append(Moment(run.clock.elapsed(), *ends))

    keywords: dict[str, Any] = run.keywords | {
        "time_limit": max(0.0, run.clock.remaining() - run.reserve),
        "abs_gap": (options.abs_gap or 0.0) / run.unit,
        "target": None if options.target is None else options.target / run.unit,
    }
    if options.checkpoint is not None:
        strategy = strategy._replace(identity=_identity(task, surrogates))
    try:
        return solve_with(
            strategy, value_problem(task.lower, task.upper), start, on_progress=record, **keywords
        )
    except Interrupted as interruption:
        run.on_signal()
        return interruption.result


def _as_given(problem: Problem, options: Options, clock: Clock) -> Presolved:
    return Presolved(problem)


def _identity(task: Task, surrogates: Surrogates) -> Identity:
    """The search's own problem is a mere box, so a checkpoint names the model instead."""

    def confirm(x: Floats, version: int) -> Floats | None:
        """A saved method is evaluated anew. Version 1 has it in the model's units, before its multipliers."""
        count = len(task.names)
        if len(x) <= count:
            return None
        found = surrogates.value(task.measured(x[:count]) if version == 1 else x[:count], math.inf)
        return found and np.append(*found)

    return Identity(fingerprint(formulate(task).problem), confirm)


def _hold_bound_against_methods(run: DesignRun) -> None:
    """A method below the bound shows that a check is at fault. Such a bound is not reported."""
    least = min(found.value for found in run.evaluated)
    if run.bound is not None and run.bound > least + MODEL_ERROR * abs(least):
        bound, value = (number_text(end * run.unit) for end in (run.bound, least))
        run.status, run.bound = "stalled", None
        run.message = f"a method with the worst case {value} refutes the bound {bound}: please report this"


def _is_stuck(run: DesignRun) -> bool:
    assert run.best is not None
    half = (run.history[0].seconds + run.clock.elapsed()) / 2
    earlier = [moment.lower_bound for moment in run.history if moment.seconds <= half][-1]
    return run.bound is None or (
        earlier is not None and run.bound - earlier < STUCK * (run.best.value - earlier)
    )
