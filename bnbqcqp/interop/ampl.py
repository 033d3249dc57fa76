"""The AMPL solver protocol, which Pyomo speaks too: `bnbqcqp STUB -AMPL` turns STUB.nl into STUB.sol."""

import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from bnbqcqp.formats.nl_reader import NlFile
from bnbqcqp.formats.syntax import format_number
from bnbqcqp.options import Options
from bnbqcqp.result import Result, gap_text
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import write_lines

# AMPL's ranges: 0 solved, 200 infeasible, 300 unbounded, 400 limit, 500 failure. Pyomo takes "solved?" (100)
# for optimal, so a point without a proof is a limit. Each pair is the code with a point, and without.
RESULT_CODES = {
    "optimal": (0, 0),
    "infeasible": (200, 200),
    "unbounded": (300, 300),
    "time_limit": (400, 470),
    "node_limit": (401, 471),
    "interrupted": (402, 472),
    "stalled": (403, 500),
    "local": (404, 500),
}
# What other solvers call the time limit.
ALIASES = {"timelimit": "time_limit", "timelim": "time_limit"}
# The kind of a suffix with real values, on the objective and on the problem.
BOUND_SUFFIX_KINDS = (6, 7)
TRUTH_VALUES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def stub_paths(stub: str) -> tuple[Path, Path]:
    """The problem's file and the solution's."""
    stub = stub.removesuffix(".nl")
    return Path(f"{stub}.nl"), Path(f"{stub}.sol")


def option_keywords(words: Sequence[str], inherited: str) -> dict[str, Any]:
    """Keywords of `solve` from `name=value` words. They override AMPL's option string, `inherited`."""
    lexer = shlex.shlex(re.sub(r" ?= ?", "=", inherited), posix=True)
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    try:
        remaining = iter([*lexer, *words])
    except ValueError as error:
        raise InputError(f"bnbqcqp_options: {error}") from None
    kinds = {option.name: option.metadata["kind"] for option in fields(Options)}
    keywords = {}
    for word in remaining:
        name, equals, text = word.partition("=")
        name = ALIASES.get(name, name)
        if name not in kinds:
            raise InputError(f"unknown option {name!r}; the options are {', '.join(kinds)}")
        keywords[name] = _convert(name, kinds[name], _unquoted(text if equals else next(remaining, "")))
    return keywords


def _unquoted(text: str) -> str:
    """JuMP passes a string as `name="value"`, and no shell takes the quotes off."""
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


def _convert(name: str, kind: type, text: str) -> Any:
    try:
        if kind is bool:
            return TRUTH_VALUES[text.lower()]
        return kind(text) if kind in (int, float) else text
    except (KeyError, ValueError):
        wanted = {bool: "0 or 1", int: "a whole number", float: "a number"}[kind]
        raise InputError(f"{name} must be {wanted}, not {text!r}") from None


def starting_point(nl: NlFile) -> dict[str, float] | None:
    """The initial values that the file gives. The solver finds the rest."""
    return {
        nl.problem.names[column]: value for column, value in nl.start.items() if math.isfinite(value)
    } or None


def summary(result: Result) -> str:
    facts = [
        f"bnbqcqp {result.status}",
        f"objective {_in_full(result.objective)}",
        f"bound {_in_full(result.bound)}",
        f"gap {gap_text(result.gap)}",
        f"nodes {result.nodes}",
        result.message,
        *result.assumptions,
    ]
    return "; ".join(" ".join(fact.split()) for fact in facts if fact)


def _in_full(value: float | None) -> str:
    """Pyomo reads the bound back from the message, and a rounded bound may not hold."""
    return "-" if value is None else format_number(value)


def write_sol(path: Path, nl: NlFile, result: Result) -> None:
    """A message, AMPL's default options, the counts, the point, the result code and the bound. No duals."""
    values = list((result.x or {}).values())
    counts = [nl.header.rows, 0, nl.header.variables, len(values)]
    code = RESULT_CODES[result.status][result.x is None]
    numbers = map(repr, [3, 1, 1, 0, *counts, *values])
    lines = [summary(result), "", "Options", *numbers, f"objno 0 {code}"]
    for kind in BOUND_SUFFIX_KINDS if result.bound is not None and nl.header.objectives else ():
        # One value, a name of 9 characters and its end mark, and no table.
        lines += [f"suffix {kind} 1 10 0 0", "bestbound", f"0 {_in_full(result.bound)}"]
    write_lines(path, lines)
