"""The splits and leaves of a search, kept on disk until the proof is put together.

Entries come in any order, from any thread. Each is one line: a checksum, a short head in JSON, and for a leaf
its record. Only the heads stay in memory. Beside a checkpoint the file outlives the run, and a line that a
crash cut short is passed over, as its box can be solved again.
"""

import hashlib
import json
import math
import os
import tempfile
import threading
import zlib
from contextlib import suppress
from typing import IO, Any, NamedTuple

from bnbqcqp.support.errors import InputError
from pep_models.proofs.files import node_line

Ends = tuple[tuple[float, ...], tuple[float, ...]]  # of a box, as the search holds them


class Split(NamedTuple):
    side: int
    at: float
    bound: float = -math.inf  # what the search had shown for the whole box


class StoredLeaf(NamedTuple):
    bound: float
    substitution: str  # its name in `Journal.substitutions`, or "" for an empty box
    offset: int


def split_entry(ends: Ends, split: Split) -> bytes:
    return node_line({"box": ends, "split": split})


def substitution_entry(record: dict[str, Any]) -> tuple[str, bytes]:
    """A name that depends only on the content, so that all workers and all runs agree on it."""
    name = hashlib.sha256(node_line(record)).hexdigest()[:24]
    return name, node_line({"name": name, "substitution": record})


def leaf_entry(ends: Ends, bound: float, substitution: str, record: bytes) -> bytes:
    return node_line({"box": ends, "leaf": [bound, substitution]}) + b"\t" + record


class Journal:
    def __init__(self, subject: Any, path: str | None, folder: str | None) -> None:
        """Entries at `path` are taken up if they are about the same `subject`. Without a path, the file is a
        temporary one in `folder`."""
        self.splits: dict[Ends, Split] = {}
        self.leaves: dict[Ends, StoredLeaf] = {}
        self.substitutions: dict[str, Any] = {}
        self.failure = ""
        self._lock = threading.Lock()
        title = b"bnbpep leaves 1 " + hashlib.sha256(node_line(subject)).hexdigest().encode() + b"\n"
        try:
            # It stays open until `close`.
            self._file: IO[bytes] = open(path, "a+b") if path else tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            self._take_up(title)
        except OSError as error:
            raise InputError(f"{path or folder}: cannot write: {error.strerror}") from None

    def _take_up(self, title: bytes) -> None:
        self._file.seek(0)
        if (first := self._file.readline(len(title))) != title:
            if not title.startswith(first[:14]):
                raise InputError(f"{self._file.name}: this file is in the way of a checkpoint's leaves")
            self._file.truncate(0)
            self._file.write(title)
            return
        offset = len(title)
        for line in self._file:
            if line[:8] == _checksum(line[9:-1]):
                self._index(line[9:-1], offset)
            offset += len(line)
        self._file.write(b"\n")

    def add(self, entry: bytes) -> None:
        """A full disk must not end the search, so it is only noted."""
        with self._lock:
            if self._file.closed or self.failure:
                return
            try:
                offset = self._file.seek(0, os.SEEK_END)
                self._file.write(_checksum(entry) + b" " + entry + b"\n")
                self._file.flush()
                self._index(entry, offset)
            except OSError as error:
                self.failure = f"its leaves cannot be stored: {error.strerror}"

    def _index(self, entry: bytes, offset: int) -> None:
        head = json.loads(entry.partition(b"\t")[0])
        if "name" in head:
            self.substitutions[head["name"]] = head["substitution"]
            return
        ends = tuple(head["box"][0]), tuple(head["box"][1])
        if "split" in head:
            self.splits[ends] = Split(*head["split"])
            return
        leaf = StoredLeaf(head["leaf"][0], head["leaf"][1], offset)
        is_whole = not leaf.substitution or leaf.substitution in self.substitutions
        if is_whole and (ends not in self.leaves or self.leaves[ends].bound < leaf.bound):
            self.leaves[ends] = leaf

    def record_of(self, leaf: StoredLeaf) -> bytes:
        with self._lock:
            self._file.seek(leaf.offset)
            return self._file.readline().rstrip().partition(b"\t")[2]

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._file.close()


def _checksum(entry: bytes) -> bytes:
    return b"%08x" % zlib.crc32(entry)
