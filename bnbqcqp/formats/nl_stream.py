"""The header of an AMPL .nl file, and the letters and numbers after it, as text or binary."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from bnbqcqp.formats.builder import MAX_ROWS, MAX_VARIABLES
from bnbqcqp.formats.syntax import parse_number, parse_whole, quote
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError, decode

HEADER_LINES = 10
LARGEST_INTEGER = 2**31 - 1
BIG_ENDIAN = 2
_CUT_SHORT = "the file stops in the middle of a segment; is it cut short?"


@dataclass(frozen=True)
class Header:
    variables: int
    rows: int
    objectives: int
    row_nonzeros: int
    objective_nonzeros: int
    integer_columns: list[int]
    binary_columns: range
    big_endian: bool


class Stream(Protocol):
    def letter(self) -> str:
        """The key of the next segment, expression or bound, and "" at the end of the file."""

    def whole(self, low: int, high: int, what: str) -> int: ...

    def real(self, key: str = "n") -> float:
        """A number, stored as the key `n` (double), `l` (integer) or `s` (short) says."""

    def name(self) -> str: ...

    def locate(self, cause: str) -> InputError: ...


def open_nl(content: bytes, clock: Clock) -> tuple[Header, Stream]:
    if re.match(rb"b[0-9 \r\n]", content):
        *lines, _ = content.split(b"\n", HEADER_LINES)
        header = _parse_header([line.decode("latin-1") for line in lines])
        return header, _BinaryStream(content, sum(map(len, lines)) + len(lines), header.big_endian, clock)
    lines_of_text = enumerate(clock.checking(decode(content).split("\n")), 1)
    records = ((n, words) for n, line in lines_of_text if (words := line.partition("#")[0].split()))
    head = [" ".join(words) for _, (_, words) in zip(range(HEADER_LINES), records, strict=False)]
    return _parse_header(head), _TextStream(records)


def _parse_header(lines: list[str]) -> Header:
    if not lines:
        raise InputError("the file is empty")
    if not re.match(r"[gb]([0-9\s]|$)", lines[0]):
        raise LineError(1, "an .nl file starts with 'g' or 'b' and a list of options")
    if len(lines) < HEADER_LINES:
        raise LineError(len(lines), "the file stops in its header; is it cut short?")
    sizes, _, _, nonlinear, flags, discrete, nonzeros = (
        _header_numbers(number, lines[number - 1], least)
        for number, least in enumerate((3, 2, 2, 3, 2, 2, 2), 2)
    )
    variables, rows, objectives = sizes[:3]
    for line, refused, cause in (
        (2, variables > MAX_VARIABLES, f"there are more variables than the limit of {MAX_VARIABLES}"),
        (2, rows > MAX_ROWS, f"there are more rows than the limit of {MAX_ROWS}"),
        (2, objectives > 1, "multiple objectives are not supported"),
        (2, sizes[5], "logical constraints are not supported"),
        (6, flags[1], "imported functions are not supported"),
    ):
        if refused:
            raise LineError(line, cause)
    integers = _integer_columns(variables, nonlinear, discrete)
    binaries = range(variables - discrete[1] - discrete[0], variables - discrete[1])
    big_endian = flags[2] == BIG_ENDIAN
    return Header(variables, rows, objectives, nonzeros[0], nonzeros[1], integers, binaries, big_endian)


def _header_numbers(line: int, text: str, least: int) -> list[int]:
    """Older writers stop early, so the list is padded with zeros."""
    words = text.partition("#")[0].split()
    try:
        if len(words) < least:
            raise InputError(f"expected at least {least} counts, not {len(words)}")
        return [parse_whole(word, 0, LARGEST_INTEGER, "a count") for word in words] + [0] * 6
    except InputError as error:
        raise LineError(line, str(error)) from None


def _integer_columns(variables: int, nonlinear: list[int], discrete: list[int]) -> list[int]:
    """The columns come in four groups, each with its integers last.

    They are nonlinear in rows and objective, in rows alone, in the objective alone, and linear. The count
    for the objective includes the second group whenever the third is not empty.
    """
    in_rows, in_objective, in_both = nonlinear[:3]
    ends = [0, in_both, in_rows, max(in_rows, in_objective), variables]
    counts = [*discrete[2:5], discrete[0] + discrete[1]]
    groups = list(zip(ends[:-1], ends[1:], counts, strict=True))
    if any(end - count < start for start, end, count in groups):
        raise LineError(7, "the counts of nonlinear and integer variables do not fit together")
    return [column for _, end, count in groups for column in range(end - count, end)]


class _TextStream:
    def __init__(self, records: Iterator[tuple[int, list[str]]]) -> None:
        self._records = records
        self._line = HEADER_LINES
        self._words: list[str] = []

    def letter(self) -> str:
        if self._words:
            raise InputError(f"expected the end of the line, not {quote(self._words[0])}")
        self._line, self._words = next(self._records, (self._line, []))
        if not self._words:
            return ""
        word = self._words.pop(0)
        if len(word) > 1:
            self._words.insert(0, word[1:])
        return word[0]

    def name(self) -> str:
        if not self._words:
            self._line, self._words = next(self._records, (self._line, []))
        if not self._words:
            raise InputError(_CUT_SHORT)
        return self._words.pop(0)

    def whole(self, low: int, high: int, what: str) -> int:
        return parse_whole(self.name(), low, high, what)

    def real(self, key: str = "n") -> float:
        return parse_number(self.name())

    def locate(self, cause: str) -> InputError:
        return LineError(self._line, cause)


class _BinaryStream:
    def __init__(self, content: bytes, position: int, big_endian: bool, clock: Clock) -> None:
        self._content, self._clock = content, clock
        self._position = position
        self._order = ">" if big_endian else "<"

    def _unpack(self, code: str) -> Any:
        self._clock.spend(1)
        layout = self._order + code
        try:
            (value,) = struct.unpack_from(layout, self._content, self._position)
        except struct.error:
            raise InputError(_CUT_SHORT) from None
        self._position += struct.calcsize(layout)
        return value

    def letter(self) -> str:
        return chr(self._unpack("B")) if self._position < len(self._content) else ""

    def name(self) -> str:
        return self._unpack(f"{self.whole(0, LARGEST_INTEGER, 'a length')}s").decode("latin-1")

    def whole(self, low: int, high: int, what: str) -> int:
        return parse_whole(str(self._unpack("i")), low, high, what)

    def real(self, key: str = "n") -> float:
        return parse_number(repr(self._unpack({"n": "d", "l": "i", "s": "h"}[key])))

    def locate(self, cause: str) -> InputError:
        return InputError(f"byte {self._position}: {cause}")
