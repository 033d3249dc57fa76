"""The global stage of a design: a lower bound on the worst case of every method in the box."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.result import Interrupted, Progress, Result, number_text
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.toolkit.cover import SurrogatePlanner, require_room, value_problem
from bnbqcqp.toolkit.runs import Identity, fingerprint
from bnbqcqp.toolkit.search import Presolved, Strategy, solve_with
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.guarantee import Guarantee
from pep_models.design.optimality.writer import ProofWriter
from pep_models.design.problem import formulate
from pep_models.design.restriction.krylov import on_krylov_basis
from pep_models.design.restriction.model import Restricted
from pep_models.design.result import Moment
from pep_models.design.run import DesignRun
from pep_models.design.structure import restrict
from pep_models.design.surrogates import ConditionalSurrogates, DesignSurrogates
from pep_models.design.task import Task

# A worst case is computed to about this share, and during the local stage to the second.
EVALUATION_ERROR, ROUGH_ERROR = 1e-5, 1e-3
# A bound is stuck if the second half of the search closed less than this share of the gap.
STUCK = 0.1


def prove(run: DesignRun, assume_structure: bool, writer: ProofWriter | None = None) -> None:
    run.status = "time_limit"
    if run.best is None or run.clock.stopped:
        return
    surrogates, start = (
        (writer.surrogates(run.best.parameters), run.best)
        if writer
        else _surrogates(run, run.best, assume_structure)
    )
    require_room(surrogates.task.dual.psd, len(run.task.names), "a local design needs far less")
    run.log.say(f"Stage 3, the global proof. The objective below is in units of {run.unit:.6g}")
    strategy = Strategy(_as_given, SurrogatePlanner(surrogates))
    result = _branch_and_bound(run, surrogates, writer.recording(strategy) if writer else strategy, start)
    run.status, run.message, run.nodes, run.bound = result.status, result.message, result.nodes, result.bound
    run.assumptions += [sentence for sentence in result.assumptions if sentence not in run.assumptions]
    if result.x is not None and result.objective is not None:
        run.take(np.fromiter(result.x.values(), float)[:-1], result.objective)
    if not assume_structure:
        _hold_bound_against_methods(run)
    if (
        run.status in ("time_limit", "node_limit")
        and _is_stuck(run)
        and (advice := surrogates.recent_advice())
    ):
        run.log.say(advice[0].upper() + advice[1:])
        run.warnings.append(advice)
    if run.status == "optimal" and not run.gap_is_met():
        run.status, run.message = "stalled", "the gap asked for is below the accuracy of the worst case"


def _surrogates(
    run: DesignRun, best: Guarantee, assume_structure: bool
) -> tuple[DesignSurrogates, Guarantee]:
    """What the search bounds, and its first incumbent."""
    compiled = compile_pep(run.pep)
    model = Restricted.of(compiled).without_scalar_equations()
    if not assume_structure:
        return DesignSurrogates(run.task, on_krylov_basis(model, compiled), best.parameters), best
    restriction = restrict(run.task, best, run.clock.expired)
    task, proof = restriction.task, restriction.proof
    run.assumptions += restriction.assumptions
    if restriction.largest_multiplier < math.inf:
        if not restriction.has_slack:
            run.assumptions.append("the best method's proof has a slack of rank 0, like the local one")
        return ConditionalSurrogates(restriction, model), proof
    model = replace(model, pieces=tuple(piece for piece in model.pieces if piece.form in task.dual.forms))
    return DesignSurrogates(task, model, best.parameters), proof


def _branch_and_bound(
    run: DesignRun, surrogates: DesignSurrogates, strategy: Strategy, start: Guarantee
) -> Result:
    task, options = surrogates.task, run.options

    def record(progress: Progress) -> None:
        if not run.history or run.history[-1][1:] != (progress.objective, progress.bound):
            run.history.append(Moment(run.clock.elapsed(), progress.objective, progress.bound))

    keywords: dict[str, Any] = run.keywords | {
        "time_limit": max(0.0, run.clock.remaining() - run.reserve),
        "abs_gap": options.abs_gap / run.unit,
        "target": None if options.target is None else options.target / run.unit,
    }
    if options.checkpoint is not None:
        strategy = strategy._replace(identity=_identity(task, surrogates))
    problem, first = value_problem(task.lower, task.upper), np.append(start.parameters, start.value)
    try:
        return solve_with(strategy, problem, first, on_progress=record, **keywords)
    except Interrupted as interruption:
        run.on_signal()
        return interruption.result


def _as_given(problem: Problem, options: Options, clock: Clock) -> Presolved:
    return Presolved(problem)


def _identity(task: Task, surrogates: DesignSurrogates) -> Identity:
    """The search's own problem is a mere box, so a checkpoint names the model instead."""

    def confirm(x: Floats, version: int = 1) -> Floats | None:
        """A saved method is evaluated anew. Version 1 has it in the model's units, before its multipliers."""
        count = len(task.names)
        if len(x) <= count:
            return None
        found = surrogates.value(task.measured(x[:count]) if version == 1 else x[:count], math.inf)
        return found and np.append(*found)

    return Identity(fingerprint(formulate(task).problem), confirm)


def _hold_bound_against_methods(run: DesignRun) -> None:
    """A method below the bound shows that a check is at fault. Such a bound is not reported."""
    assert run.best is not None
    values = [(run.best.value, EVALUATION_ERROR), *((found.value, ROUGH_ERROR) for found in run.evaluated)]
    refuting = [
        value for value, error in values if run.bound is not None and run.bound > value + error * abs(value)
    ]
    if run.bound is not None and refuting:
        bound, value = (number_text(end * run.unit) for end in (run.bound, min(refuting)))
        run.status, run.bound = "stalled", None
        run.message = f"a method with the worst case {value} refutes the bound {bound}: please report this"


def _is_stuck(run: DesignRun) -> bool:
    assert run.best is not None
    half = (run.history[0].seconds + run.clock.elapsed()) / 2
    earlier = [moment.lower_bound for moment in run.history if moment.seconds <= half][-1]
    return run.bound is None or (
        earlier is not None and run.bound - earlier < STUCK * (run.best.value - earlier)
    )
