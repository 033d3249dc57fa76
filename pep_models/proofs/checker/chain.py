"""A function that hides its minimiser from every method in the span, as the conditions of a new statement.

Points are taken from the minimiser x*, and f = f* + mu |x|^2 / 2 + W, where W is the Moreau envelope of

    max over the pieces k of   height_k + <slope_k, x - x_0>.

One piece is 0, and is active at x*. The first `exact` queries stay samples, each with its own piece. The
later ones become free pieces, of which piece j beats all after it wherever a method can be after j steps. So
no method sees more than one new piece in a step, and each metric has a lower bound on the span that it can
reach. The new statement has no parameter of the later steps, and its worst case is at most that of the old
one.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple

from pep_models.proofs.checker.open_statement import fresh_stem, names_in
from pep_models.proofs.checker.span import Span


class Piece(NamedTuple):
    """Both are formulas that can stand as a factor."""

    height: str
    slope: str


class Chain:
    """`statement` is the new one. `steps` gives the step of each vector and scalar that it adds."""

    def __init__(self, span: Span, exact: int) -> None:
        if not 1 <= exact <= span.steps:
            raise ValueError(f"there must be from 1 to {span.steps} exact steps")
        self._span, self._exact, old = span, exact, span.statement
        self._stem = fresh_stem(
            "c", names_in([[*old["parameters"]], old["vectors"], old["scalars"], old["points"]])
        )
        self._mu, L = span.constants.get("mu", Fraction(0)), span.constants.get("L")
        self._softness = Fraction(0) if L is None else 1 / (L - self._mu)
        self._least_curvature = self._mu + span.shift
        if self._least_curvature < 0 or (span.shift and "M" in span.constants):
            raise ValueError("the function whose gradients are used must be in one of the convex classes")
        self.steps: dict[str, int] = {}
        self._vectors: list[str] = []
        self._scalars: list[str] = []
        self._points: list[dict[str, str]] = []
        self._conditions: list[tuple[str, str]] = []
        self._build_pieces()
        self.statement = self._with_metrics(self._metrics())

    def _build_pieces(self) -> None:
        """`_directions` span what the gradients of the pieces do, one by one."""
        span, last = self._span, self._span.steps
        samples, zero = span.queries[: self._exact], Piece("0", "0")
        self._start = start = self._point(f"({span.samples[0]['x']}) - ({span.minimiser['x']})")
        self._directions = [f"({sample['g']} + ({span.shift})*{start})" for sample in samples]
        known = [(zero, "0"), *map(self._piece_of, samples)]
        needs_last = any(weights.value or weights.gradient for weights in span.metrics)
        self._free = {
            j: Piece(self._new(self._scalars, "b", j), self._new(self._vectors, "q", j))
            for j in range(self._exact, last + needs_last)
        }
        self._pieces = [*(piece for piece, _ in known), *self._free.values()]
        for piece, point in known:
            self._require_active(piece, point, list(self._free.values()))
        for piece in self._free.values() if "M" in span.constants else ():
            self._require(f"|{piece.slope}|^2 - ({span.constants['M'] ** 2})")
        for j in range(self._exact, last):
            self._require_orthogonal(self._free[j].slope, j)
            self._directions.append(f"({self._free[j].slope} + ({self._least_curvature})*{start})")
            if j + 1 in self._free:
                self._require_above(self._free[j], self._free[j + 1])
        if self._exact < last:
            self._require_above(self._free[last - 1], zero)
            if needs_last:
                self._require_orthogonal(self._free[last].slope, last - 1)

    def _piece_of(self, sample: Any) -> tuple[Piece, str]:
        """The piece that gives a sample, and the sample's point."""
        x = self._point(f"({sample['x']}) - ({self._span.minimiser['x']})")
        slope = self._point(f"{sample['g']} - ({self._mu})*{x}")
        value = f"{sample['f']} - ({self._span.minimiser['f']}) - ({self._mu / 2})*|{x}|^2"
        return Piece(f"({value} + <{slope}, {self._start} - {x} + ({self._softness / 2})*{slope}>)", slope), x

    def _metrics(self) -> list[str]:
        bounds = {
            "value": self._value_bound,
            "distance": self._distance_bound,
            "gradient": self._gradient_bound,
        }
        metrics = [weights._asdict() for weights in self._span.metrics]
        lowest = {kind: bound() for kind, bound in bounds.items() if any(own[kind] for own in metrics)}
        terms = lowest | {"constant": "1"}
        return [" + ".join(f"({own[kind]})*({term})" for kind, term in terms.items()) for own in metrics]

    def _value_bound(self) -> str:
        """f is above the last piece plus a tangent to mu |x|^2 / 2 at z, whose sum is level on the span."""
        last, mu = self._span.steps, self._mu
        if mu < 0:
            raise ValueError("a value as a metric needs a convex function")
        (height, slope), z = self._free[last], self._new(self._vectors, "z", last) if mu else "0"
        self._require_orthogonal(f"{slope} + ({mu})*{z}", last)
        return f"{height} - ({self._softness / 2})*|{slope}|^2 + ({mu})*<{z}, {self._start} - {z}/2>"

    def _distance_bound(self) -> str:
        self._require_orthogonal(v := self._new(self._vectors, "v", self._span.steps), self._span.steps)
        return f"<{v}, 2*{self._start} - {v}>"

    def _gradient_bound(self) -> str:
        last, mu = self._span.steps, self._least_curvature
        piece = self._free[last]
        if not mu:  # Every gradient on the span is a mean of the slopes.
            self._require_orthogonal(piece.slope, last)
            self._require_above(piece, self._pieces[0])
            u, bound = self._new(self._vectors, "u", last), self._new(self._scalars, "t", last)
            for _, slope in self._pieces[1:]:
                self._require(f"{bound} - <{u}, 2*{slope} - {u}>")
            return bound
        if not self._softness:
            raise ValueError("a gradient as the metric of a strongly convex function needs a finite L")
        y, L = self._new(self._vectors, "y", last), mu + 1 / self._softness
        gradient = f"{piece.slope} + ({mu})*{y}"
        self._require_active(piece, y, self._pieces[:-1])
        self._require_orthogonal(gradient, last)
        self._require(f"<{gradient}, {y} - {self._start}>")
        return f"({4 * mu * L / (L + mu) ** 2})*|{gradient}|^2"

    def _require_active(self, piece: Piece, x: str, others: list[Piece]) -> None:
        """At x, the envelope has the slope of this piece."""
        for other in others:
            self._require_higher(piece, other, f"{x} - {self._start} - ({self._softness})*{piece.slope}")

    def _require_above(self, piece: Piece, later: Piece) -> None:
        """Where the two slopes agree along x - x_0, the envelope loses nothing without the later piece."""
        for _, slope in self._pieces if self._softness else self._pieces[:1]:
            self._require_higher(piece, later, f"({-self._softness})*{slope}")

    def _require_higher(self, piece: Piece, other: Piece, offset: str) -> None:
        self._require(f"{other.height} - {piece.height} + <{other.slope} - {piece.slope}, {offset}>")

    def _require_orthogonal(self, vector: str, count: int) -> None:
        self._conditions += [(f"<{vector}, {direction}>", "= 0") for direction in self._directions[:count]]

    def _require(self, formula: str) -> None:
        self._conditions.append((formula, "<= 0"))

    def _new(self, names: list[str], letter: str, step: int) -> str:
        names.append(name := f"{self._stem}{letter}{step}")
        self.steps[name] = step
        return name

    def _point(self, formula: str) -> str:
        self._points.append({"name": (name := f"{self._stem}p{len(self._points)}"), "formula": formula})
        return name

    def _with_metrics(self, metrics: list[str]) -> dict[str, Any]:
        """The old conditions stay, so they may speak of no sample that has gone."""
        span, old = self._span, self._span.statement
        samples = [span.minimiser, *span.queries[: self._exact]]
        needed = set(names_in([*(s[key] for s in samples for key in "xgf"), span.samples[0]["x"]]))
        needed.update(_names_in_conditions(old["conditions"]))
        for point in reversed(old["points"]):
            needed.update(names_in(point["formula"]) if point["name"] in needed else ())
        if any(sample[key] in needed for sample in span.samples if sample not in samples for key in "gf"):
            raise ValueError("a condition speaks of a later sample")
        stem = fresh_stem("chain", old["conditions"])
        added = {
            f"{stem}{k}": {"formula": formula, "relation": relation}
            for k, (formula, relation) in enumerate(dict.fromkeys(self._conditions))
        }
        return {
            "parameters": {name: value for name, value in old["parameters"].items() if name in needed},
            "vectors": [name for name in old["vectors"] if name in needed] + self._vectors,
            "scalars": [name for name in old["scalars"] if name in needed] + self._scalars,
            "points": [point for point in old["points"] if point["name"] in needed] + self._points,
            "functions": {span.name: old["functions"][span.name] | {"samples": samples}},
            "conditions": old["conditions"] | added,
            "metrics": metrics,
        }


def _names_in_conditions(conditions: dict[str, Any]) -> Iterator[str]:
    return chain.from_iterable(
        names_in([own.get("formula"), own.get("matrix")]) for own in conditions.values()
    )
