"""An optimality proof from the start of a design to its file."""

import os
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import check_writable
from bnbqcqp.support.words import plural
from bnbqcqp.toolkit.cover import BoxSolver
from bnbqcqp.toolkit.search import Goal, Strategy
from pep_models.design.all_methods import SpanBound
from pep_models.design.levels import Level
from pep_models.design.optimality.recording import ExactLevel, RecordingPlanner, RecordingRelaxator, ends_of
from pep_models.design.potentials import is_chain
from pep_models.design.relaxator import program_of
from pep_models.design.restriction.exact_model import ExactModel
from pep_models.design.run import DesignRun
from pep_models.design.surrogates import Surrogates
from pep_models.proofs import NoProofError
from pep_models.proofs.assembly import guarantee_near, tree_of, write_one_leaf, write_proof
from pep_models.proofs.journal import Ends, Journal, StoredLeaf
from pep_models.proofs.leaf_rounding import shaved
from pep_models.proofs.statement import Statement, written

# Boxes without a leaf are split until there have been this many solves for each node of the search, and this
# many more. That is enough to do the whole search again.
SOLVES_PER_NODE, SPARE_SOLVES = 3, 500
# Nor is one of them split more often than this for each parameter.
SPLITS_PER_SIDE = 16


class OptimalityWriter:
    """Making one refuses a useless path before any work."""

    def __init__(self, run: DesignRun, statement: Statement, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"optimality_proof must be a path, not {path!r}")
        self._run, self._path, checkpoint = run, path, run.options.checkpoint
        folder, leaves = Path(os.path.realpath(path)).parent, checkpoint and f"{checkpoint}.leaves"
        check_writable(path)
        if checkpoint and os.path.realpath(path) in map(os.path.realpath, (checkpoint, f"{leaves}")):
            raise InputError(f"{path}: the optimality proof would overwrite the checkpoint")
        self._header = {"statement": statement.record, "potential": is_chain(run.pep)}
        self._header |= statement.parameter_set(run.pep)
        subject = [self._header, run.family.units.parameters.tolist()]
        is_file = os.path.isfile(path) or not os.path.exists(path)
        self._journal = Journal(subject, leaves, str(folder) if is_file else None)
        self._surrogates: Surrogates | None = None

    def level(self, model: ExactModel, sides: Ints, best: Floats) -> Level:
        return ExactLevel(self._run.task, model, sides, best, self._header)

    def recording(self, strategy: Strategy, surrogates: Surrogates) -> Strategy:
        self._surrogates = surrogates
        return strategy._replace(plan=RecordingPlanner(surrogates), record=self._journal.add)

    def write(self, root: SpanBound | None) -> None:
        """Sets the run's `proved_bound`, or else adds a warning. The design is never lost."""
        try:
            self._run.proved_bound = float(self._write(root))
        except InputError as error:
            self._run.warnings.append(f"no optimality proof was written: {error}")

    def close(self) -> None:
        self._journal.close()

    def _write(self, root: SpanBound | None) -> Fraction:
        run = self._run
        if run.signalled:
            raise NoProofError("the design was interrupted")
        if run.best is None or run.bound is None:
            raise NoProofError("the search reached no lower bound")
        parameters, reached = run.family.stated(run.best.parameters).tolist(), min(run.bound, run.best.value)
        guarantee = guarantee_near(
            run.pep, run.compiled, self._header, parameters, run.best.value * run.unit, run.options
        )
        header = guarantee.document | self._header | {"statement": guarantee.document["statement"]}
        if root is not None and run.bound == float(root.bound) / run.unit:
            bound, leaves = min(root.bound, guarantee.bound), 1
            write_one_leaf(self._path, header | {"lower_bound": written(bound)}, root.substitution, root.leaf)
        else:
            assert self._surrogates is not None
            relaxator = RecordingRelaxator(self._surrogates, BoxSolver(program_of, run.options))
            nodes = self._tree(relaxator, reached, run.best.value)
            bounds = [node.bound for node in nodes if isinstance(node, StoredLeaf)]
            # The guarantee's method may miss a constraint by its rounding, and so beat the leaves.
            bound, leaves = min(Fraction(repr(min(bounds))), guarantee.bound), len(bounds)
            header["lower_bound"] = written(bound)
            write_proof(self._path, header, nodes, self._journal, relaxator.whole.exact)
        count = "1 leaf proves" if leaves == 1 else f"{leaves:,} leaves prove"
        run.log.say(f"Wrote {self._path}: {count} {float(bound):.7g} after {run.clock.elapsed():.2f} s")
        if bound < shaved(shaved(reached * run.unit)):
            run.warnings.append(f"the optimality proof reaches only the lower bound {float(bound):.7g}")
        return bound

    def _tree(self, relaxator: RecordingRelaxator, bound: float, value: float) -> list[Any]:
        run, task = self._run, self._run.task
        goal, solves = Goal(value, bound, bound, None, Clock(), record=self._journal.add), 0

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
