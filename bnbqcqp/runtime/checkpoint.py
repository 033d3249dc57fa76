"""Saving a search, and taking it up again."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bnbqcqp.problem import Problem
from bnbqcqp.runtime.boxes import Boxes
from bnbqcqp.runtime.checkpoint_file import Saved, encode, fingerprint, read_checkpoint
from bnbqcqp.runtime.log import Log
from bnbqcqp.runtime.stored import refusal
from bnbqcqp.search.loop import Search
from bnbqcqp.search.status import proved_bound
from bnbqcqp.search.tree import Frontier
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import write_atomically
from bnbqcqp.support.words import plural

# Version 1 checked relaxations too weakly. Version 2 trusted presolve's rounding, which a search with an
# `Identity` of its own does not go through.
FIRST_TRUSTED_VERSION, FIRST_TRUSTED_WITH_IDENTITY = 3, 2
UNTRUSTED = "the checkpoint is from an earlier release, whose bounds could be wrong"


class Identity(NamedTuple):
    """Names a search that its `Problem` does not describe.

    Such a problem cannot tell whether a saved point is feasible. So `confirm` gets that point and the version
    of its file, and returns the point to go on with, if any.
    """

    fingerprint: str
    confirm: Callable[[Floats, int], Floats | None]


class Checkpoint:
    """In order: `restore` before presolve, `frontier` after it, then `begin` and any number of `save`."""

    def __init__(
        self,
        path: str,
        interval: float,
        search: Search,
        assumptions: list[str],
        log: Log,
        identity: Identity | None,
    ) -> None:
        self._path, self._interval = Path(path), interval
        self._search, self._assumptions, self._log = search, assumptions, log
        self._identity = identity
        self._first_trusted = FIRST_TRUSTED_WITH_IDENTITY if identity else FIRST_TRUSTED_VERSION
        self._problem = identity.fingerprint if identity else fingerprint(search.incumbent.problem)
        self._presolved = ""
        self._saved: Saved | None = None
        self._due = math.inf
        self._begun = False
        self.notice = ""  # for the result's message

    def restore(self) -> None:
        """Take what holds whatever presolve does: the incumbent, the bound and its assumptions."""
        if not os.path.exists(self._path):
            return
        self._saved = saved = read_checkpoint(self._path)
        incumbent, tree = self._search.incumbent, self._search.tree
        if self._identity and (saved.version == 1 or saved.problem == self._problem):
            x = None if saved.x is None else self._identity.confirm(saved.x, saved.version)
            saved = replace(saved, problem=self._problem, x=x)
        if saved.problem != self._problem or (saved.x is not None and len(saved.x) != incumbent.problem.size):
            raise refusal(self._path, "is the checkpoint of another problem")
        self._log.say(f"Resuming from {self._path} after {plural(saved.processed, 'node')}")
        tree.processed = saved.processed
        if saved.version >= self._first_trusted:
            self._assumptions += saved.assumptions
            incumbent.disputed, tree.bound = saved.disputed, saved.bound * incumbent.magnified
        else:
            self.notice = f"only the saved point was kept, as {UNTRUSTED}"
        if saved.x is not None:
            incumbent.offer_original(saved.x)

    def frontier(self, presolved: Problem, root: Frontier) -> Frontier:
        """The saved nodes where they can finish the proof, and otherwise the root.

        Nodes pass between relaxators because no two break ties among optimal points in different ways.
        """
        saved, self._saved, self._presolved = self._saved, None, fingerprint(presolved)
        if saved is None:
            return root
        trusted = saved.version >= self._first_trusted
        if not trusted:
            cause = UNTRUSTED
        elif saved.presolved != self._presolved or len(saved.boxes.base) not in (0, 2 * presolved.size):
            cause = "presolve gave another problem"
        elif self._search.incumbent.best.cutoff > max(saved.floor, saved.cutoff):
            cause = "nodes were closed under a looser gap or target"
        else:
            return Frontier(saved.boxes.unpack(), saved.floor, saved.processed, history=saved.history)
        self._log.say(f"Starting from the root with the saved point{' and bound' * trusted}, as {cause}")
        if len(saved.boxes.bounds) or not trusted:
            write_atomically(f"{self._path}.old", encode(saved))
            self._log.say(f"The earlier checkpoint is kept in {self._path}.old")
        return Frontier(root.nodes, root.floor, saved.processed)

    def begin(self) -> None:
        """Save at once, so that a path that cannot be written fails before any work is done."""
        started = time.monotonic()
        self._write()
        self._due, self._begun = started + self._interval, True

    def due_in(self) -> float:
        return self._due - time.monotonic()

    def save(self) -> str:
        """A full disk must not end the search, so a failure is only returned."""
        if not self._begun:
            return ""
        started, failure = time.monotonic(), ""
        try:
            self._write()
        except InputError as error:
            failure = str(error)
            self._log.say(f"Warning: {failure}")
        # However short the interval, saving takes at most half of the time.
        self._due = started + max(self._interval, 2 * (time.monotonic() - started))
        return failure

    def _write(self) -> None:
        tree, incumbent = self._search.tree, self._search.incumbent
        bound, _, faulty = proved_bound(self._search)
        frontier = tree.frontier(incumbent.best.cutoff)
        # Read after the tree, whose nodes may leave out whatever does not beat the incumbent.
        best = incumbent.best
        saved = Saved(
            problem=self._problem,
            presolved=self._presolved,
            processed=frontier.processed,
            disputed=incumbent.disputed,
            assumptions=self._assumptions.copy(),
            bound=min(bound, best.value) / incumbent.magnified,
            floor=-math.inf if faulty else min(frontier.floor, best.value),
            cutoff=-math.inf if faulty else best.cutoff,
            x=best.x,
            boxes=Boxes.pack(frontier.nodes + frontier.stalled),
            history=frontier.history,
        )
        write_atomically(self._path, encode(saved))
