"""The global stage of a design: a lower bound on the worst case of every method in the box."""

import math
from typing import Any

import numpy as np

from bnbqcqp.engine import solve
from bnbqcqp.result import Interrupted, Progress, Result
from pep_models.design.result import Moment
from pep_models.design.run import DesignRun
from pep_models.design.scaled_problem import scaled_problem
from pep_models.design.structure import Restriction, restrict

# The shares of the gap asked of the engine, whose own incumbent is feasible only to a tolerance. The second
# is for when that leaves the true gap open.
GAP_SHARES = (0.995, 0.5)


def prove(run: DesignRun, assume_structure: bool) -> None:
    run.status = "time_limit"
    if run.best is None or run.clock.stopped:
        return
    restriction = Restriction(run.task, run.best, math.inf, [])
    if assume_structure:
        restriction = restrict(run.task, run.best, run.clock.expired)
        run.assumptions += restriction.assumptions
    run.log.say("Stage 3, the global proof")
    keywords = dict(run.keywords)
    for share in GAP_SHARES:
        result = _branch_and_bound(run, restriction, share, keywords)
        run.status, run.message = result.status, result.message
        run.assumptions += [sentence for sentence in result.assumptions if sentence not in run.assumptions]
        if result.status != "optimal":
            return
        keywords["checkpoint"] = keywords["checkpoint_every"] = None
        if run.gap_is_met():
            return
    run.status, run.message = "stalled", "the gap asked for is below the accuracy of the worst case"


def _branch_and_bound(
    run: DesignRun, restriction: Restriction, share: float, keywords: dict[str, Any]
) -> Result:
    scaled = scaled_problem(restriction.task, restriction.proof, restriction.largest_multiplier)
    options, unit = run.options, scaled.unit
    run.log.say(f"The objective below is in units of {unit * run.unit:.6g}")

    def record(progress: Progress) -> None:
        value, bound = (None if end is None else end * unit for end in (progress.objective, progress.bound))
        if not run.history or run.history[-1][1:] != (value, bound):
            run.history.append(Moment(run.clock.elapsed(), value, bound))

    keywords = keywords | {
        "time_limit": max(0.0, run.clock.remaining() - run.reserve),
        "rel_gap": share * options.rel_gap,
        "abs_gap": share * options.abs_gap / (unit * run.unit),
        "target": None if options.target is None else options.target / (unit * run.unit),
        "node_limit": None if options.node_limit is None else max(0, options.node_limit - run.nodes),
    }
    try:
        result = solve(scaled.problem, start=scaled.start, on_progress=record, **keywords)
    except Interrupted as interruption:
        run.on_signal()
        result = interruption.result
    run.nodes += result.nodes
    if result.bound is not None:
        run.bound = max(result.bound * unit, -math.inf if run.bound is None else run.bound)
    if result.x is not None and result.objective is not None:
        run.take(scaled.parameters(np.fromiter(result.x.values(), float)), result.objective * unit)
    return result
