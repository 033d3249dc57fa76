"""The three stages of a design: a feasible start, a local solve and the global proof."""

import math
import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

from bnbqcqp.result import Interrupted
from bnbqcqp.support.errors import InputError
from bnbqcqp.toolkit.runs import handling_stop_signals, single_threaded_blas
from pep_models.design.global_stage import prove
from pep_models.design.local import Growth
from pep_models.design.optimality.writer import ProofWriter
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

    `local` leaves out the bound. `starts` are further values of the parameters to search from, `growth` makes
    more from smaller models, and `effort` multiplies their number. `assume_structure` bounds only the methods
    whose proofs resemble the local solution's. `optimality_proof` is where to write an exact proof of the
    guarantee and the lower bound, for `pep_models.proofs.load` or `bnbpep check`.

    The other keywords are the fields of `bnbqcqp.Options`, with `abs_gap` 0 unless given.
    Ctrl-C raises `bnbqcqp.Interrupted`, which carries the `Design` so far.
    """
    keywords["abs_gap"] = keywords.get("abs_gap") or 0.0
    run = DesignRun(pep, keywords, local)
    if not (isinstance(effort, Real) and 0 <= effort < math.inf):
        raise InputError(f"effort must be a finite number, at least 0, not {effort!r}")
    if local_solver not in LOCAL_SOLVERS:
        raise InputError(f"local_solver must be one of {', '.join(LOCAL_SOLVERS)}, not {local_solver!r}")
    if local and assume_structure:
        raise InputError("assume_structure restricts the lower bound, which a local design does not have")
    if optimality_proof is not None and local:
        raise InputError("optimality_proof proves the lower bound, which a local design does not have")
    if optimality_proof is not None and assume_structure:
        raise InputError("optimality_proof is about all methods in the box, and assume_structure about some")
    writer = None if optimality_proof is None else ProofWriter(run, optimality_proof)
    given = [run.task.measured(read_unknowns(pep.parameters, start)) for start in starts]
    with handling_stop_signals(run.on_signal), run.clock.pausing_for_compilation(), single_threaded_blas:
        try:
            run.find_feasible(given)
            run.search(given, growth, effort * (1 if local else EFFORT_BEFORE_PROOF), local_solver == "ipopt")
            if not local:
                prove(run, assume_structure, writer)
            if writer:
                writer.write()
        except KeyboardInterrupt:  # a second signal, or the first while a kernel compiles
            run.signalled = True
        finally:
            if writer:
                writer.close()
    result = run.result()
    if run.signalled:
        raise Interrupted(result)
    return result
