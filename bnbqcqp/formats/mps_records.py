"""The lines of an MPS file, as headings, as records of fields, and as tables of many like records."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bnbqcqp.formats.syntax import quote
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError

# Headings that stand alone, and those that may be followed by one word.
PLAIN = {
    "ROWS", "LAZYCONS", "USERCUTS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "SOS", "INDICATORS", "GENCONS",
    "NLCONS", "NLOBJ", "PWLOBJ", "ENDATA",
}  # fmt: skip
WITH_WORD = {"OBJSENSE", "OBJSENS", "OBJNAME", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"}
# Other solvers' extensions whose headings could pass for records.
UNSUPPORTED_WITH_WORDS = {"CSECTION", "GENCONS", "PWLOBJ", "PWLCON", "SCENARIOS", "SETS", "BRANCH"}

# A name may start with a dollar sign, so only one that stands alone opens a comment.
_COMMENT = re.compile(r"(?<=\s)\$(?:\s|$)")
# Enough indented lines for a table to pay, and few enough that an odd one among them costs little.
_INDENTED_LINES = re.compile(r"(?:\n[ \t][^\n]*+){32,4096}+")
_NOT_IN_A_TABLE = ("*", "$", "\0", "MARKER")

# The last field may run past its end in column 61, up to the card numbers that start in column 73.
FIXED_FIELDS = [slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 71)]
FIXED_GAPS = [slice(*gap) for gap in ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (71, 72))]


class Record(NamedTuple):
    """With a `heading`, `fields` is the rest of its line."""

    line: int
    heading: str | None
    fields: list[str]


class Table(NamedTuple):
    """Records with the same number of fields, on consecutive lines."""

    lines: range
    columns: list[list[str]]


def records(text: str, is_fixed: bool) -> Iterator[Record | Table]:
    section, split = None, _split_fixed if is_fixed else str.split
    for item in enumerate(text.split("\n"), 1) if is_fixed else _lines_and_tables(text):
        if isinstance(item, Table):
            yield item
            continue
        number, line = item
        words = line.split()
        if not words or line[0] == "*" or words[0] in ("*", "$"):
            continue
        first, indented = words[0].upper(), line[0].isspace()
        if _is_heading(first, len(words), indented, section):
            section = first
            yield Record(number, first, [line.strip()[len(first) :].strip()] if words[1:] else [])
        elif len(words) == 1 and section in ("OBJSENSE", "OBJSENS", "OBJNAME"):
            yield Record(number, None, words)
        elif section and not indented and (len(words) == 1 or first in UNSUPPORTED_WITH_WORDS):
            raise LineError(number, f"the section {quote(words[0])} is not supported")
        else:
            yield Record(number, None, split(_COMMENT.split(line, 1)[0] if "$" in line else line))


def expect(condition: bool, wanted: str, fields: list[str]) -> None:
    if not condition:
        raise InputError(f"expected {wanted}, not {quote(' '.join(fields)) if fields else 'nothing'}")


def _lines_and_tables(text: str) -> Iterator[tuple[int, str] | Table]:
    """Tables where there are any, and the other lines with their numbers."""
    text, position, number = "\n" + text, 0, 1
    for run in _INDENTED_LINES.finditer(text):
        if columns := _columns(run[0]):
            lines = text[position : run.start()].split("\n")[1:]
            yield from enumerate(lines, number)
            number += len(lines) + len(columns[0])
            position = run.end()
            yield Table(range(number - len(columns[0]), number), columns)
    yield from enumerate(text[position:].split("\n")[1:], number)


def _columns(lines: str) -> list[list[str]] | None:
    """The fields of lines that each start with a line break, if all are plain records of one length."""
    capitals = lines.upper()
    if any(mark in capitals for mark in _NOT_IN_A_TABLE):
        return None
    words, count = lines.replace("\n", " \0 ").split(), lines.count("\n")
    stride, rest = divmod(len(words), count)
    if rest or stride < 3 or words[::stride].count("\0") != count:
        return None
    columns = [words[field::stride] for field in range(1, stride)]
    return columns if stride > 3 or WITH_WORD.isdisjoint(map(str.upper, columns[0])) else None


def _is_heading(first: str, count: int, indented: bool, section: str | None) -> bool:
    if first == "NAME":
        return section in (None, "OBJSENSE", "OBJSENS")
    if indented and section == "GENCONS":  # which lists variables one to a line
        return first == "ENDATA"
    if count == 1:
        return first in PLAIN or first in WITH_WORD
    return first in WITH_WORD and (not indented or (count == 2 and section != "SOS"))


def _split_fixed(line: str) -> list[str]:
    """The fields by position, so that names may hold spaces. Blank ones are left out."""
    if any(line[gap].strip() for gap in FIXED_GAPS):
        return line.split()
    return [field for place in FIXED_FIELDS if (field := line[place].strip())]
