"""An optimality proof from the start of a design to its file."""

import os
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import check_writable
from bnbqcqp.support.words import plural
from bnbqcqp.toolkit.cover import value_problem
from bnbqcqp.toolkit.search import Goal, Strategy
from pep_models.analysis.compiler import compile_pep
from pep_models.design.optimality.exact_model import ExactModel
from pep_models.design.optimality.recording import (
    ExactSurrogates,
    RecordingPlanner,
    RecordingRelaxator,
    ends_of,
    shaved,
)
from pep_models.design.potentials import is_chain
from pep_models.design.run import DesignRun
from pep_models.proofs import NoProofError
from pep_models.proofs.assembly import guarantee_near, tree_of, write_proof
from pep_models.proofs.journal import Ends, Journal, StoredLeaf
from pep_models.proofs.statement import Statement, written

# Boxes without a leaf are split until there have been this many solves for each node of the search, and this
# many more. That is enough to do the whole search again.
SOLVES_PER_NODE, SPARE_SOLVES = 3, 500
# Nor is one of them split more often than this for each parameter.
SPLITS_PER_SIDE = 16


class ProofWriter:
    """Making one refuses, before any work, a class that the checker does not know and a useless path."""

    def __init__(self, run: DesignRun, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"optimality_proof must be a path, not {path!r}")
        self._run, self._path, checkpoint = run, path, run.options.checkpoint
        folder, leaves = Path(os.path.realpath(path)).parent, checkpoint and f"{checkpoint}.leaves"
        check_writable(path)
        if checkpoint and os.path.realpath(path) in map(os.path.realpath, (checkpoint, f"{leaves}")):
            raise InputError(f"{path}: the optimality proof would overwrite the checkpoint")
        pep, compiled = run.pep, compile_pep(run.pep)
        statement = Statement(pep, compiled, [parameter.bounds[0] for parameter in pep.parameters])
        self._model = ExactModel(statement, compiled)
        self._header = {"statement": statement.record, "potential": is_chain(pep)} | statement.parameter_set(
            pep
        )
        subject = [self._header, run.task.units.parameters.tolist()]
        is_file = os.path.isfile(path) or not os.path.exists(path)
        self._journal = Journal(subject, leaves, str(folder) if is_file else None)
        self._planner: RecordingPlanner | None = None

    def surrogates(self, best: Floats) -> ExactSurrogates:
        self._planner = RecordingPlanner(ExactSurrogates(self._run.task, self._model, best, self._header))
        return self._planner.surrogates

    def recording(self, strategy: Strategy) -> Strategy:
        assert self._planner is not None
        return strategy._replace(plan=self._planner, record=self._journal.add)

    def write(self) -> None:
        """Sets the run's `proved_bound`, or else adds a warning. The design is never lost."""
        try:
            self._run.proved_bound = float(self._write())
        except InputError as error:
            self._run.warnings.append(f"no optimality proof was written: {error}")

    def close(self) -> None:
        self._journal.close()

    def _write(self) -> Fraction:
        run, task = self._run, self._run.task
        if run.signalled:
            raise NoProofError("the design was interrupted")
        if self._planner is None or run.best is None or run.bound is None:
            raise NoProofError("the search reached no lower bound")
        guarantee = guarantee_near(
            run.pep, self._header, task.stated(run.best.parameters).tolist(), run.best.value * run.unit
        )
        nodes = self._tree(self._planner, min(run.bound, run.best.value), run.best.value)
        bounds = [node.bound for node in nodes if isinstance(node, StoredLeaf)]
        # The guarantee's method may miss a constraint by its rounding, and so beat the leaves.
        bound = min(Fraction(repr(min(bounds))), guarantee.bound)
        header = guarantee.document | self._header | {"statement": guarantee.document["statement"]}
        header["lower_bound"] = written(bound)
        write_proof(self._path, header, nodes, self._journal, self._planner.surrogates.exact)
        leaves = f"{len(bounds):,} {'leaf' if len(bounds) == 1 else 'leaves'}"
        run.log.say(
            f"Wrote {self._path}: {leaves} prove {float(bound):.7g} after {run.clock.elapsed():.2f} s"
        )
        if bound < shaved(shaved(min(run.bound, run.best.value) * run.unit)):
            run.warnings.append(f"the optimality proof reaches only the lower bound {float(bound):.7g}")
        return bound

    def _tree(self, planner: RecordingPlanner, bound: float, value: float) -> list[Any]:
        run, task, clock = self._run, self._run.task, Clock()
        relaxator = planner(value_problem(task.lower, task.upper), run.options, clock).make(0)
        assert isinstance(relaxator, RecordingRelaxator)
        goal, solves = Goal(value, bound, bound, None, clock, record=self._journal.add), 0

        def fill(ends: Ends, splits: int) -> None:
            nonlocal solves
            if run.signalled:
                raise NoProofError("the design was interrupted")
            if (solves := solves + 1) % 500 == 0:
                run.log.say(f"Completing the proof: {plural(solves, 'solve')} so far")
            may_split = solves < SOLVES_PER_NODE * run.nodes + SPARE_SOLVES
            if not relaxator.complete(ends, goal, may_split and splits < SPLITS_PER_SIDE * len(task.names)):
                sides = zip(task.names, *(task.stated(np.array(end)) for end in ends), strict=False)
                box = ", ".join(f"{name} in [{low:.6g}, {high:.6g}]" for name, low, high in sides)
                raise NoProofError(f"no exact worst case was found for {box}")

        def close(ends: Ends) -> None:
            if not run.signalled:
                relaxator.close(ends, goal)

        root, target = ends_of(task.lower, task.upper), shaved(bound * run.unit)
        return tree_of(self._journal, root, target, close, fill)
