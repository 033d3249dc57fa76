"""Names that a format cannot hold: the file gets a stand-in, and a comment that gives the name back."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from bnbqcqp.problem import Problem
from bnbqcqp.support.text_files import LineError

# The digit is the version of this convention.
MARK = "bnbqcqp-name-1"
# CPLEX and Gurobi take 255 characters; the rest is room for a suffix.
MAX_LENGTH = 230


def portable_names(names: Sequence[str], repair: Callable[[str], str]) -> list[str]:
    """Distinct names that `repair` accepts. Those that were fine stay as they are."""
    repaired = [repair(name[:MAX_LENGTH]) for name in names]
    if len(set(repaired)) == len(repaired):
        return repaired
    reserved = {name for name, fixed in zip(names, repaired, strict=True) if name == fixed}
    taken: dict[str, None] = {}
    for index, (name, stand_in) in enumerate(zip(names, repaired, strict=True)):
        while stand_in in taken or (stand_in != name and stand_in in reserved):
            stand_in = f"{stand_in}_{index + 1}"
        taken[stand_in] = None
    return list(taken)


def name_comments(kind: str, names: Sequence[str], stand_ins: Sequence[str], comment: str) -> Iterator[str]:
    for name, stand_in in zip(names, stand_ins, strict=True):
        if name != stand_in:
            yield f"{comment} {MARK} {kind} {stand_in} {json.dumps(name)}"


def original_names(text: str, comment: str) -> dict[str, dict[str, str]]:
    """For variables and for rows, the name behind each stand-in."""
    originals: dict[str, dict[str, str]] = {"variable": {}, "row": {}}
    pattern = rf'^{re.escape(comment)} {MARK} (variable|row) (\S+) (".*)$'
    for match in re.finditer(pattern, text, re.MULTILINE) if MARK in text else ():
        try:
            originals[match[1]][match[2]] = json.loads(match[3])
        except ValueError:
            raise LineError(text.count("\n", 0, match.start()) + 1, "the name comment is damaged") from None
    return originals


def restore_names(problem: Problem, originals: dict[str, dict[str, str]]) -> Problem:
    if not any(originals.values()):
        return problem
    return replace(
        problem,
        names=tuple(originals["variable"].get(name, name) for name in problem.names),
        row_names=tuple(originals["row"].get(name, name) for name in problem.row_names),
    )
