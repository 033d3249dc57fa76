"""The theorem of a linear rate, and its proof."""

from typing import Any

from pep_models.proofs.checker.rate import Rate
from pep_models.proofs.notation import Text
from pep_models.proofs.rendering import Setting, guarantee_proof, hypotheses


def rate_setting(statement: dict[str, Any], notation: Text) -> Setting:
    return Setting(statement, notation, statement["lyapunov"]["state"])


def rate_theorem(setting: Setting) -> str:
    notation, statement = setting.notation, setting.statement
    block, math, at_most = notation.block, notation.math, notation.relations[0]
    state = statement["lyapunov"]["state"]
    before, after, first, later = (_v(setting, name) for name in ("before", "after", "0", "k"))
    rate = notation.part(setting.tree(statement["bound"]), "sum", "product")
    return "".join(
        [
            hypotheses(setting, "Theorem. In a real Hilbert space of any dimension, an iteration has any"),
            block("Its state before is", setting.definitions((e["name"], e["before"]) for e in state)),
            block("and after it", setting.definitions((e["name"], e["after"]) for e in state)),
            block("Let", [math(f"V = {setting.formula(statement['lyapunov']['function'])}")]),
            block(
                "Then",
                [math(f"{setting.metric()} {at_most} {before}"), math(f"{after} {at_most} {rate} {before}")],
            ),
            block(
                "So if iterations 0, 1, 2, ... each begin in the state in which the last one ended, then "
                "every iteration k begins with",
                [math(f"{setting.metric()} {at_most} {later} {at_most} {rate}^k {first}")],
            ),
        ]
    )


def rate_proof(setting: Setting, checked: Rate) -> str:
    before, after = _v(setting, "before"), _v(setting, "after")
    rate = setting.notation.part(setting.tree(setting.statement["bound"]), "sum", "product")
    excesses = f"{setting.metric()} - {before}", f"{after} - {rate} {before}"
    return "\n".join(
        guarantee_proof(setting, decomposition, f"Proof of the {claim}, with the bound 0.", excess)
        for (claim, decomposition), excess in zip(checked.claims.items(), excesses, strict=True)
    )


def _v(setting: Setting, index: str) -> str:
    return setting.notation.symbol(f"V_{index}")
