"""A checked guarantee in words. No text of the file is printed: only parsed formulas, in safe symbols."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR
from fractions import Fraction
from typing import Any

from pep_models.proofs.checker.classes import CLASSES
from pep_models.proofs.checker.formulas import Tree, evaluate, number, parse
from pep_models.proofs.checker.guarantee import Decomposition, Square
from pep_models.proofs.checker.hypotheses import facts_of
from pep_models.proofs.notation import Text, brief, decimal, renamed
from pep_models.proofs.symbols import Symbols, sample_labels

RANGES = {
    "centred": ", for i with a gradient listed as 0",
    "adjoint": ", for j a sample of the adjoint",
}


class Setting:
    """The parts of a statement that the checker has read, in one notation."""

    def __init__(self, statement: dict[str, Any], notation: Text, state: Sequence[Any] = ()) -> None:
        self.statement, self.notation, self.symbols = statement, notation, Symbols(statement, state)
        self._names = {name: Tree("name", symbol) for name, symbol in self.symbols.variables.items()}

    def tree(self, formula: str) -> Tree:
        return renamed(parse(formula), self._names)

    def formula(self, formula: str) -> str:
        return self.notation.formula(self.tree(formula))

    def math(self, formula: str) -> str:
        return self.notation.math(self.formula(formula))

    def function(self, name: str) -> str:
        return self.notation.math(self.notation.symbol(self.symbols.functions[name]))

    def unknowns(self) -> list[str]:
        groups = {kind: self.statement[kind] for kind in ("vectors", "scalars")}
        return [f"{kind} {', '.join(map(self.math, names))}" for kind, names in groups.items() if names]

    def definitions(self, pairs: Any) -> list[str]:
        return [self.notation.math(f"{self.formula(name)} = {self.formula(value)}") for name, value in pairs]

    def points(self) -> list[str]:
        return self.definitions((point["name"], point["formula"]) for point in self.statement["points"])

    def condition(self, condition: dict[str, Any]) -> str:
        if condition["relation"] == "is PSD":
            table = self.notation.table([list(map(self.formula, row)) for row in condition["matrix"]])
            return f"{self.notation.math(table)} is PSD"
        return self.relation(self.formula(condition["formula"]), condition["relation"])

    def relation(self, formula: str, relation: str) -> str:
        return self.notation.math(f"{formula} {relation.replace('<=', self.notation.relations[0])}")

    def conditions(self) -> list[str]:
        conditions = self.statement["conditions"].values()
        return [f"{self.condition(condition)}   (condition {k})" for k, condition in enumerate(conditions)]

    def metric(self) -> str:
        metrics = list(map(self.formula, self.statement["metrics"]))
        return metrics[0] if len(metrics) == 1 else f"{self.notation.least}({', '.join(metrics)})"

    def bounded(self, bound: str, above: bool = True) -> str:
        """The metric against a bound, and against a decimal on its safe side unless it is one."""
        sides = [self.metric(), self.formula(bound)]
        if parse(bound.removeprefix("-")).kind != "number":
            rounded = decimal(number(evaluate(parse(bound), {})), ROUND_CEILING if above else ROUND_FLOOR)
            sides.append(self.notation.number(rounded))
        return self.notation.math(f" {self.notation.relations[not above]} ".join(sides))

    def objects(self) -> Iterator[tuple[str, str, str, list[str]]]:
        """For each partition and function: its symbol, what it is, what it is required to have, and those."""
        for name, partition in self.statement.get("partitions", {}).items():
            blocks = [", ".join(map(self.math, members)) or self.math("0") for members in partition["blocks"]]
            meaning = f"a split of the space into {len(blocks)} orthogonal subspaces, its blocks"
            lines = [f"block {m}:  {members}" for m, members in enumerate(blocks)]
            yield self._partition(name), meaning, "which hold the vectors", lines
        for name, function in self.statement["functions"].items():
            yield self.function(name), self._meaning(function), *self._samples(function)

    def rules(self, name: str) -> Iterator[tuple[str, str]]:
        """The label and the line of each rule of a function."""
        function, notation = self.statement["functions"][name], self.notation
        constants = {key: self.tree(formula) for key, formula in function["constants"].items()}
        for rule in CLASSES[function["class"]].rules:
            if rule.optional and rule.optional not in constants:
                continue
            cases = {"": constants}
            if rule.over == "blocks":
                cases = {str(m): {"L": self.tree(L)} for m, L in enumerate(function["smoothness"])}
            for block, values in cases.items():
                label = f"{self.symbols.functions[name]}.{rule.name}{block}"
                formula, start = notation.formula(renamed(parse(rule.formula), values)), notation.words(label)
                if rule.relation == "is PSD":
                    yield label, f"{start}:  the matrix with entries {notation.math(formula)} is PSD"
                else:
                    start += "(i)" if rule.over == "each" else "(i,j)"
                    yield (
                        label,
                        f"{start}:  {self.relation(formula, rule.relation)}{RANGES.get(rule.over, '')}",
                    )

    def legend(self) -> str:
        x, g, f, p = (self.notation.math(self.notation.symbol(f"{letter}i")) for letter in "xgfp")
        parts = f", and {p} is the gradient's part in the block" * bool(self.symbols.partitions)
        return f"where sample i has the point {x}, the subgradient or image {g} and the value {f}{parts}"

    def _partition(self, name: str) -> str:
        return self.notation.math(self.notation.symbol(self.symbols.partitions[name]))

    def _meaning(self, function: dict[str, Any]) -> str:
        known, constants = CLASSES[function["class"]], function["constants"]
        values = {
            name: self.notation.math(self.notation.part(self.tree(formula), "sum"))
            for name, formula in constants.items()
        }
        if has_blocks(function):
            values["partition"] = self._partition(function["partition"])
            values["L"] = ", ".join(map(self.math, function["smoothness"]))
        clauses = [known.meaning, *(rule.meaning for rule in known.rules if rule.optional in constants)]
        return "".join(clauses).format(**values)

    def _samples(self, function: dict[str, Any]) -> tuple[str, list[str]]:
        is_operator, lines = "Operator" in function["class"], []
        for key, prefix in (("samples", ""), ("adjoint", "adjoint ")):
            samples = function.get(key, [])
            for label, sample in zip(sample_labels(s["label"] for s in samples), samples, strict=True):
                gradient = sample["parts"] if has_blocks(function) else [sample["g"]]
                shown = [sample["x"], *gradient, *[sample["f"]] * (not is_operator)]
                lines.append(f"{prefix}{label}:  {', '.join(map(self.math, shown))}")
        gradient = "the gradient's part in each block" if has_blocks(function) else "subgradient"
        columns = "point, image" if is_operator else f"point, {gradient}, value"
        return f"with the samples ({columns})", lines


def has_blocks(function: dict[str, Any]) -> bool:
    return any(rule.over == "blocks" for rule in CLASSES[function["class"]].rules)


def guarantee_theorem(setting: Setting) -> str:
    opening = "Theorem. In a real Hilbert space of any dimension, take any"
    claim = setting.notation.block("Then", [setting.bounded(setting.statement["bound"])])
    return hypotheses(setting, opening) + claim


def hypotheses(setting: Setting, opening: str) -> str:
    block, statement = setting.notation.block, setting.statement
    return "".join(
        [
            block(opening, setting.unknowns()) or setting.notation.paragraph("Theorem."),
            block("Define", setting.definitions(statement["parameters"].items()) + setting.points()),
            *(block(f"Let {name} be {kind}, {has}", lines) for name, kind, has, lines in setting.objects()),
            block("Suppose that", setting.conditions()),
        ]
    )


def guarantee_proof(
    setting: Setting, decomposition: Decomposition, opening: str = "Proof.", metric: str = ""
) -> str:
    """`metric` stands in for the statement's."""
    notation, labels = setting.notation, _printed_labels(setting)

    def rounded(table: list[list[Fraction]]) -> str:
        return notation.table([[notation.number(brief(value)) for value in row] for row in table])

    weights = [
        f"{notation.words(labels[label])}:  {notation.math(rounded(table))}"
        for label, table in decomposition.multipliers.items()
    ]
    remainder = [notation.formula(_square(setting, square)) for square in decomposition.squares]
    used = {labels[label].partition("(")[0] for label in decomposition.multipliers}
    least = notation.math(notation.symbol("m"))
    return "".join(
        [
            notation.block(
                f"{opening} Let {least} be the least metric. These facts hold:",
                list(_facts(setting, used, metric)),
            ),
            notation.block("Weigh them as follows, and subtract those that are matrices:", weights),
            notation.block(
                f"Their sum is at most 0. Added to the bound less {least}, it leaves",
                [notation.math(f"+ {term}") for term in [*remainder, rounded([[decomposition.constant]])]],
            ),
            "which is at least 0. Decimals in this proof are rounded for reading; the check is exact.\n",
        ]
    )


def _printed_labels(setting: Setting) -> dict[str, str]:
    """The labels that the facts would have if the file used our symbols."""
    statement, symbols = setting.statement, setting.symbols

    def relabelled(function: dict[str, Any]) -> dict[str, Any]:
        function = dict(function)
        for key in function.keys() & {"samples", "adjoint"}:
            labels = sample_labels(sample["label"] for sample in function[key])
            function[key] = [s | {"label": label} for s, label in zip(function[key], labels, strict=True)]
        if has_blocks(function):
            function["partition"] = symbols.partitions[function["partition"]]
        return function

    plain = statement | {
        "conditions": {f"condition {k}": c for k, c in enumerate(statement["conditions"].values())},
        "functions": {symbols.functions[n]: relabelled(f) for n, f in statement["functions"].items()},
        "partitions": {symbols.partitions[n]: p for n, p in statement.get("partitions", {}).items()},
    }
    return dict(zip(facts_of(statement), facts_of(plain), strict=True))


def _facts(setting: Setting, used: set[str], stand_in: str) -> Iterator[str]:
    notation, statement = setting.notation, setting.statement
    for k, metric in enumerate(statement["metrics"]):
        shown = f"({stand_in})" if stand_in else notation.part(setting.tree(metric), "sum")
        yield f"metric({k}):  {setting.relation(notation.symbol('m') + ' - ' + shown, '<= 0')}"
    if statement["conditions"]:
        yield "the conditions of the theorem"
    for name in statement["functions"]:
        yield from (line for label, line in setting.rules(name) if label in used)
    if statement["functions"]:
        yield setting.legend()
    for symbol in setting.symbols.partitions.values():
        yield (
            f"{notation.words(symbol)}.orthogonality(a.i,b.j):  vector i of block a is orthogonal to "
            "vector j of block b, counting from 0; the parts of gradients follow the vectors that are listed"
        )


def _square(setting: Setting, square: Square) -> Tree:
    def times(weight: Fraction, tree: Tree) -> Tree:
        return tree if weight == 1 else Tree("product", "**", (Tree("number", brief(weight)), tree))

    shares = [pair for pair in zip(square[1], setting.statement["vectors"], strict=True) if pair[0]]
    signs = "".join("-" if share < 0 else "+" for share, _ in shares)
    terms = tuple(times(abs(share), setting.tree(name)) for share, name in shares)
    return times(square[0], Tree("norm", "", (Tree("sum", signs, terms),)))
