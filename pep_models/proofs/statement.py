"""From a PEP to the statement of its theorem: names, and formulas with rational coefficients."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from pep_models import functions, operators
from pep_models.analysis.compiler import Compiled, distinct, kinds_of
from pep_models.language.block_partition import BlockPartition
from pep_models.language.combination import Leaf, Terms
from pep_models.language.constraint import Constraint
from pep_models.language.function import Function
from pep_models.language.model import PepModel
from pep_models.language.point import InnerProduct, Nest, Point, nests_in, terms_of
from pep_models.language.quotients import box_of_unknowns, complete_values, reciprocals_of, with_reciprocals
from pep_models.language.state import Iteration
from pep_models.proofs.checker.classes import CLASSES
from pep_models.proofs.checker.formulas import NAME
from pep_models.proofs.proof import NoProofError
from pep_models.proofs.snapping import Direction, Snapper, rational


def written(value: Fraction) -> str:
    """Exactly, as a decimal if that is shorter."""
    fraction = str(value)
    for places in range(1, len(fraction) - 2):
        if 10**places % value.denominator == 0 and value.denominator > 1:
            digits = str(abs(value.numerator) * 10**places // value.denominator).zfill(places + 1)
            return f"{'-' * (value < 0)}{digits[:-places]}.{digits[-places:]}"
    return fraction


def signed_sum(terms: Iterable[tuple[Fraction, list[str]]]) -> str:
    """The formula for a sum of weights times factors."""
    parts = []
    for weight, factors in terms:
        number = [written(abs(weight))] if abs(weight) != 1 or not factors else []
        parts.append(f"{'-' if weight < 0 else '+'} {'*'.join(number + factors)}")
    return re.sub(r"^- ", "-", " ".join(parts).removeprefix("+ ")) or "0"


class Statement:
    """Coefficients are chosen within their rounding so that the `directions` remain exact symmetries.

    With `any_class`, the inequalities of a class that the checker does not know become conditions.
    """

    def __init__(
        self,
        pep: PepModel,
        compiled: Compiled,
        values: list[Any],
        directions: Sequence[Direction] = (),
        any_class: bool = False,
    ) -> None:
        self.names: dict[Leaf, str] = {}
        self._taken: set[str] = set()
        self._points: list[tuple[str, Terms]] = []
        self._nests: dict[Nest, str] = {}
        self._snapper = Snapper(directions)
        parameters = {}
        exact = complete_values(pep.parameters, values, rational)
        for parameter, value in zip(with_reciprocals(pep.parameters), exact, strict=True):
            self.names[parameter.symbol] = name = self._fresh(parameter.name)
            parameters[name] = written(value)
        self.record: dict[str, Any] = {"parameters": parameters, "vectors": [], "scalars": [], "points": []}
        named = compiled.named
        self._name_leaves(named)
        adjoints = [f.T for f in compiled.holders if type(f) is operators.LinearOperator]
        self._partitions = {p: name for name, p in named.items() if isinstance(p, BlockPartition)}
        own = {name: f for name, f in named.items() if f not in [*adjoints, *self._partitions]}
        self._unknown = [f for f in own.values() if _why_unknown(f)]
        for function in self._unknown:
            if not any_class:
                raise NoProofError(_why_unknown(function))
            self._samples(function)  # names its points
        self.record["functions"] = {n: self._function(f) for n, f in own.items() if f not in self._unknown}
        if self._partitions:
            self.record["partitions"] = {name: self._partition(p) for p, name in self._partitions.items()}
        self.record["conditions"] = self._conditions(pep, named)
        self.record["metrics"] = [self._formula(metric.terms) for metric in pep.list_of_performance_metrics]
        self._holders = compiled.holders

    def add_state(self, iteration: Iteration) -> None:
        """For the theorem of a rate. The points come first."""
        before, after = (
            [*map(self._point, state.points), *(self._formula(scalar.terms) for scalar in state.scalars)]
            for state in (iteration.before, iteration.after)
        )
        entries = zip((self._fresh(f"z{k + 1}") for k in range(len(before))), before, after, strict=True)
        self.record["lyapunov"] = {"state": [{"name": n, "before": b, "after": a} for n, b, a in entries]}

    @property
    def kinds(self) -> dict[Any, int]:
        """Which vectors, by place, and which scalars, by name, share a unit."""
        kinds = dict(zip(self.names.values(), kinds_of(list(self.names), self._holders), strict=True))
        return kinds | dict(enumerate(kinds[name] for name in self.record["vectors"]))

    @property
    def has_rounded(self) -> bool:
        """Whether some coefficient is a float that stands for no simple fraction."""
        return self._snapper.has_rounded

    def directions(self, found: Iterable[dict[Any, Fraction]]) -> list[Direction]:
        """From directions in the places of the vectors, or in the names of the scalars."""
        leaves: dict[Any, Leaf] = {name: leaf for leaf, name in self.names.items()}
        leaves |= {place: leaves[name] for place, name in enumerate(self.record["vectors"])}
        return [{leaves[key]: share for key, share in own.items() if key in leaves} for own in found]

    def parameter_set(self, pep: PepModel) -> dict[str, Any]:
        """The `box` and the `constraints` of an optimality proof. A reciprocal is one more parameter."""
        sides = zip(*(ends.tolist() for ends in box_of_unknowns(pep.parameters)), strict=True)
        box = [[None if math.isinf(end) else written(rational(end)) for end in side] for side in sides]
        constraints = [self._condition(own) for own in pep.parameter_constraints if own.activated]
        for own in reciprocals_of(pep.parameters):
            product = f"{self.names[own.symbol]}*({self._formula(own.divisor.terms)})"
            constraints.append({"formula": f"{product} - 1", "relation": "= 0"})
        return {"box": dict(zip(self.record["parameters"], box, strict=True)), "constraints": constraints}

    def _name_leaves(self, holders: dict[str, Any]) -> None:
        for place, (name, holder) in enumerate(holders.items()):
            for sample in holder.list_of_points:
                suffix = _suffix(holder, sample) + (f"_{name}" if place else "")
                for letter, part in zip("xgf", sample, strict=True):
                    if part.leaf:
                        self._leaf(part.leaf, letter != "f", letter + suffix)

    def _fresh(self, wish: str) -> str:
        name = wish if re.fullmatch(NAME, wish) else re.sub(r"^(?=\d)|\W+", "_", wish)
        while name in self._taken:
            name = re.sub(r"\W", "_", name) + "_b"
        self._taken.add(name)
        return name

    def _leaf(self, leaf: Leaf, is_vector: bool, wish: str = "") -> str:
        if leaf not in self.names:
            known = self.record["vectors" if is_vector else "scalars"]
            self.names[leaf] = name = self._fresh(leaf.name or wish or f"{'su'[is_vector]}{len(self.names)}")
            known.append(name)
        return self.names[leaf]

    def _function(self, function: Any) -> dict[str, Any]:
        kind = type(function).__name__
        constants = {}
        for name in dict.fromkeys(
            [*CLASSES[kind].constants, *(rule.optional for rule in CLASSES[kind].rules)]
        ):
            value = getattr(function, {"infimum": "lowest"}.get(name or "", name or ""), None)
            if value is not None and value is not math.inf:
                constants[name] = self._constant(value)
        if "R" in constants:
            constants["center"] = self._constant(function.center)
        record: dict[str, Any] = {"class": kind, "constants": constants, "samples": self._samples(function)}
        if kind == "BlockSmoothConvexFunctionCheap":
            partition = function.partition
            record |= {
                "partition": self._partitions[partition],
                "smoothness": [*map(self._constant, function.L)],
            }
            for entry, sample in zip(record["samples"], function.list_of_points, strict=True):
                entry["parts"] = [self._point(partition.get_block(sample.g, m)) for m in range(partition.d)]
        return record | ({"adjoint": self._samples(function.T)} if kind == "LinearOperator" else {})

    def _partition(self, partition: BlockPartition) -> dict[str, Any]:
        return {"blocks": [[self._point(split[m]) for split in partition.splits] for m in range(partition.d)]}

    def _constant(self, value: Any) -> str:
        value = value[0] if isinstance(value, tuple) else value  # a quadratic's centre is a sample
        if isinstance(value, Point):
            return self._point(value)
        if hasattr(value, "terms"):
            self._leaf(value.leaf, False, "f_inf")
            return self._formula(value.terms)
        return written(rational(value))

    def _samples(self, function: Function) -> list[dict[str, str]]:
        samples = function.list_of_points
        return [
            {
                "label": label,
                "x": self._point(sample.x, sample.x.name or "x" + _suffix(function, sample)),
                "g": self._point(sample.g),
                "f": self._formula(sample.f.terms),
            }
            for label, sample in zip(distinct(map(function.label, samples)), samples, strict=True)
        ]

    def _conditions(self, pep: PepModel, holders: dict[str, Any]) -> dict[str, Any]:
        found = [
            (prefix + (condition.name or f"condition{k}"), condition)
            for prefix, holder in [("", pep), *((f"{name}.", holder) for name, holder in holders.items())]
            for k, condition in enumerate(self._hypotheses(holder))
            if condition.activated
        ]
        # Brackets are kept for the labels of the metrics and the classes.
        labels = distinct(label.replace("(", "[").replace(")", "]") for label, _ in found)
        return {label: self._condition(c) for label, (_, c) in zip(labels, found, strict=True)}

    def _hypotheses(self, holder: Any) -> list[Any]:
        of_class = (
            holder.list_of_class_constraints + holder.list_of_class_psd if holder in self._unknown else []
        )
        return [*holder.list_of_constraints, *holder.list_of_psd, *of_class]

    def _condition(self, condition: Any) -> dict[str, Any]:
        if isinstance(condition, Constraint):
            relation = "= 0" if condition.is_equation else "<= 0"
            return {"formula": self._formula(condition.expression.terms), "relation": relation}
        rows = [[self._formula(entry.terms) for entry in row] for row in condition.matrix_of_expressions]
        return {"matrix": rows, "relation": "is PSD"}

    def _point(self, point: Point, wish: str = "") -> str:
        """As a step from a point that has a name, if that is shorter. With `wish`, it gets a name itself."""
        if isinstance(point, Nest) and not self._snapper.has_directions:
            return self._nest(point, wish)
        terms = self._snapper.exact(point.terms)
        start, rest = "", terms
        for name, known in reversed(self._points):
            step = {key: w for key in terms | known if (w := terms.get(key, 0) - known.get(key, 0))}
            if len(step) + 1 < len(rest) + bool(start) or not step:
                start, rest = name, step
        formula = self._sum(rest, start, is_vector=True)
        if wish and len(rest) + bool(start) > 1:
            self._points.append((name := self._define(wish, formula), terms))
            return name
        return formula

    def _nest(self, point: Nest, wish: str) -> str:
        """As it was written. A settled sum gets a name, as does whatever a parameter multiplies."""
        for nest in nests_in([point]):
            for part, _ in nest.parts:
                if not isinstance(part, Nest) or part in self._nests:
                    continue
                if nest.is_product or not (part.depth or part.is_product):
                    self._nests[part] = self._define(f"p{len(self._nests)}", signed_sum(self._parts(part)))
        if wish and point not in self._nests:
            self._nests[point] = self._define(wish, signed_sum(self._parts(point)))
        return signed_sum(self._parts(point))

    def _parts(self, point: Point) -> list[tuple[Fraction, list[str]]]:
        if not isinstance(point, Nest):
            return [(Fraction(1), [_factor(self._point(point))])] if point.terms else []
        if point in self._nests:
            return [(Fraction(1), [self._nests[point]])]
        parts = []
        for part, weight in point.parts:
            weights = list(self._terms(self._snapper.exact(terms_of(weight)), is_vector=False))
            share, factors = weights[0] if len(weights) == 1 else (Fraction(1), [f"({signed_sum(weights)})"])
            parts += [(share * own, factors + rest) for own, rest in self._parts(part)]
        return parts

    def _define(self, wish: str, formula: str) -> str:
        self.record["points"].append({"name": (name := self._fresh(wish)), "formula": formula})
        return name

    def _formula(self, terms: Terms) -> str:
        return self._sum(self._snapper.exact(terms), "", is_vector=False)

    def _sum(self, terms: Terms, start: str, is_vector: bool) -> str:
        return signed_sum([*[(Fraction(1), [start])] * bool(start), *self._terms(terms, is_vector)])

    def _terms(self, terms: Terms, is_vector: bool) -> Iterator[tuple[Fraction, list[str]]]:
        for (atom, monomial), weight in terms.items():
            factors = [self.names[symbol] for symbol in monomial]
            if isinstance(atom, InnerProduct):
                left, right = self._point(atom.left), self._point(atom.right)
                factors.append(f"|{left}|^2" if left == right else f"<{left}, {right}>")
            elif atom is not None:
                factors.append(self._leaf(atom, is_vector))
            yield weight, factors


def _factor(formula: str) -> str:
    return formula if re.fullmatch(NAME, formula) else f"({formula})"


def _suffix(function: Function, sample: Any) -> str:
    label = function.label(sample).replace("*", "star")
    return label if label.isdigit() else f"_{label}"


def _why_unknown(function: Any) -> str:
    """Empty if the checker knows the function's class."""
    kind = type(function).__name__
    if kind not in CLASSES or type(function) is not getattr(functions, kind, getattr(operators, kind, None)):
        return f"the proof checker does not know the class {kind}"
    if getattr(function, "alpha", None):
        return f"the proof checker knows the class {kind} only without alpha"
    if "L" in CLASSES[kind].constants and math.isinf(function.L):
        return f"the proof checker knows the class {kind} only with a finite L"
    return ""
