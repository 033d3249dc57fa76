"""The header of an AMPL .nl file, and the letters and numbers after it, as text or binary."""

import math
import re
import struct
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bnbqcqp.formats.builder import MAX_ROWS, MAX_VARIABLES
from bnbqcqp.formats.syntax import parse_number, parse_whole, plain_numbers, quote
from bnbqcqp.formats.term_list import Term
from bnbqcqp.support.clock import ITEMS_PER_CHECK, Clock
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.text_files import LineError, decode

HEADER_LINES = 10
LARGEST_INTEGER = 2**31 - 1
BIG_ENDIAN = 2
# Runs of terms `c x y` in each order that writers use, by the lines' first letters, with `*` for a product.
_PRODUCTS = re.compile(r"(\*\*nvv){8,2048}|(\*n\*vv){8,2048}|(\*vv){8,2048}")
_COMMENT = re.compile("#.*")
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


class Stream(ABC):
    @abstractmethod
    def letter(self) -> str:
        """The key of the next segment, expression or bound, and "" at the end of the file."""

    @abstractmethod
    def whole(self, low: int, high: int, what: str) -> int: ...

    @abstractmethod
    def real(self, key: str = "n") -> float:
        """A number, stored as the key `n` (double), `l` (integer) or `s` (short) says."""

    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def locate(self, cause: str) -> InputError: ...

    def pairs(self, count: int, size: int, key: str = "n") -> tuple[list[int], list[float]]:
        """Indices below `size`, each with a number."""
        pairs = [(self.whole(0, size - 1, "an index"), self.real(key)) for _ in range(count)]
        return [index for index, _ in pairs], [number for _, number in pairs]

    def products(self, most: int, variables: int) -> list[Term]:
        """A shortcut, which may find nothing: the next expressions, while they are products `c x y`."""
        return []


def open_nl(content: bytes, clock: Clock) -> tuple[Header, Stream]:
    if re.match(rb"b[0-9 \r\n]", content):
        *lines, _ = content.split(b"\n", HEADER_LINES)
        header = _parse_header([line.decode(errors="replace") for line in lines])
        return header, _BinaryStream(content, sum(map(len, lines)) + len(lines), header.big_endian, clock)
    stream = _TextStream(decode(content), clock)
    return _parse_header([" ".join(words) for _ in range(HEADER_LINES) if (words := stream.record())]), stream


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


class _TextStream(Stream):
    def __init__(self, text: str, clock: Clock) -> None:
        self._lines, self._clock = _COMMENT.sub("", text).rstrip().split("\n"), clock
        self._line = 0  # the last one read
        self._words: list[str] = []

    def record(self) -> list[str]:
        """The words of the next line that has any, and none at the end of the file."""
        while self._line < len(self._lines):
            self._line += 1
            if self._line % ITEMS_PER_CHECK == 0:
                self._clock.check()
            if words := self._lines[self._line - 1].split():
                return words
        return []

    def letter(self) -> str:
        if self._words:
            raise InputError(f"expected the end of the line, not {quote(self._words[0])}")
        if not (words := self.record()):
            return ""
        word = words[0]
        words[:1] = [word[1:]] if len(word) > 1 else []
        self._words = words
        return word[0]

    def name(self) -> str:
        self._words = self._words or self.record()
        if not self._words:
            raise InputError(_CUT_SHORT)
        return self._words.pop(0)

    def pairs(self, count: int, size: int, key: str = "n") -> tuple[list[int], list[float]]:
        text = " ".join(self._lines[self._line : self._line + count])
        words = text.split()
        if count and len(words) == 2 * count and not self._words and "_" not in text:
            with suppress(ValueError):
                indices, numbers = list(map(int, words[::2])), list(map(float, words[1::2]))
                if min(indices) >= 0 and max(indices) < size and math.isfinite(sum(numbers)):
                    self._skip(count)
                    return indices, numbers
        return super().pairs(count, size, key)

    def products(self, most: int, variables: int) -> list[Term]:
        run = None if self._words or most < 8 else _PRODUCTS.match(self._initials, self._line)
        if run is None:
            return []
        shape = run[run.lastindex or 0]
        lines = self._lines[self._line : self._line + min(len(run[0]), most * len(shape))]
        *numbers, first, second = (
            [line[1:] for line in lines[k :: len(shape)]] for k, letter in enumerate(shape) if letter != "*"
        )
        coefficients = plain_numbers(numbers[0]) if numbers else np.ones(len(first))
        with suppress(ValueError):
            columns = list(map(int, first + second))
            are_variables = min(columns) >= 0 and max(columns) < variables
            if are_variables and coefficients is not None and np.isfinite(coefficients).all():
                self._skip(len(lines))
                return list(zip(columns, columns[len(first) :], coefficients.tolist(), strict=False))
        return []

    @cached_property
    def _initials(self) -> str:
        return "".join(["*" if line == "o2" else line[:1] or " " for line in map(str.rstrip, self._lines)])

    def _skip(self, lines: int) -> None:
        self._line += lines
        self._clock.spend(lines)

    def whole(self, low: int, high: int, what: str) -> int:
        return parse_whole(self.name(), low, high, what)

    def real(self, key: str = "n") -> float:
        return parse_number(self.name())

    def locate(self, cause: str) -> InputError:
        return LineError(self._line, cause)


class _BinaryStream(Stream):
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
        return self._unpack(f"{self.whole(0, LARGEST_INTEGER, 'a length')}s").decode(errors="replace")

    def whole(self, low: int, high: int, what: str) -> int:
        return parse_whole(str(self._unpack("i")), low, high, what)

    def real(self, key: str = "n") -> float:
        return parse_number(repr(self._unpack({"n": "d", "l": "i", "s": "h"}[key])))

    def locate(self, cause: str) -> InputError:
        return InputError(f"byte {self._position}: {cause}")
