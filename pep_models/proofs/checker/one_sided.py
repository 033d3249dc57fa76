"""A sample whose gradient nothing uses needs only half of its inequalities.

Let a function's value f_k occur only in the metrics, which grow with it, and its gradient g_k nowhere. Leave
out the inequalities `f_k >= f_j + ...`. Each sample still gives a piece of a function in the class, which
agrees with the other samples and is at least f_k at x_k. So the metrics of a true instance are no lower.
"""

import re
from collections import Counter
from itertools import product
from typing import Any

from pep_models.proofs.checker.classes import CLASSES
from pep_models.proofs.checker.formulas import NAME, scalar
from pep_models.proofs.checker.hypotheses import read
from pep_models.proofs.checker.open_statement import ENVELOPES, fresh_stem, names_in, open_names
from pep_models.proofs.checker.polynomials import Polynomial

Place = tuple[str, int]  # a function's name, and the place of one of its samples


def loose_samples(statement: Any) -> list[Place]:
    """The samples to which the argument applies."""
    parts = [statement.get(key) for key in ("points", "functions", "partitions", "conditions")]
    uses, in_metrics = Counter(names_in(parts)), set(names_in(statement["metrics"]))
    unused = {name for name in statement["vectors"] if uses[name] == 1} - in_metrics
    measured = {name for name in statement["scalars"] if uses[name] == 1} & in_metrics
    found = {
        (name, place): sample["f"]
        for name, function in statement["functions"].items()
        if _is_an_envelope(function)
        for place, sample in enumerate(function.get("samples", []))
        if sample["g"] in unused and sample["f"] in measured
    }
    names = open_names(statement) if found else {}
    metrics = [read(metric, names, scalar) for metric in statement["metrics"] if found]
    return [place for place, value in found.items() if all(_grows(m.get(value, 0)) for m in metrics)]


def with_one_sided_samples(statement: Any) -> dict[str, Any]:
    """The statement in which the loose samples have become conditions, without those inequalities."""
    loose, functions = loose_samples(statement), dict(statement["functions"])
    conditions, stem = dict(statement["conditions"]), fresh_stem("piece", statement["conditions"])
    for name in dict.fromkeys(name for name, _ in loose):
        function = functions[name]
        pieces = [function["samples"][place] for own, place in loose if own == name]
        kept = [sample for place, sample in enumerate(function["samples"]) if (name, place) not in loose]
        functions[name] = function | {"samples": kept}
        for rule in CLASSES[function["class"]].rules:
            if rule.optional is None or rule.optional in function["constants"]:
                for i, j in (
                    product(kept, pieces) if rule.over == "pairs" else zip(pieces, pieces, strict=True)
                ):
                    formula = _filled_in(rule.formula, function["constants"], i, j)
                    conditions[f"{stem}{len(conditions)}"] = {"formula": formula, "relation": rule.relation}
    return statement | {"functions": functions, "conditions": conditions}


def _is_an_envelope(function: Any) -> bool:
    """A smooth function is one too: with L |x|^2 / 2 added, it is convex."""
    is_smooth = function["class"] == "SmoothFunction" and function["constants"].keys() == {"L"}
    return is_smooth or function["class"] in ENVELOPES


def _grows(weight: Any) -> bool:
    polynomial = Polynomial.of(weight)
    return polynomial.degree == 0 and polynomial.terms.get(0, 0) >= 0


def _filled_in(rule: str, constants: dict[str, str], i: Any, j: Any) -> str:
    formulas = constants | {f"{key}i": i[key] for key in "xgf"} | {f"{key}j": j[key] for key in "xgf"}
    return re.sub(NAME, lambda name: f"({formulas[name[0]]})", rule)
