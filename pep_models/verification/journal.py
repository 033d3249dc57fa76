"""What earlier searches have found, kept for later ones and, with a checkpoint, for a later process.

The checkpoint file is JSON: for the digest of each trace, its worst input and its bound. The open nodes of an
unfinished search are in a checkpoint of the engine's beside it.
"""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bnbqcqp.problem import Problem
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import write_atomically
from bnbqcqp.support.words import plural
from bnbqcqp.toolkit.runs import Log, checksum, fingerprint, opened, refusal, require_intact

FORMAT, VERSION = "bnbpep verification checkpoint", 2
# Release 0.1.0 kept a verification in a checkpoint of the engine's.
ENGINE_CHECKPOINT = b"bnbqcqp checkpoint 1"


class Entry(NamedTuple):
    point: list[float]
    bound: float
    assumptions: list[str]


class Journal:
    def __init__(self, path: str | None, case: str, log: Log) -> None:
        """`case` is the same for every number of iterations of one case."""
        self._path, self._case, self._log = None if path is None else Path(path), case, log
        self._entries: dict[str, Entry] = {}
        if self._path is not None:
            if self._path.exists():
                self._read(self._path)
            # At once, so that a path that cannot be written fails before any work is done.
            self._write(self._path)

    def entry(self, key: str, size: int) -> Entry | None:
        entry = self._entries.get(key)
        return entry if entry and len(entry.point) == size else None

    def tree_file(self, key: str, problem: Problem) -> str | None:
        """Where the engine keeps its search of this problem."""
        return None if self._path is None else f"{self._path}.{key[:16]}-{fingerprint(problem)[:8]}"

    def save(self, key: str, entry: Entry, is_settled: bool) -> None:
        """A full disk must not lose an answer, so a failure is only logged."""
        self._entries[key] = entry
        if self._path is None:
            return
        try:
            self._write(self._path)
        except InputError as error:
            self._log.say(f"Warning: {error}")
            return
        with suppress(OSError):
            for tree in self._path.parent.iterdir() if is_settled else ():
                if tree.name.startswith(f"{self._path.name}.{key[:16]}-"):
                    tree.unlink()

    def _write(self, path: Path) -> None:
        entries = {
            key: [entry.point, repr(entry.bound), entry.assumptions] for key, entry in self._entries.items()
        }
        content = {"format": FORMAT, "version": VERSION, "case": self._case, "entries": entries}
        write_atomically(path, json.dumps(content | {"checksum": checksum(_body(entries))}).encode())

    def _read(self, path: Path) -> None:
        with opened(path) as file:
            raw = file.read()
        if raw.split(b"\n", 1)[0].strip() == ENGINE_CHECKPOINT:
            write_atomically(f"{path}.old", raw)
            self._log.say(
                f"Starting anew, as an earlier release's bounds are not trusted. Its file is now {path}.old"
            )
            return
        try:
            content = json.loads(raw)
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise refusal(path, "is not the checkpoint of a verification")
        version, entries = content.get("version"), content.get("entries")
        require_intact(path, version, VERSION, content.get("checksum"), _body(entries))
        # Version 1 charged less: its cases have other names, and only its inputs can be trusted.
        is_trusted = version == VERSION
        if is_trusted and content.get("case") != self._case:
            raise refusal(path, "is the checkpoint of another case")
        for key, (point, bound, assumptions) in content["entries"].items():
            self._entries[key] = Entry(point, float(bound) if is_trusted else math.inf, assumptions)
        self._log.say(f"Resuming from {path} with {plural(len(self._entries), 'earlier result')}")


def _body(entries: Any) -> bytes:
    return json.dumps(entries, sort_keys=True).encode()
