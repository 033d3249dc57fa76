"""From the statement of a theorem to the facts that hold in it.

A malformed statement raises ValueError. Facts are multiplied out only when they are asked for.
"""

import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import chain, combinations, product
from typing import Any, NamedTuple

from pep_models.proofs.checker.classes import (
    CLASSES,
    SCALAR_CONSTANTS,
    SIGNED_CONSTANTS,
    VECTOR_CONSTANTS,
    Rule,
)
from pep_models.proofs.checker.formulas import NAME, Form, add, evaluate, number, parse, scalar, vector
from pep_models.proofs.checker.limits import ENTRIES, VECTORS, quoted

METRIC = "the metric"  # the least of the metrics; no name in a file has a space
KINDS: dict[type, str] = {dict: "an object", list: "a list", str: "a string", int: "a whole number"}
Names = dict[str, Form]
Blocks = list[list[Form]]  # for each block of a partition, vectors that lie in it


class Basis(NamedTuple):
    """Pairs of a vector and its image. Sample i of a linear class is their sum with `weights[i]`."""

    pairs: list[list[Form]]
    weights: list[list[Any]]


Bases = dict[str, dict[str, Basis]]  # by a function's name, and then by "samples" or "adjoint"


class Fact(NamedTuple):
    """A square table of formulas, with the names of each. It is 1 by 1 unless the relation is "is PSD"."""

    relation: str
    entries: list[list[tuple[str, Names]]]

    def forms(self) -> list[list[Form]]:
        return [[read(formula, names, scalar) for formula, names in row] for row in self.entries]


def field(record: Any, key: str, kind: type, default: Any = None) -> Any:
    value = record.get(key, default) if isinstance(record, dict) else None
    if not isinstance(value, kind):
        raise ValueError(f"{quoted(key)} is missing, or is not {KINDS[kind]}")
    return value


def read(formula: Any, names: Names, kind: Callable[[Form], Any]) -> Any:
    try:
        if not isinstance(formula, str):
            raise ValueError("expected a formula")
        return kind(evaluate(parse(formula), names))
    except ValueError as error:
        raise ValueError(f"in {quoted(formula)}: {error}") from None


def square(rows: Any) -> list[list[Any]]:
    if not (isinstance(rows, list) and all(isinstance(row, list) and len(row) == len(rows) for row in rows)):
        raise ValueError("a matrix is not square")
    return rows


def define(names: Names, name: Any, form: Form) -> None:
    if not (isinstance(name, str) and re.fullmatch(NAME, name)) or name in names:
        raise ValueError(f"{quoted(name)} is no name, or is defined twice")
    names[name] = form


def define_unknowns(names: Names, record: Any) -> Names:
    """Add the free `vectors` and `scalars` of a record."""
    VECTORS.require(len(field(record, "vectors", list)))
    for place, name in enumerate(record["vectors"]):
        define(names, name, {(place,): Fraction(1)})
    for name in field(record, "scalars", list):
        define(names, name, {str(name): Fraction(1)})
    return names


def parameters_of(statement: Any) -> Names:
    names: Names = {}
    for name, value in field(statement, "parameters", dict).items():
        define(names, name, add({}, {(): read(value, {}, number)}))
    return names


def names_of(statement: Any, given: Names | None = None) -> Names:
    """`given` stands in for the parameters, the vectors and the scalars."""
    names = define_unknowns(parameters_of(statement), statement) if given is None else dict(given)
    for point in field(statement, "points", list):
        define(names, field(point, "name", str), read(field(point, "formula", str), names, vector))
    return names


def evaluated_fact(relation: str, forms: list[list[Form]]) -> Fact:
    return Fact(relation, [[("form", {"form": form}) for form in row] for row in forms])


def metric_fact(metric: Form) -> Fact:
    return evaluated_fact("<= 0", [[add({METRIC: Fraction(1)}, metric, -1)]])


def facts_of(statement: Any, given: Names | None = None, bases: Bases | None = None) -> dict[str, Fact]:
    """Each fact by its label. `given` is as for `names_of`."""
    names = names_of(statement, given)
    partitions = {name: _blocks(p, names) for name, p in field(statement, "partitions", dict, {}).items()}
    sources = [_conditions(statement, names)]
    sources += [
        _class_facts(name, function, names, partitions, (bases or {}).get(name, {}))
        for name, function in field(statement, "functions", dict).items()
    ]
    # These come last, as the samples of a function may put more vectors into the blocks.
    sources += [_orthogonality(*item) for item in partitions.items()]
    facts, entries = {}, 0
    for label, fact in chain(*sources):
        if label in facts:
            raise ValueError("two facts have the same label")
        ENTRIES.require(entries := entries + len(fact.entries) ** 2)
        facts[label] = fact
    return facts


def sufficiency_of(function: Any) -> str:
    """Where it is proved that samples that meet this function's rules belong to a member; or else ""."""
    known, given = CLASSES[function["class"]], function["constants"]
    if any(rule.optional in given and not rule.exact for rule in known.rules):
        return ""
    if any(read(given[name], {}, number) <= 0 for name in known.exact_if_positive):
        return ""
    has_centre = any(sample["g"] == "0" for sample in function.get("samples", []))
    return known.source if has_centre or all(rule.over != "centred" for rule in known.rules) else ""


def _conditions(statement: Any, names: Names) -> Iterator[tuple[str, Fact]]:
    metrics = field(statement, "metrics", list)
    if not metrics:
        raise ValueError("there is no metric")
    for k, formula in enumerate(metrics):
        yield f"metric({k})", metric_fact(read(formula, names, scalar))
    for label, condition in field(statement, "conditions", dict).items():
        relation = field(condition, "relation", str)
        if relation not in ("<= 0", "= 0", "is PSD"):
            raise ValueError(f"the relation {quoted(relation)} is unknown")
        rows = field(condition, "matrix", list) if relation == "is PSD" else [[condition.get("formula")]]
        fact = Fact(relation, [[(formula, names) for formula in row] for row in square(rows)])
        fact.forms()  # The theorem prints every condition, so even an unused one must make sense.
        yield label, fact


def _blocks(partition: Any, names: Names) -> Blocks:
    blocks = field(partition, "blocks", list)
    if not (blocks and all(isinstance(members, list) for members in blocks)):
        raise ValueError("a partition needs a list of vectors for each of its blocks")
    return [[read(member, names, vector) for member in members] for members in blocks]


def _orthogonality(name: str, blocks: Blocks) -> Iterator[tuple[str, Fact]]:
    filled = [[(f"{m}.{k}", v) for k, v in enumerate(members) if v] for m, members in enumerate(blocks)]
    for first, second in combinations(filter(None, filled), 2):
        for (a, u), (b, v) in product(first, second):
            yield f"{name}.orthogonality({a},{b})", Fact("= 0", [[("<u, v>", {"u": u, "v": v})]])


def _class_facts(
    name: str, function: Any, names: Names, partitions: dict[str, Blocks], bases: dict[str, Basis]
) -> Iterator[tuple[str, Fact]]:
    kind = field(function, "class", str)
    if kind not in CLASSES:
        raise ValueError(f"the class {quoted(kind)} is unknown to the checker")
    constants = _constants(kind, field(function, "constants", dict), names)
    own, adjoint = (_samples(field(function, key, list, []), names) for key in ("samples", "adjoint"))
    if adjoint and kind != "LinearOperator":
        raise ValueError(f"{kind} has no adjoint")
    if bases and not CLASSES[kind].linear:
        raise ValueError(f"{kind} is not linear, so it takes no basis")
    spanning = [
        _spanning(samples, bases[key], constants.get("center", {})) if key in bases else samples
        for key, samples in (("samples", own), ("adjoint", adjoint))
    ]
    # A gradient that vanishes only for some parameters makes no centre, or the facts would depend on them.
    centres = {s["label"]: own[s["label"]] for s in function.get("samples", []) if s["g"] == "0"}
    for rule in CLASSES[kind].rules:
        if rule.over == "blocks":
            for m, (smoothness, samples) in enumerate(_by_block(function, own, names, partitions)):
                yield from _instances(f"{name}.{rule.name}{m}", rule, smoothness, samples, {})
        elif rule.optional is None or rule.optional in constants:
            groups = [centres, own] if rule.over == "centred" else spanning
            yield from _instances(f"{name}.{rule.name}", rule, constants, *groups)


def _spanning(samples: dict[str, Names], basis: Basis, centre: Form) -> dict[str, Names]:
    """The basis as samples, once it is seen to span the given ones."""
    if len(basis.weights) != len(samples) or any(len(row) != len(basis.pairs) for row in basis.weights):
        raise ValueError("a basis needs a weight for each sample and each pair")
    for (label, sample), row in zip(samples.items(), basis.weights, strict=True):
        rests = add(dict(sample["x"]), centre, -1), dict(sample["g"])
        for pair, weight in zip(basis.pairs, row, strict=True):
            for rest, part in zip(rests, pair, strict=True):
                add(rest, part, weight * -1)
        if any(rests):
            raise ValueError(f"the basis does not give the sample {quoted(label)}")
    return {str(k): {"x": add(dict(x), centre), "g": g} for k, (x, g) in enumerate(basis.pairs)}


def _instances(
    label: str, rule: Rule, constants: Names, own: dict[str, Names], others: dict[str, Names]
) -> Iterator[tuple[str, Fact]]:
    """`others` are the samples of the adjoint, or all samples where `own` holds only the centres."""

    def entry(i: Names, j: Names) -> tuple[str, Names]:
        return rule.formula, constants | {f"{k}i": i[k] for k in i} | {f"{k}j": j[k] for k in j}

    if rule.relation == "is PSD":
        if samples := list((own if rule.over == "matrix" else others).values()):
            ENTRIES.require(len(samples) ** 2)
            yield label, Fact(rule.relation, [[entry(i, j) for j in samples] for i in samples])
        return
    for a, i in own.items():
        if rule.over == "each":
            yield f"{label}({a})", Fact(rule.relation, [[entry(i, i)]])
        else:
            for b, j in (others if rule.over in ("adjoint", "centred") else own).items():
                if i is not j:
                    yield f"{label}({a},{b})", Fact(rule.relation, [[entry(i, j)]])


def _by_block(
    function: Any, own: dict[str, Names], names: Names, partitions: dict[str, Blocks]
) -> Iterator[tuple[Names, dict[str, Names]]]:
    """For each block, its constant and the samples with their gradients' parts, which join the block."""
    blocks, smoothness = (
        partitions.get(field(function, "partition", str)),
        field(function, "smoothness", list),
    )
    if blocks is None:
        raise ValueError(f"there is no partition {quoted(function['partition'])}")
    parts = [[read(p, names, vector) for p in field(s, "parts", list)] for s in function.get("samples", [])]
    if any(len(row) != len(blocks) for row in [smoothness, *parts]):
        raise ValueError("each block needs one constant, and one part of each gradient")
    for sample, row in zip(own.values(), parts, strict=True):
        rest = dict(sample["g"])
        for part in row:
            add(rest, part, -1)
        if rest:
            raise ValueError("the parts of a gradient do not sum to it")
    for m, members in enumerate(blocks):
        if (constant := read(smoothness[m], {}, number)) <= 0:
            raise ValueError("the constant of a block must be positive")
        members += [row[m] for row in parts]
        yield {"L": {(): constant}}, {a: own[a] | {"p": row[m]} for a, row in zip(own, parts, strict=True)}


def _constants(kind: str, given: dict[str, Any], names: Names) -> Names:
    known = CLASSES[kind]
    required = {*known.constants, *["center"] * ("R" in given and kind == "ConvexIndicatorFunction")}
    for name in sorted((given.keys() ^ required) - {rule.optional for rule in known.rules}):
        raise ValueError(f"{kind} {'has no' if name in given else 'needs the'} constant {quoted(name)}")
    constants = {}
    for name, formula in given.items():
        if name in VECTOR_CONSTANTS + SCALAR_CONSTANTS:
            constants[name] = read(formula, names, vector if name in VECTOR_CONSTANTS else scalar)
        else:
            constants[name] = add({}, {(): read(formula, {}, number)})
    for formula in known.positive:
        if read(formula, constants, number) <= 0:
            raise ValueError(f"{kind} needs {formula} > 0")
    is_spectral = any(rule.name == "spectrum" for rule in known.rules)
    sizes = sorted(given.keys() - {*VECTOR_CONSTANTS, *SCALAR_CONSTANTS, *SIGNED_CONSTANTS})
    for formula in ["L - mu"] if is_spectral else sizes:
        if read(formula, constants, number) < 0:
            raise ValueError(f"{kind} needs {formula} >= 0")
    return constants


def _samples(samples: list[Any], names: Names) -> dict[str, Names]:
    found = {
        field(sample, "label", str): {
            key: read(field(sample, key, str), names, scalar if key == "f" else vector) for key in "xgf"
        }
        for sample in samples
    }
    if len(found) < len(samples):
        raise ValueError("two samples of a function have the same label")
    return found
