"""Solution files: a line `name value` for each variable, as Gurobi and SCIP write them."""

import json
import math
import os
import re

import numpy as np

from bnbqcqp.certify.lifted import user_names
from bnbqcqp.formats.syntax import format_number, parse_coefficient, quote
from bnbqcqp.problem import Problem
from bnbqcqp.result import Result
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError, naming_file, parse_json, read_text, write_lines

VERSION = 1
TITLE = "# bnbqcqp solution, format "
SCIP_HEADINGS = ("solution status:", "objective value:")
_PLAIN_NAME = re.compile(r'[^\s#"]\S*')


def write_solution(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the best point, after comments that give the status, the objective and the bound."""
    if result.x is None:
        raise InputError(f"{path}: the solve ended with status {result.status!r} and has no point to write")
    facts = {"status": result.status, "objective": result.objective, "bound": result.bound}
    lines = [f"{TITLE}{VERSION}", *(f"# {key} = {fact}" for key, fact in facts.items() if fact is not None)]
    for name, value in result.x.items():
        is_plain = name.isprintable() and _PLAIN_NAME.fullmatch(name)
        lines.append(f"{name if is_plain else json.dumps(name)} {format_number(value)}")
    write_lines(path, lines)


def read_solution(path: str | os.PathLike[str], problem: Problem, partial: bool = False) -> Floats:
    """The point in a solution file, or in the saved output of `--json`, in the order of the variables.

    With `partial`, a variable that the file leaves out is NaN, which `solve` takes as open in a start.
    """
    text, names = read_text(path).rstrip(), user_names(problem)
    with naming_file(path):
        if re.match(r'\s*\{\s*"', text) or os.fspath(path).lower().endswith(".json"):
            values = _values_in_json(text)
        else:
            values = _values_in_lines(text)
            if text.lstrip().startswith(SCIP_HEADINGS):  # SCIP leaves zeros out
                values = dict.fromkeys(names, 0.0) | values
        missing = [name for name in names if name not in values]
        if missing and not (partial and values):
            raise InputError(f"there is no value for {quote(missing[0])} ({len(missing)} missing in all)")
        if unknown := values.keys() - set(names):
            raise InputError(f"the problem has no variable {quote(min(unknown))}")
    return np.array([values.get(name, math.nan) for name in names])


def _values_in_json(text: str) -> dict[str, float]:
    record = parse_json(text, parse_int=float)
    if not isinstance(record, dict) or not isinstance(values := record.get("x"), dict):
        raise InputError("the key 'x' must map each variable's name to a number")
    for name, value in values.items():
        if type(value) is not float or not math.isfinite(value):
            raise InputError(f"the value of {quote(name)} must be a finite number, without quotes")
    return values


def _values_in_lines(text: str) -> dict[str, float]:
    values: dict[str, float] = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if (title := re.match(rf"{TITLE}(\d+)", line)) and title[1] != str(VERSION):
            raise LineError(number, f"this version of bnbqcqp reads solution format {VERSION} only")
        if not line or line.startswith(("#", *SCIP_HEADINGS)):
            continue
        try:
            name, value = _entry(line)
        except InputError as error:
            raise LineError(number, str(error)) from None
        if values.setdefault(name, value) != value:
            raise LineError(number, f"{quote(name)} has two values")
    return values


def _entry(line: str) -> tuple[str, float]:
    if line.endswith(")"):  # SCIP appends (obj:coefficient)
        line = line.rpartition("(obj:")[0] or line
    try:
        name, word = line.rsplit(maxsplit=1)
        name = json.loads(name) if name.startswith('"') else name
    except ValueError:
        raise InputError(f"expected a name and a number, not {quote(line)}") from None
    return name, parse_coefficient(word)
