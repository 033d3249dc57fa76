"""The expression graphs of an .nl file, in prefix notation, as sums of terms in variables and atoms."""

import math
from dataclasses import dataclass, field

from bnbqcqp.formats.builder import Builder
from bnbqcqp.formats.general import power
from bnbqcqp.formats.nl_stream import LARGEST_INTEGER, Stream
from bnbqcqp.formats.syntax import quote
from bnbqcqp.formats.term_list import Term
from bnbqcqp.lifting.polynomials import Polynomial, checked
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.errors import InputError

# A short file can use a long defined variable many times, so the work of copying terms has its own limit.
MAX_EXPANDED_TERMS = 10_000_000

PLUS, MINUS, TIMES, DIVIDE, POWER, MIN, MAX, ABS, NEGATE = 0, 1, 2, 3, 5, 11, 12, 15, 16
SQRT, SUM, CONSTANT_POWER, SQUARE = 39, 54, 76, 77
ARITIES = dict.fromkeys((PLUS, MINUS, TIMES, DIVIDE, POWER, CONSTANT_POWER), 2)
ARITIES |= dict.fromkeys((ABS, NEGATE, SQRT, SQUARE), 1)
OF_A_LIST = (MIN, MAX, SUM)
OTHER_OPERATORS = {
    4: "mod", 6: "less", 13: "floor", 14: "ceil", 35: "if", 37: "tanh", 38: "tan", 40: "sinh", 41: "sin",
    42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 48: "atan2", 49: "atan",
    50: "asinh", 51: "asin", 52: "acosh", 53: "acos", 55: "div", 64: "piecewise-linear", 78: "^",
}  # fmt: skip


@dataclass(slots=True)
class _Waiting:
    """An operator that lacks `missing` operands."""

    code: int
    missing: int
    operands: list[list[Term]] = field(default_factory=list)


class ExpressionReader:
    """Like terms stay apart until an operation needs their sum, so that long sums take linear time.

    `defined` holds the defined variables, which are numbered after the problem's own.
    """

    def __init__(self, stream: Stream, variables: int, builder: Builder) -> None:
        self.stream, self.graph, self.clock = stream, builder.graph, builder.clock
        self.variables = variables
        self.defined: dict[int, list[Term]] = {}
        self._work = 0

    def read(self) -> list[Term]:
        """One expression. The stack is explicit, because long sums nest deeply."""
        stack: list[_Waiting] = []
        while True:
            top = stack[-1] if stack else None
            if top and not top.missing:
                value, count = self._apply(top.code, stack.pop().operands), 1
            elif top and top.code == SUM and (value := self.stream.products(top.missing, self.variables)):
                count = len(value)
            elif (key := self.stream.letter()) == "o":
                stack.append(_Waiting(*self._operator()))
                continue
            else:
                value, count = self._leaf(key), 1
            if not stack:
                return value
            stack[-1].operands.append(value)
            stack[-1].missing -= count

    def variable(self, index: int, factor: float = 1.0) -> list[Term]:
        if index < self.variables:
            return [(ONE, index, factor)]
        if index not in self.defined:
            raise InputError(f"the variable v{index} is not defined")
        return self._scaled(self.defined[index], factor)

    def define(self, index: int, terms: list[Term]) -> None:
        self.defined[index] = _terms(self.polynomial(terms))

    def polynomial(self, terms: list[Term]) -> Polynomial:
        self._spend(len(terms))
        return self.graph.total([{(min(i, j), max(i, j)): c} for i, j, c in terms])

    def _operator(self) -> tuple[int, int]:
        code = self.stream.whole(0, LARGEST_INTEGER, "an operator")
        if code in OF_A_LIST:
            return code, self.stream.whole(0, LARGEST_INTEGER, "the length of a list")
        if code not in ARITIES:
            name = f"{OTHER_OPERATORS[code]!r} (o{code})" if code in OTHER_OPERATORS else f"o{code}"
            raise InputError(f"the operator {name} is not supported: it cannot be lifted to a QCQP")
        return code, ARITIES[code]

    def _leaf(self, key: str) -> list[Term]:
        if key == "v":
            return self.variable(self.stream.whole(0, LARGEST_INTEGER, "a variable"))
        if key not in ("n", "l", "s"):
            raise InputError(f"expected an operator, a number or a variable, not {quote(key)}")
        value = self.stream.real(key)
        if math.isinf(value):
            raise InputError("a coefficient is infinite")
        return [(ONE, ONE, value)]

    def _apply(self, code: int, operands: list[list[Term]]) -> list[Term]:
        if code in (MINUS, NEGATE):
            operands[-1] = self._scaled(operands[-1], -1.0)
        if code in (PLUS, SUM, MINUS, NEGATE):
            return _joined(operands)
        if code == TIMES and len(operands[0]) == len(operands[1]) == 1:
            (i, j, a), (k, m, b) = operands[0][0], operands[1][0]
            if i == k == ONE and max(j, m) < self.variables:  # by far the most common product
                return [(min(j, m), max(j, m), checked(a * b, a, b))]
        graph, polynomials = self.graph, list(map(self.polynomial, operands))
        if code in (MIN, MAX):
            return _terms((graph.minimum if code == MIN else graph.maximum)(polynomials))
        if code in (TIMES, DIVIDE):
            return _terms((graph.product if code == TIMES else graph.quotient)(*polynomials))
        if code in (POWER, CONSTANT_POWER):
            return _terms(power(graph, *polynomials))
        (argument,) = polynomials
        if code == SQUARE:
            return _terms(graph.power(argument, 2))
        return _terms((graph.absolute if code == ABS else graph.sqrt)(argument))

    def _scaled(self, terms: list[Term], factor: float) -> list[Term]:
        self._spend(len(terms))
        return [(first, second, checked(factor * c, factor, c)) for first, second, c in terms]

    def _spend(self, terms: int) -> None:
        self.clock.spend(terms)
        self._work += terms
        if self._work > MAX_EXPANDED_TERMS:
            raise InputError(f"the expressions expand to more terms than the limit of {MAX_EXPANDED_TERMS}")


def _terms(polynomial: Polynomial) -> list[Term]:
    return [(first, second, coefficient) for (first, second), coefficient in polynomial.items()]


def _joined(operands: list[list[Term]]) -> list[Term]:
    """The sum, built in the longest operand."""
    total = max(operands, key=len, default=[])
    for operand in operands:
        if operand is not total:
            total += operand
    return total
