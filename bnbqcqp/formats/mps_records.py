"""The lines of an MPS file, as headings and as records of fields."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from bnbqcqp.formats.syntax import quote
from bnbqcqp.support.text_files import LineError

# Headings that stand alone, and those that may be followed by one word.
PLAIN = {"ROWS", "LAZYCONS", "USERCUTS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "SOS", "INDICATORS", "ENDATA"}
WITH_WORD = {"OBJSENSE", "OBJSENS", "OBJNAME", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"}
# Other solvers' extensions whose headings could pass for records.
UNSUPPORTED_WITH_WORDS = {"CSECTION", "GENCONS", "PWLOBJ", "PWLCON", "SCENARIOS", "SETS", "BRANCH"}

# A name may start with a dollar sign, so only one that stands alone opens a comment.
_COMMENT = re.compile(r"(?<=\s)\$(?:\s|$)")

# The last field may run past its end in column 61, up to the card numbers that start in column 73.
FIXED_FIELDS = [slice(1, 3), slice(4, 12), slice(14, 22), slice(24, 36), slice(39, 47), slice(49, 71)]
FIXED_GAPS = [slice(*gap) for gap in ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (71, 72))]


class Record(NamedTuple):
    """With a `heading`, `fields` is the rest of its line."""

    line: int
    heading: str | None
    fields: list[str]


def records(lines: Iterable[str], split: Callable[[str], list[str]]) -> Iterator[Record]:
    section = None
    for number, line in enumerate(lines, 1):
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


def _is_heading(first: str, count: int, indented: bool, section: str | None) -> bool:
    if first == "NAME":
        return section in (None, "OBJSENSE", "OBJSENS")
    if count == 1:
        return first in PLAIN or first in WITH_WORD
    return first in WITH_WORD and (not indented or (count == 2 and section != "SOS"))


def split_fixed(line: str) -> list[str]:
    """The fields by position, so that names may hold spaces. Blank ones are left out."""
    if any(line[gap].strip() for gap in FIXED_GAPS):
        return line.split()
    return [field for place in FIXED_FIELDS if (field := line[place].strip())]
