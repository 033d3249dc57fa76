"""The checkpoint format, as docs/manual/long-runs.md gives it. A release reads every earlier version."""

import hashlib
import json
import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.runtime.boxes import Boxes
from bnbqcqp.runtime.stored import checksum, opened, refusal, require_intact
from bnbqcqp.search.growth import Stage
from bnbqcqp.support.arrays import Floats

# All versions have one layout. A new one says that the bounds in earlier files could be wrong.
VERSION = 3
_FIRST_LINE = re.compile(rb"bnbqcqp checkpoint (\d+)\r?\n")
_FIELDS = {"problem": str, "presolved": str, "processed": int, "disputed": bool, "assumptions": list}
_ARRAYS = {
    "levels": "<f8",
    "x": "<f8",
    "base": "<f8",
    "bounds": "<f8",
    "depths": "<i4",
    "counts": "<i4",
    "positions": "<i4",
    "values": "<f8",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Saved:
    """`bound` and `x` hold for the user's problem. `floor` and `boxes` need the same presolved problem."""

    problem: str  # fingerprints
    presolved: str
    processed: int
    disputed: bool
    assumptions: list[str]
    bound: float
    floor: float
    cutoff: float
    x: Floats | None
    boxes: Boxes
    history: list[Stage] = field(default_factory=list)
    version: int = VERSION


def fingerprint(problem: Problem) -> str:
    """A digest of all that defines the problem, which its names do not. It is part of the format."""
    arrays: list[Any] = [[problem.maximize], problem.lower, problem.upper, problem.integer]
    arrays += [problem.row_lower, problem.row_upper]
    for part in problem.parts:
        arrays += [[part.count], part.row, part.first, part.second, part.coefficient]
    digest = hashlib.sha256()
    for array in arrays:
        digest.update((np.append(len(array), array) + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def encode(saved: Saved) -> bytes:
    arrays = {
        "levels": [saved.bound, saved.floor, saved.cutoff],
        "x": [] if saved.x is None else saved.x,
        **vars(saved.boxes),
    }
    header = {name: getattr(saved, name) for name in _FIELDS}
    header["lengths"] = {name: len(arrays[name]) for name in _ARRAYS}
    if saved.history:
        header["history"] = [
            (*counts, bound if math.isfinite(bound) else None) for *counts, bound in saved.history
        ]
    parts = [np.asarray(arrays[name], kind).tobytes() for name, kind in _ARRAYS.items()]
    body = b"".join([json.dumps(header).encode(), b"\n", *parts])
    return f"bnbqcqp checkpoint {saved.version}\n{checksum(body)}\n".encode() + body


def read_checkpoint(path: Path) -> Saved:
    with opened(path) as file:
        first = _FIRST_LINE.fullmatch(file.readline(40))
        if first is None:
            raise refusal(path, "is not a checkpoint" if file.tell() else "is empty")
        version, stated, body = int(first[1]), file.readline(80), file.read()
    require_intact(path, version, VERSION, stated.decode("latin-1").removesuffix("\n"), body)
    try:
        return replace(_decode(body), version=version)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise refusal(path, "is damaged: its parts do not fit together") from None


def _decode(body: bytes) -> Saved:
    offset = body.index(b"\n") + 1
    header, arrays = json.loads(body[:offset]), {}
    for name, kind in _ARRAYS.items():
        stored = np.frombuffer(body, kind, header["lengths"][name], offset)
        arrays[name] = stored.astype(float if kind == "<f8" else np.int64)
        offset += stored.nbytes
    levels, x = arrays.pop("levels"), arrays.pop("x")
    boxes = Boxes(**arrays)
    typed = all(isinstance(header[name], kind) for name, kind in _FIELDS.items())
    if not (typed and offset == len(body) and boxes.is_consistent()) or np.isnan(levels).any():
        raise ValueError
    bound, floor, cutoff = levels.tolist()
    fields = {name: header[name] for name in _FIELDS}
    fields["history"] = [_stage(*given) for given in header.get("history", [])]
    return Saved(**fields, bound=bound, floor=floor, cutoff=cutoff, x=x if len(x) else None, boxes=boxes)


def _stage(nodes: int, open_nodes: int, bound: float | None) -> Stage:
    if not (0 < nodes < 2**63 and 0 <= open_nodes < 2**63):
        raise ValueError
    return Stage(int(nodes), int(open_nodes), -math.inf if bound is None else float(bound))
