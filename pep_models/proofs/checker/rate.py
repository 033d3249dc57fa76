"""Checks a linear rate: that a function V of a state has  metric <= V(before)  and  V(after) <= rate
V(before).

Each is a guarantee with the bound 0, from the same facts. V is one formula in the names of the state's
entries, so it is the same function before and after. With rate >= 0, induction gives V(state k) <= rate^k
V(state 0).
"""

from fractions import Fraction
from typing import Any, NamedTuple

from pep_models.proofs.checker.formulas import Form, add, number, scalar
from pep_models.proofs.checker.guarantee import Decomposition, ProofRejected, decompose
from pep_models.proofs.checker.hypotheses import (
    Names,
    define,
    evaluated_fact,
    facts_of,
    field,
    metric_fact,
    names_of,
    read,
)

CLAIMS = ("positivity", "decrease")


class Rate(NamedTuple):
    rate: Fraction
    claims: dict[str, Decomposition]


def check_rate(document: Any) -> Rate:
    """Raises `ProofRejected` for a wrong proof, and ValueError for a malformed one."""
    statement = field(document, "statement", dict)
    facts, rate = facts_of(statement), read(field(statement, "bound", str), {}, number)
    if len(statement["metrics"]) > 1:
        raise ValueError("a rate has only one metric")
    if rate < 0:
        raise ProofRejected("the rate is negative")
    function = field(field(statement, "lyapunov", dict), "function", str)
    before, after = (read(function, state, scalar) for state in states_of(statement))
    metric: Form = read(statement["metrics"][0], names_of(statement), scalar)
    excesses = add(dict(metric), before, -1), add(dict(after), before, -rate)
    multipliers, size = field(document, "multipliers", dict), len(statement["vectors"])
    weights = {claim: field(multipliers, claim, dict) for claim in CLAIMS}
    for label in facts.keys() & weights["positivity"].keys() & weights["decrease"].keys():
        facts[label] = evaluated_fact(facts[label].relation, facts[label].forms())  # once for both claims
    claims = {
        claim: decompose(facts | {"metric(0)": metric_fact(excess)}, weights[claim], size, Fraction(0))
        for claim, excess in zip(CLAIMS, excesses, strict=True)
    }
    return Rate(rate, claims)


def states_of(statement: Any) -> tuple[Names, Names]:
    """The value of each entry of the state, by its name, before and after the iteration."""
    names = names_of(statement)
    taken, states = dict(names), (Names(), Names())
    for entry in field(statement["lyapunov"], "state", list):
        define(taken, name := field(entry, "name", str), {})
        for state, key in zip(states, ("before", "after"), strict=True):
            state[name] = read(field(entry, key, str), names, dict)
    return states
