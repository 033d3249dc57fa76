"""Formulas and numbers as plain text and as LaTeX, printed from the trees that the checker evaluated."""

import re
from collections.abc import Mapping
from decimal import ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction

from pep_models.proofs.checker.formulas import Tree
from pep_models.proofs.symbols import typeset

SHORT = 10**4  # a fraction with a longer numerator or denominator is printed as a decimal
DIGITS = 8


def exactly(value: Fraction) -> str:
    """As `str`, which refuses very long integers."""
    return f"{Decimal(value.numerator)}" + (f"/{Decimal(value.denominator)}" if value.denominator > 1 else "")


def decimal(value: Fraction, rounding: str = ROUND_HALF_EVEN) -> str:
    return f"{Context(prec=DIGITS, rounding=rounding).divide(value.numerator, value.denominator):g}"


def brief(value: Fraction) -> str:
    return str(value) if max(abs(value.numerator), value.denominator) < SHORT else decimal(value)


def renamed(tree: Tree, replacements: Mapping[str, Tree]) -> Tree:
    if tree.kind == "name":
        return replacements.get(tree.text, tree)
    return tree._replace(parts=tuple(renamed(part, replacements) for part in tree.parts))


class Text:
    """`formula` and `number` give pieces of mathematics, and `math` sets such pieces into a sentence."""

    relations = ("<=", ">=")
    brackets = ("(", ")", "<", ">", "|", "|^2")
    least = "min"

    def words(self, text: str) -> str:
        return text

    def math(self, text: str) -> str:
        return text

    def block(self, heading: str, lines: list[str]) -> str:
        return "\n".join([heading, *(f"    {line}" for line in lines)]) + "\n" if lines else ""

    def paragraph(self, text: str) -> str:
        return f"{text}\n"

    def symbol(self, name: str) -> str:
        return name

    def number(self, text: str) -> str:
        return text

    def table(self, rows: list[list[str]]) -> str:
        return rows[0][0] if len(rows) == 1 else "[" + "; ".join(", ".join(row) for row in rows) + "]"

    def formula(self, tree: Tree) -> str:
        if tree.kind in ("name", "number"):
            return self.symbol(tree.text) if tree.kind == "name" else self.number(tree.text)
        if tree.kind == "inner":
            return self.brackets[2] + ", ".join(map(self.formula, tree.parts)) + self.brackets[3]
        if tree.kind == "norm":
            return self.brackets[4] + self.formula(tree.parts[0]) + self.brackets[5]
        if tree.kind == "product":
            return self.product(tree)
        terms = [f"{sign} {self.part(part, 'sum')}" for sign, part in zip(tree.text, tree.parts, strict=True)]
        return re.sub(r"^- ", "-", " ".join(terms).removeprefix("+ "))

    def part(self, tree: Tree, *bracketed: str) -> str:
        inside = self.formula(tree)
        return self.brackets[0] + inside + self.brackets[1] if tree.kind in bracketed else inside

    def product(self, tree: Tree) -> str:
        factors = [self.part(part, "sum", "product") for part in tree.parts]
        return "".join(operator + factor for operator, factor in zip(tree.text, factors, strict=True))[1:]


class Latex(Text):
    relations = (r"\le", r"\ge")
    brackets = ("(", ")", r"\langle ", r"\rangle ", r"\|", r"\|^2")
    least = r"\min"

    def words(self, text: str) -> str:
        return text.replace("_", r"\_")  # The words are ours, or plain symbols.

    def math(self, text: str) -> str:
        return f"${text}$"

    def block(self, heading: str, lines: list[str]) -> str:
        items = "".join(f"  \\item[] {line}\n" for line in lines)
        return f"{heading}\n\\begin{{itemize}}\\raggedright\n{items}\\end{{itemize}}\n" if lines else ""

    def paragraph(self, text: str) -> str:
        return f"{text}\n\n"

    def symbol(self, name: str) -> str:
        return typeset(name)

    def number(self, text: str) -> str:
        return re.sub(r"[eE]\+?(-?\d+)", r"\\cdot 10^{\1}", text)

    def product(self, tree: Tree) -> str:
        """What stands before the last division is a fraction, which shows how far that reaches."""
        end = tree.text.rfind("/") + 1
        sides = [[p for o, p in zip(tree.text[:end], tree.parts, strict=False) if o == side] for side in "*/"]
        above, below = (self.formula(side[0]) if len(side) == 1 else self._times(side) for side in sides)
        fraction = [rf"\frac{{{above}}}{{{below}}}"] * bool(end)
        return r"\cdot ".join([*fraction, *filter(None, [self._times(list(tree.parts[end:]))])])

    def _times(self, factors: list[Tree]) -> str:
        return r"\cdot ".join(self.part(factor, "sum") for factor in factors)
