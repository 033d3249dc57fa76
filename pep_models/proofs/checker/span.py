"""Reads whether a statement is about methods that move in the span of their gradients.

It must have one function f, with one minimiser x*. For some number `shift`, let F = f + shift |x - x*|^2 / 2.
Whatever the parameters are, each sampled point must lie in the first one plus the span of F's gradients at
earlier ones. Each metric must be a sum, with weights >= 0, of values of f above its least, squared distances
to x* and squared gradients of F at such points. Anything else raises ValueError.
"""

from fractions import Fraction
from typing import Any, NamedTuple

from pep_models.proofs.checker.formulas import Form, Tree, add, evaluate, number, parse, scalar, vector
from pep_models.proofs.checker.hypotheses import read
from pep_models.proofs.checker.open_statement import ENVELOPES, open_names
from pep_models.proofs.checker.polynomials import Polynomial


class Weights(NamedTuple):
    """Of the terms of a metric."""

    constant: Fraction
    value: Fraction
    distance: Fraction
    gradient: Fraction


class Span:
    """`queries` are the samples whose gradients move a point. All points of the metrics need only `steps`.

    A caller who starts from rounded numbers may let two coefficients differ by the share `slack`. The checker
    allows none.
    """

    def __init__(self, statement: Any, slack: Fraction = Fraction(0)) -> None:
        if len(statement["functions"]) != 1 or statement.get("partitions"):
            raise ValueError("it needs one function, and no partition")
        ((self.name, function),) = statement["functions"].items()
        if function["class"] not in ENVELOPES:
            raise ValueError(f"it does not cover the class {function['class']}")
        self.constants = {name: read(text, {}, number) for name, text in function["constants"].items()}
        minimisers = [sample for sample in function["samples"] if sample["g"] == "0"]
        others = [sample for sample in function["samples"] if sample["g"] != "0"]
        if len(minimisers) != 1 or not others:
            raise ValueError("it needs one minimiser, and another sample")
        self.minimiser, self._slack = minimisers[0], slack
        self.statement, self.samples = _without_repeats(statement, others)
        self._names = open_names(self.statement)
        self._read_points()
        terms = list(map(self._terms, statement["metrics"]))
        self.metrics = list(dict.fromkeys(weights for weights, _ in terms))
        measured = [point for _, points in terms for point in points]
        used = {k for point in (*self._points, *measured) for k in self._weights(point)}
        self.queries = [self.samples[k] for k in sorted(used)]
        last = max((k for point in measured for k in self._weights(point)), default=-1)
        self.steps = sum(k <= last for k in used)

    def _read_points(self) -> None:
        """All points are taken from x*."""
        statement, samples, names = self.statement, self.samples, self._names
        gradients, values = ({sample[key] for sample in samples} for key in "gf")
        is_free = gradients <= set(statement["vectors"]) and values <= set(statement["scalars"])
        if not (is_free and len(gradients) == len(values) == len(samples)):
            raise ValueError("each sample needs a gradient and a value of its own")
        self._gradients = [next(iter(names[sample["g"]])) for sample in samples]
        centre, self._least = (
            read(self.minimiser["x"], names, vector),
            read(self.minimiser["f"], names, scalar),
        )
        self._points = [add(dict(read(sample["x"], names, vector)), centre, -1) for sample in samples]
        self._start = self._points[0]
        if (
            not self._start
            or self._weights(self._start)
            or self._weights(centre)
            or values & set(self._least)
        ):
            raise ValueError("the start and the minimiser must differ, and depend on no sample")
        self._pivot = min(self._start)
        self._scale = _number(self._start[self._pivot])
        self.shift = self._shift()
        for k, point in enumerate(self._points):
            if max(self._weights(point), default=-1) >= k or not self._is_in_span(point):
                raise ValueError("a sampled point leaves the span of the earlier gradients")

    def _weights(self, point: Form) -> dict[int, Any]:
        """Those of the samples' gradients."""
        return {k: point[atom] for k, atom in enumerate(self._gradients) if atom in point}

    def _shift(self) -> Fraction:
        """The only one that can do, by the first point that tells."""
        for point in self._points:
            if total := sum(self._weights(point).values(), Polynomial({})):
                excess = Polynomial.of(point.get(self._pivot, 0)) * (1 / self._scale) + -1
                monomial = max(total.terms)
                return _coefficient(excess, monomial) / _coefficient(total, monomial)
        return Fraction(0)

    def _is_in_span(self, point: Form) -> bool:
        """F's gradients at the samples span what the vectors g_k + shift (x_0 - x*) do."""
        weights = self._weights(point)
        expected = {self._gradients[k]: weight for k, weight in weights.items()}
        return self._agree(point, add(expected, self._start, sum(weights.values()) * self.shift + 1))

    def _agree(self, left: Form, right: Form) -> bool:
        for atom in left.keys() | right.keys():
            first, second = (Polynomial.of(form.get(atom, 0)) for form in (left, right))
            for monomial in first.terms.keys() | second.terms.keys():
                a, b = _coefficient(first, monomial), _coefficient(second, monomial)
                if a != b and abs(a - b) > self._slack * abs(a):
                    return False
        return True

    def _terms(self, metric: str) -> tuple[Weights, list[Form]]:
        """The weights of a metric, and its points."""
        norms: dict[str, Tree] = {}
        tree = _without_norms(parse(metric), norms)
        form = dict(scalar(evaluate(tree, self._names | {name: {name: Fraction(1)} for name in norms})))
        totals, points = dict.fromkeys(Weights._fields, Fraction(0)), []
        terms = [
            (sample["f"], "value", Fraction(1), x)
            for sample, x in zip(self.samples, self._points, strict=True)
        ]
        terms += [(name, *self._norm(vector(evaluate(own, self._names)))) for name, own in norms.items()]
        for atom, kind, factor, point in terms:
            if (weight := _number(form.pop(atom, 0))) < 0:
                raise ValueError("a term of a metric has a weight below 0")
            totals[kind] += weight * factor
            points += [point] * bool(weight)
        totals["constant"] = _number(form.pop((), 0))
        if not self._agree(form, add({}, self._least, -totals["value"])):
            raise ValueError("a metric is no sum of values, distances and gradients")
        return Weights(**totals), points

    def _norm(self, inside: Form) -> tuple[str, Fraction, Form]:
        """The kind of a squared norm, its factor and its point."""
        weights = self._weights(inside)
        if weights and not Polynomial.of(weights[k := max(weights)]).degree:
            gradient = add({self._gradients[k]: Fraction(1)}, self._points[k], self.shift)
            if self._agree(inside, add({}, gradient, weights[k])):
                return "gradient", _number(weights[k]) ** 2, self._points[k]
        total = sum(weights.values(), Polynomial({})) * self.shift
        factor = _coefficient(Polynomial.of(inside.get(self._pivot, 0)), 0) / self._scale - _coefficient(
            total, 0
        )
        if not (factor and self._is_in_span(point := add({}, inside, 1 / factor))):
            raise ValueError("a norm in a metric is no gradient, and no distance to the minimiser")
        return "distance", factor**2, point


def _without_repeats(statement: Any, samples: list[Any]) -> tuple[dict[str, Any], list[Any]]:
    """A second subgradient at one point is taken to be the first, as one instance is enough."""
    first: dict[tuple[str, str], Any] = {}
    same: dict[str, str] = {}
    for sample in samples:
        known = first.setdefault((sample["x"], sample["f"]), sample)
        if known["g"] == sample["g"]:
            continue
        if sample["g"] not in statement["vectors"] or same.setdefault(sample["g"], known["g"]) != known["g"]:
            raise ValueError("each sample needs a gradient and a value of its own")
    points = [{"name": name, "formula": formula} for name, formula in same.items()] + statement["points"]
    vectors = [name for name in statement["vectors"] if name not in same]
    return statement | {"vectors": vectors, "points": points}, list(first.values())


def _without_norms(tree: Tree, norms: dict[str, Tree]) -> Tree:
    """Each squared norm becomes a scalar, whose name has a space, as none in a file has."""
    if tree.kind == "norm":
        norms[name := f"norm {len(norms)}"] = tree.parts[0]
        return Tree("name", name)
    return tree._replace(parts=tuple(_without_norms(part, norms) for part in tree.parts))


def _coefficient(polynomial: Polynomial, monomial: int) -> Fraction:
    return Fraction(polynomial.terms.get(monomial, 0), polynomial.denominator)


def _number(weight: Any) -> Fraction:
    if (polynomial := Polynomial.of(weight)).degree:
        raise ValueError("a weight in a metric, or the start, depends on a parameter")
    return _coefficient(polynomial, 0)
