"""The three stages of a design: a feasible start, a local solve and the global proof."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.backends.ipopt import has_ipopt
from bnbqcqp.result import Interrupted
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.blas import single_threaded_blas
from bnbqcqp.support.clock import OutOfTime
from bnbqcqp.support.errors import InputError
from bnbqcqp.toolkit.runs import handling_stop_signals
from pep_models.design.global_stage import GlobalStage
from pep_models.design.lineage import Growth, Lineage
from pep_models.design.local_stage import LocalStage
from pep_models.design.rates import design_rate
from pep_models.design.result import Design
from pep_models.design.run import DesignRun
from pep_models.language.model import PepModel
from pep_models.language.quotients import read_unknowns

LOCAL_SOLVERS = ("barrier", "ipopt")
# The engine finds better points by itself, so less is spent on looking before it starts.
EFFORT_BEFORE_PROOF = 0.5


def design(
    pep: PepModel,
    *,
    local: bool = False,
    starts: Sequence[Any] = (),
    growth: Growth | None = None,
    effort: float = 1.0,
    local_solver: str = "barrier",
    assume_structure: bool = False,
    optimality_proof: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Design:
    """The parameters with the least worst case, and a lower bound on that of all others within their bounds.

    Parameters need no bounds if every method moves in the span of its gradients: the bound is then over all
    real values. `local` leaves out the bound. `starts` are further values of the parameters to search from,
    `growth` makes more from smaller models, and `effort` multiplies their number. `assume_structure` bounds
    only the methods whose proofs resemble the local solution's. `optimality_proof` is where to write an exact
    proof of the guarantee and the lower bound, for `pep_models.proofs.load` or `bnbpep check`.

    The other keywords are the fields of `bnbqcqp.Options`, with `abs_gap` 0 unless given.
    Ctrl-C raises `bnbqcqp.Interrupted`, which carries the `Design` so far.
    """
    if pep.iteration is not None:
        keywords |= {"assume_structure": assume_structure, "optimality_proof": optimality_proof}
        return design_rate(
            design, pep, local, starts, growth=growth, effort=effort, local_solver=local_solver, **keywords
        )
    request = Request(local, starts, growth, effort, local_solver, assume_structure, optimality_proof)
    return carry_out(pep, request, keywords, Lineage())


@dataclass(frozen=True)
class Request:
    """The arguments of `design` that are not options of the engine."""

    local: bool = False
    starts: Sequence[Any] = ()
    growth: Growth | None = None
    effort: float = 1.0
    local_solver: str = "barrier"
    assume_structure: bool = False
    optimality_proof: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.effort, Real) and 0 <= self.effort < math.inf):
            raise InputError(f"effort must be a finite number, at least 0, not {self.effort!r}")
        if self.local_solver not in LOCAL_SOLVERS:
            raise InputError(
                f"local_solver must be one of {', '.join(LOCAL_SOLVERS)}, not {self.local_solver!r}"
            )
        if self.local_solver == "ipopt" and not has_ipopt():
            raise InputError("Ipopt is not available: install the extra bnbqcqp[ipopt]")
        if self.local and self.assume_structure:
            raise InputError("assume_structure restricts the lower bound, which a local design does not have")
        if self.optimality_proof is not None and self.local:
            raise InputError("optimality_proof proves the lower bound, which a local design does not have")
        if self.optimality_proof is not None and self.assume_structure:
            raise InputError(
                "optimality_proof is about all methods in the box, and assume_structure about some"
            )


@single_threaded_blas
def carry_out(pep: PepModel, request: Request, keywords: dict[str, Any], lineage: Lineage) -> Design:
    """Starts grow from the `lineage`, which learns from this design."""
    keywords = keywords | {"abs_gap": keywords.get("abs_gap") or 0.0}
    run = DesignRun(pep, keywords, request.local, request.local_solver == "ipopt")
    general_conic_solver(run.options)  # one that was asked for and cannot run is an error
    starts = [read_unknowns(pep.parameters, start) for start in request.starts]
    with handling_stop_signals(run.on_signal), run.clock.pausing_for_compilation():
        try:
            _go_through_stages(run, request, starts, lineage)
        except OutOfTime:
            run.status, run.message = "time_limit", "the time ran out while the model was compiled"
        except KeyboardInterrupt:  # a second signal, or the first while a kernel compiles
            run.signalled = True
    result = run.result()
    if run.signalled:
        raise Interrupted(result)
    return result


def _go_through_stages(run: DesignRun, request: Request, starts: list[Floats], lineage: Lineage) -> None:
    run.prepare()
    stage = None if request.local else GlobalStage(run, request.assume_structure, request.optimality_proof)
    try:
        given = [run.family.measured(start) for start in starts]
        run.find_feasible(given)
        if stage:
            stage.bound_all_methods()
        local = LocalStage(run, request.effort * (EFFORT_BEFORE_PROOF if run.branches else 1), lineage)
        local.find_best(given, request.growth)
        if stage:
            stage.finish()
    finally:
        if stage:
            stage.close()
