"""The AMPL solver protocol, which Pyomo speaks too: `bnbqcqp STUB -AMPL` turns STUB.nl into STUB.sol."""

import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bnbqcqp.formats.nl_reader import NlFile, with_names
from bnbqcqp.formats.nl_stream import Header
from bnbqcqp.formats.solutions import read_solution
from bnbqcqp.formats.syntax import format_number
from bnbqcqp.options import Options
from bnbqcqp.result import Result, gap_text
from bnbqcqp.support.arrays import Floats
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
# What other solvers call our options, in lower case.
ALIASES = {
    "timelimit": "time_limit", "timelim": "time_limit", "nodelimit": "node_limit", "nodelim": "node_limit",
    "mipgap": "rel_gap", "mipgapabs": "abs_gap", "feasibilitytol": "feasibility_tol", "outlev": "verbose",
}  # fmt: skip
# The kind of a suffix with real values, by what it is on.
ON_VARIABLES, ON_OBJECTIVE, ON_PROBLEM = 4, 6, 7
# After these, no time is spent on prices that nobody has asked for.
CUT_SHORT = ("time_limit", "interrupted")
NO_DUALS = "there are no duals, as "
TRUTH_VALUES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


@dataclass(frozen=True)
class Request:
    """The options of this protocol alone, which say what goes in and out beside the problem."""

    warmstart: bool = True  # the initial values in the .nl file are the start
    warmstart_file: str = ""  # or else this solution file, by the names in the .col file
    duals: bool | None = None  # the .sol file gets the rows' prices; unless given, if there is time left
    rc: bool = False  # and the reduced costs, as a suffix


def stub_paths(stub: str) -> tuple[Path, Path]:
    """The problem's file and the solution's."""
    stub = stub.removesuffix(".nl")
    return Path(f"{stub}.nl"), Path(f"{stub}.sol")


def option_name(name: str) -> str:
    return ALIASES.get(name.lower(), name.lower())


def parse_options(words: Sequence[str], inherited: str) -> tuple[dict[str, Any], Request]:
    """Keywords of `solve`, and the rest, from `name=value` words. They override `inherited`."""
    lexer = shlex.shlex(re.sub(r" ?= ?", "=", inherited), posix=True)
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    try:
        remaining = iter([*lexer, *words])
    except ValueError as error:
        raise InputError(f"bnbqcqp_options: {error}") from None
    own = {option.name: str if option.type is str else bool for option in fields(Request)}
    kinds = {option.name: option.metadata["kind"] for option in fields(Options)} | own
    keywords = {}
    for word in remaining:
        name, equals, text = word.partition("=")
        name = option_name(name)
        if name not in kinds:
            raise InputError(f"unknown option {name!r}; the options are {', '.join(kinds)}")
        keywords[name] = _convert(name, kinds[name], _unquoted(text if equals else next(remaining, "")))
    request = Request(**{name: keywords.pop(name) for name in own if name in keywords})
    return keywords, request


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


def starting_point(nl: NlFile, path: Path, request: Request) -> dict[str, float] | Floats | None:
    """The values that are given. The solver finds the rest."""
    if request.warmstart_file:
        return read_solution(request.warmstart_file, with_names(nl, path), partial=True)
    given = {nl.problem.names[column]: value for column, value in nl.start.items() if math.isfinite(value)}
    return given if given and request.warmstart else None


def _summary(result: Result, remark: str) -> str:
    facts = [
        f"bnbqcqp {result.status}",
        f"objective {_in_full(result.objective)}",
        f"bound {_in_full(result.bound)}",
        f"gap {gap_text(result.gap)}",
        f"nodes {result.nodes}",
        result.message,
        *result.assumptions,
        remark,
    ]
    return "; ".join(" ".join(fact.split()) for fact in facts if fact)


def _in_full(value: float | None) -> str:
    """Pyomo reads the bound back from the message, and a rounded bound may not hold."""
    return "-" if value is None else format_number(value)


def write_sol(path: Path, header: Header, result: Result, request: Request) -> None:
    """A message, AMPL's default options, the counts, the duals, the point, the result code and suffixes."""
    values = list((result.x or {}).values())
    duals, remark = _duals(header, result, request)
    counts = [header.rows, len(duals), header.variables, len(values)]
    code = RESULT_CODES[result.status][result.x is None]
    numbers = map(format_number, [3, 1, 1, 0, *counts, *duals, *values])
    lines = [_summary(result, remark), "", "Options", *numbers, f"objno 0 {code}"]
    if result.bound is not None and header.objectives:
        for kind in (ON_OBJECTIVE, ON_PROBLEM):
            lines += _suffix(kind, "bestbound", [result.bound])
    if request.rc and result.reduced_costs:
        lines += _suffix(ON_VARIABLES, "rc", list(result.reduced_costs.values()))
    write_lines(path, lines)


def _duals(header: Header, result: Result, request: Request) -> tuple[list[float], str]:
    """The prices of the file's own rows, or a remark on why there are none."""
    if result.x is None or request.duals is False or not header.rows:
        return [], ""
    if request.duals is None and result.status in CUT_SHORT:
        return [], f"{NO_DUALS}they would take more time; the option duals=1 asks for them"
    if result.duals is None:
        return [], NO_DUALS + result.why_no_duals
    return list(result.duals.values())[: header.rows], ""


def _suffix(kind: int, name: str, values: Sequence[float]) -> list[str]:
    """The heading has the number of values, the length of the name with its end mark, and no table."""
    entries = (f"{index} {format_number(value)}" for index, value in enumerate(values))
    return [f"suffix {kind} {len(values)} {len(name) + 1} 0 0", name, *entries]
