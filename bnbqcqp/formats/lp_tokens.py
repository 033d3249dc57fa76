"""The words of an LP file, and where its sections start."""

import re
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Container

from bnbqcqp.formats.syntax import quote
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.errors import InputError

END = ""
COMPARISONS = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}
OPERATORS = frozenset([*COMPARISONS, "->", "::", *"+-*/^:[]", END])
INFINITIES = ("inf", "infinity")
NUMBER_STARTS = frozenset("0123456789.")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

_SPELLINGS = {
    "minimize": "minimize, minimise, minimum, min",
    "maximize": "maximize, maximise, maximum, max",
    "rows": "subject to, such that, st, s.t., st., s.t, lazy constraints",
    "cuts": "user cuts",
    "bounds": "bounds, bound",
    "integers": "generals, general, gen, integers, integer, int, general integers",
    "binaries": "binaries, binary, bin",
    "semis": "semi - continuous, semi-continuous, semicontinuous, semis, semi",
    "sos": "sos",
    "end": "end",
    "unsupported": "general constraints, general constraint, gencons, g.c., pwlobj, pwl, scenario, "
    "semi - integer, partial integers, delayed rows, model cuts, declarations, "
    "nonlinear objective, nonlinear constraints",
}
# Longest first, so that "general constraints" is tried before "general".
_HEADINGS = sorted(
    ((phrase.split(), section) for section, phrases in _SPELLINGS.items() for phrase in phrases.split(", ")),
    key=lambda heading: -len(heading[0]),
)
SHORTEST_HEADING = 3
HEADING_STARTS = frozenset(words[0] for words, _ in _HEADINGS)

# Gurobi sets every sign and coefficient apart by spaces, and writes names such as a-b, 2x and 7 as they are.
GUROBI_HEADER = re.compile(r"\\\sLP\sformat\s\S\sfor\smodel\sbrowsing")


def _token_pattern(number: str, name_enders: str) -> re.Pattern[str]:
    tail = rf"[^\s{name_enders}*^<>=:\[\]]*"
    index = r"\[(?:[^\s\[\]]|\[[^\s\[\]]*+\])*+\]"  # as in x[0,1]
    return re.compile(
        rf"{number}[<>=]=|=[<>]|->|::|[-+*/^<>=:\[\]]"
        rf"|\S{tail}(?:{index}{tail})*+"
    )


_TOKEN, _GUROBI_TOKEN = _token_pattern(f"{_NUMBER.pattern}|", r"+\-"), _token_pattern("", "")
# A label that opens a line may hold any character.
_LABEL = re.compile(r"\s*+([^\s:<>=]++)\s*+:(?!:)")


def is_number(word: str) -> bool:
    return word[:1] in NUMBER_STARTS and _NUMBER.fullmatch(word) is not None


class Tokens:
    """A cursor over the words. Past the last one it yields `END`."""

    def __init__(self, text: str, clock: Clock) -> None:
        self.words: list[str] = []
        self.position = 0
        self._line_starts = array("q")
        self._line_numbers = array("q")
        self._indented = bytearray()
        self.from_gurobi = GUROBI_HEADER.search(text) is not None
        self._pattern = _GUROBI_TOKEN if self.from_gurobi else _TOKEN
        for number, line in clock.checking(enumerate(text.split("\n"), 1)):
            self._add_line(number, line.partition("\\")[0])
        self._count = len(self.words)
        self.words += [END] * 6

    def _add_line(self, number: int, line: str) -> None:
        if not line or line.isspace():
            return
        self._line_starts.append(len(self.words))
        self._line_numbers.append(number)
        self._indented.append(line[0].isspace())
        label = _LABEL.match(line) if ":" in line else None
        if label:
            self.words += (label[1], ":")
        self.words += self._pattern.findall(line, label.end() if label else 0)

    def peek(self, ahead: int = 0) -> str:
        return self.words[self.position + ahead]

    def take(self) -> str:
        word = self.words[self.position]
        self.position += word != END
        return word

    def skip(self, word: str) -> bool:
        found = self.words[self.position] == word
        self.position += found
        return found

    def at_name(self) -> bool:
        word = self.words[self.position]
        return word not in OPERATORS and (self.from_gurobi or word[0] not in NUMBER_STARTS)

    def unexpected(self, wanted: str) -> InputError:
        return InputError(f"expected {wanted}, not {quote(self.peek())}")

    def line(self, ahead: int = 0) -> int:
        index = bisect_right(self._line_starts, self.position + ahead) - 1
        return self._line_numbers[index] if index >= 0 else 1

    def starts_line(self, ahead: int = 0) -> bool:
        position = self.position + ahead
        index = bisect_left(self._line_starts, position)
        return position >= self._count or self._line_starts[index : index + 1].tolist() == [position]

    def heading(self, variables: Container[str]) -> tuple[str, int] | None:
        """The section that starts here, if one does, and the number of words in its heading."""
        if self.peek().lower() not in HEADING_STARTS or not self.starts_line():
            return None
        ahead = [self.peek(k).lower() for k in range(3)]
        for words, section in _HEADINGS:
            if ahead[: len(words)] == words:
                return None if len(words) == 1 and self._is_used_as_name(variables) else (section, len(words))
        return None

    def unknown_heading(self, variables: Container[str], in_list: bool) -> str | None:
        """A line of new plain words at the margin. In a list of variables its neighbours must be indented."""
        if self.peek() in variables or not self.peek().isalpha() or not self.starts_line():
            return None
        index = bisect_left(self._line_starts, self.position)
        end = self._line_starts[index + 1] if index + 1 < len(self._line_starts) else self._count
        if self._indented[index] or (in_list and not any(self._indented[index - 1 : index + 2])):
            return None
        words = self.words[self.position : end]
        plain = all(word.isalpha() and word not in variables and word.lower() != "free" for word in words)
        return " ".join(words) if plain and len(words[0]) >= SHORTEST_HEADING else None

    def _is_used_as_name(self, variables: Container[str]) -> bool:
        """Whether a word such as `max` or `bin` is a label or a variable here."""
        if self.position == 0:
            return False
        if not self.starts_line(1):
            following = self.peek(1)
            if following == ":":
                return not (self.peek().lower() in ("st", "s.t.") and self.starts_line(2))
            if following in COMPARISONS or following in ("*", "^") or following.lower() == "free":
                return True
            if following in ("+", "-") and self.peek().lower() not in ("st", "s.t.", "st.", "bounds"):
                return True
        indented = self._indented[bisect_left(self._line_starts, self.position)]
        return bool(indented) and self.peek() in variables and self.peek(1) != END
