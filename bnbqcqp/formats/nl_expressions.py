"""The expression graphs of an .nl file, in prefix notation, as polynomials in variables and atoms."""

import math

from bnbqcqp.formats.builder import Builder
from bnbqcqp.formats.nl_stream import LARGEST_INTEGER, Stream
from bnbqcqp.formats.syntax import quote
from bnbqcqp.lifting.polynomials import Polynomial, as_number, degree
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.errors import InputError

# A short file can hold products of long sums, so the work of multiplying out has its own limit.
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


class ExpressionReader:
    """`defined` holds the defined variables, which are numbered after the problem's own."""

    def __init__(self, stream: Stream, variables: int, builder: Builder) -> None:
        self.stream, self.graph, self.clock = stream, builder.graph, builder.clock
        self.variables = variables
        self.defined: dict[int, Polynomial] = {}
        self._work = 0

    def read(self) -> Polynomial:
        """One expression. The stack is explicit, because long sums nest deeply."""
        waiting: list[tuple[int, int, list[Polynomial]]] = []
        while True:
            key = self.stream.letter()
            if key == "o":
                waiting.append((*self._operator(), []))
            elif not waiting:
                return self._leaf(key)
            else:
                waiting[-1][2].append(self._leaf(key))
            while len(waiting[-1][2]) == waiting[-1][1]:
                code, _, operands = waiting.pop()
                value = self._apply(code, operands)
                if not waiting:
                    return value
                waiting[-1][2].append(value)

    def variable(self, index: int, factor: float = 1.0) -> Polynomial:
        if index < self.variables:
            return {(ONE, index): factor}
        if index not in self.defined:
            raise InputError(f"the variable v{index} is not defined")
        return self._scaled(self.defined[index], factor)

    def _operator(self) -> tuple[int, int]:
        code = self.stream.whole(0, LARGEST_INTEGER, "an operator")
        if code in OF_A_LIST:
            return code, self.stream.whole(0, LARGEST_INTEGER, "the length of a list")
        if code not in ARITIES:
            name = f"{OTHER_OPERATORS[code]!r} (o{code})" if code in OTHER_OPERATORS else f"o{code}"
            raise InputError(f"the operator {name} is not supported: it cannot be lifted to a QCQP")
        return code, ARITIES[code]

    def _leaf(self, key: str) -> Polynomial:
        if key == "v":
            return self.variable(self.stream.whole(0, LARGEST_INTEGER, "a variable"))
        if key not in ("n", "l", "s"):
            raise InputError(f"expected an operator, a number or a variable, not {quote(key)}")
        value = self.stream.real(key)
        if math.isinf(value):
            raise InputError("a coefficient is infinite")
        return {(ONE, ONE): value}

    def _apply(self, code: int, operands: list[Polynomial]) -> Polynomial:
        if code in (PLUS, SUM):
            return add(operands)
        if code == MINUS:
            return add([operands[0], self._scaled(operands[1], -1.0)])
        if code == NEGATE:
            return self._scaled(operands[0], -1.0)
        if code in (TIMES, SQUARE):
            return self._product(operands[0], operands[-1])
        if code in (POWER, CONSTANT_POWER):
            return self._power(*operands)
        self._spend(sum(map(len, operands)))
        if code in (MIN, MAX):
            return (self.graph.minimum if code == MIN else self.graph.maximum)(operands)
        if code == DIVIDE:
            return self.graph.quotient(*operands)
        return (self.graph.absolute if code == ABS else self.graph.sqrt)(operands[0])

    def _power(self, base: Polynomial, power: Polynomial) -> Polynomial:
        exponent = as_number(power)
        if exponent is None:
            raise InputError("a variable exponent is not supported")
        self._spend(len(base) ** (2 if abs(exponent) == 2 and degree(base) == 1 else 1))
        result = self.graph.power(base, exponent)
        self._spend(len(result))
        return result

    def _scaled(self, polynomial: Polynomial, factor: float) -> Polynomial:
        self._spend(len(polynomial))
        return {key: factor * coefficient for key, coefficient in polynomial.items()}

    def _product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        # A factor of degree 2 is not multiplied out: it becomes one atom.
        sizes = [1 if degree(a) == 2 and degree(b) else len(a) for a, b in ((left, right), (right, left))]
        self._spend(math.prod(sizes))
        return self.graph.product(left, right)

    def _spend(self, terms: int) -> None:
        self.clock.spend(terms)
        self._work += terms
        if self._work > MAX_EXPANDED_TERMS:
            raise InputError(f"the expressions expand to more terms than the limit of {MAX_EXPANDED_TERMS}")


def add(operands: list[Polynomial]) -> Polynomial:
    """The sum, built in the longest operand."""
    total = max(operands, key=len, default={})
    for operand in operands:
        if operand is not total:
            for key, coefficient in operand.items():
                total[key] = total.get(key, 0.0) + coefficient
    return total
