"""What a search has shown, in the user's terms."""

import math

from bnbqcqp.certify.consistency import refutes
from bnbqcqp.certify.lifted import user_names
from bnbqcqp.result import Progress, Result, Status, relative_gap
from bnbqcqp.search.forecast import Estimate
from bnbqcqp.search.incumbent import DISPUTE, Best
from bnbqcqp.search.loop import Search
from bnbqcqp.search.tree import FAULT

CONFLICT = "Model.conflict(), or bnbqcqp solve --conflict, names the rows and bounds that cause this"


def progress_of(search: Search) -> Progress:
    return _progress(search, *proved_bound(search)[:2])


def result_of(search: Search) -> Result:
    """The status and the figures come from one reading, so they agree even if a thread is still at work."""
    exhausted = search.tree.exhausted
    bound, best, faulty = proved_bound(search)
    status, message = _status(search, bound, best, exhausted, faulty)
    progress = _progress(search, -math.inf if status == "unbounded" else bound, best)
    return Result(
        status=status,
        objective=progress.objective,
        bound=progress.bound,
        gap=progress.gap,
        x=progress.x,
        nodes=progress.nodes,
        seconds=progress.seconds,
        assumptions=[],
        message=message,
    )


def proved_bound(search: Search) -> tuple[float, Best, bool]:
    """The bound, the incumbent, and whether some bound was refuted. After that none is reported."""
    # The tree speaks only of points that beat the incumbent, so the incumbent is read second.
    bound = search.tree.bound
    best = search.incumbent.best
    beyond_gap = (bound - (best.value - best.proof)) / search.incumbent.magnified
    if search.tree.stall == FAULT or (
        best.x is not None and refutes(search.incumbent.problem, best.x, beyond_gap)
    ):
        return -math.inf, best, True
    # What is left above the incumbent is within the gap, or the gain of a point from the tolerance.
    return min(bound, best.value), best, False


def _progress(search: Search, lowest: float, best: Best) -> Progress:
    weight, names = search.incumbent.weight, user_names(search.incumbent.problem)
    objective = None if best.x is None else best.value / weight + 0.0
    bound = float(lowest) / weight + 0.0 if math.isfinite(lowest) else None
    is_done = search.tree.exhausted or search.tree.bound >= best.cutoff
    estimate = Estimate(1.0, 0.0) if is_done else search.forecast.latest
    return Progress(
        seconds=search.clock.elapsed(),
        nodes=search.tree.processed,
        open_nodes=len(search.tree),
        objective=objective,
        bound=bound,
        gap=relative_gap(objective, bound),
        x=None if best.x is None else dict(zip(names, best.x.tolist(), strict=False)),
        share_done=estimate.share_done,
        seconds_left=estimate.seconds_left,
    )


def _status(search: Search, bound: float, best: Best, exhausted: bool, faulty: bool) -> tuple[Status, str]:
    tree, incumbent = search.tree, search.incumbent
    if incumbent.unbounded:
        return "unbounded", ""
    if faulty:
        return "stalled", FAULT
    if best.x is not None and bound >= best.proof and bound > -math.inf:
        return "optimal", ""
    if exhausted and incumbent.is_near_enough(best, bound):
        return "optimal", ""
    if bound == math.inf:
        return ("stalled", DISPUTE) if incumbent.disputed else ("infeasible", CONFLICT)
    if incumbent.target is not None and best.value <= incumbent.target:
        return "interrupted", "the target is reached: the point is at least as good"
    if incumbent.target is not None and bound > incumbent.target:
        return "interrupted", "the target is out of reach: the bound lies beyond it"
    if bound >= best.cutoff and incumbent.advice():
        return "stalled", "no point within the tolerance meets the bound"
    if exhausted:
        return "stalled", tree.stall or "no node is left, but the bounds are too inexact to close the gap"
    if search.clock.reason:
        return "interrupted", search.clock.reason
    return ("node_limit" if tree.processed >= tree.limit else "time_limit"), ""
